"""Steps per second on one core beside LAMMPS's pair_style sw: 4,096 beads of mW water, 4 fs."""

import re
import tempfile
from pathlib import Path

import many_body_peer as mw
import numpy as np
from common import best_time, command, medians
from tables import race

from ibi.inference.loop import requests, upcoming
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling.engine import Engine
from ibi.sampling.replica import start_stepper

SIDE = 16


def own_engine(side: int, timestep: float) -> Engine:
    """Both terms are mW's. The pair is a table, as in any fit."""
    recipe = mw.mw_recipe(mw.sampled("mw"))
    recipe["beads"]["W"]["count"] = side**3
    recipe["pairs"]["W-W"]["start"] = {"expression": mw.MW_PAIR}
    recipe["triplets"]["W-W-W"]["fixed"] = {"expression": f"{mw.LAMBDA * mw.EPSILON}*(cos(theta) + 1/3)^2"}
    plan = plan_fit(load_recipe(recipe), "cpu", 1).plan
    engine = start_stepper(requests(plan, upcoming(plan, []), 1)[0], timestep, np.random.default_rng(1))
    engine.advance(1000)
    return engine


def races() -> list[list[str]]:
    engine = own_engine(SIDE, 0.004)
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name)).joinpath("mW.sw").write_text(mw.MW_FILE)
        command(["lmp", "-log", "none"], folder, text=mw.mw_script(SIDE) + "run 500\nwrite_restart liquid\n")

        def peer(skin: float) -> float:
            script = (
                f"read_restart liquid\npair_style sw\npair_coeff * * mW.sw W\nneighbor {skin} bin\n"
                "neigh_modify delay 0 every 1 check yes\nfix 1 all nve\nrun 200\n"
            )
            return 200 / float(
                re.findall(r"Loop time of (\S+)", command(["lmp", "-log", "none"], folder, text=script)[1])[-1]
            )

        skin = max((0.6, 1.0, 1.5), key=peer)  # LAMMPS gets its best
        ours, lammps = medians(lambda: 600 / best_time(lambda: engine.advance(600), 1), lambda: peer(skin))
    return [race(f"{SIDE**3:,} beads of mW water", ours, "LAMMPS's `sw` at its best skin", lammps)]
