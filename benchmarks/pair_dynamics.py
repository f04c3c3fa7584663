"""Steps per second of 2,180 beads on one core, beside LAMMPS's tables and GROMACS's Lennard-Jones: 0.9 nm, 2 fs."""

import itertools
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from atom_dynamics import SETTINGS, gromacs_speed
from common import TUTORIALS, best_time, medians, spce_box
from lammps_peer import Fluid, steps_per_second
from liquids import write_gro
from tables import race

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.inference.loop import requests, upcoming
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling.engine import Request
from ibi.sampling.replica import start_stepper
from ibi.system.particles import Configuration

LENNARD_JONES = """[ defaults ]
1 2
[ atomtypes ]
X 18.0154 0 A 0.28 1.5
[ moleculetype ]
MOL 1
[ atoms ]
1 X 1 MOL X 1 0
[ system ]
beads
[ molecules ]
"""


def request_for(positions: Floats, sides: Floats) -> Request:
    recipe = {
        "temperature": 300,
        "density": f"{len(positions) / sides.prod()} /nm^3",
        "beads": {"W": {"mass": 18.0154, "count": len(positions)}},
        "pairs": {"W-W": {"target": TUTORIALS / "spce" / "ibi" / "CG-CG.dist.tgt", "cutoff": "0.9 nm"}},
    }
    plan = plan_fit(load_recipe(recipe), "cpu", 1).plan
    (request,) = requests(plan, upcoming(plan, []), 1)
    return replace(
        request,
        model=replace(request.model, box=Box.of(sides)),
        starts=[Configuration(positions, np.diag(sides))],
    )


def own_speed(request: Request, steps: int) -> float:
    engine = start_stepper(request, 0.002, np.random.default_rng(1))
    engine.advance(100)
    return steps / best_time(lambda: engine.advance(steps), 1)


def races() -> list[list[str]]:
    positions, side = spce_box()
    small = request_for(positions, np.full(3, side))
    fluid = Fluid({(1, 1): small.tables["W-W"].spline}, 0.1, 0.9, [18.0154], 300, 0.002)
    with tempfile.TemporaryDirectory() as folder:
        peer = partial(steps_per_second, fluid, positions, side, Path(folder), 1000)
        skin = max((0.06, 0.1, 0.15, 0.2), key=peer)  # LAMMPS gets its best
        write_gro(Path(folder, "conf.gro"), positions, side)
        Path(folder, "topol.top").write_text(f"{LENNARD_JONES}MOL {len(positions)}\n")
        settings = SETTINGS.replace("PME", "cut-off") + "rvdw = 0.9\nrcoulomb = 0.9\n"
        analytic = partial(gromacs_speed, Path(folder), settings, 5000)
        ours, lammps, gromacs = medians(lambda: own_speed(small, 5000), lambda: peer(skin), analytic)
    copies = np.vstack(
        [positions % side + side * np.array(shift) for shift in itertools.product(range(5), range(2), [0])]
    )
    large = own_speed(request_for(copies, side * np.array([5.0, 2.0, 1.0])), 1000)
    return [
        race("2,180 beads, from a table", ours, "GROMACS, with analytic Lennard-Jones", gromacs),
        race("", ours, "LAMMPS at its best skin", lammps),
        ["21,800 beads", f"{large:,.0f}"],
    ]
