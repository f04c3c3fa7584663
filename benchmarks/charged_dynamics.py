"""Steps per second of a salt on one core, beside LAMMPS with PPPM at its best cutoff and no better accuracy."""

import re
import tempfile
from pathlib import Path

import numpy as np
from common import DATA, best_time, command
from tables import race

from ibi.core.arrays import Floats
from ibi.core.statistics import rms
from ibi.exports import lammps
from ibi.inference.loop import requests, upcoming
from ibi.protocols.bundle import Bundle
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling.replica import start_stepper
from ibi.system.particles import BeadModel

FORCES = "dump f all custom 1 forces.dump id fx fy fz\ndump_modify f sort id format float %.12g\nrun 0\nundump f\n"


def in_lammps(folder: Path, kspace: str, cutoff: float, steps: int) -> tuple[Floats, float]:
    """The forces at the start without the thermostat's, and the speed."""
    script = (folder / "in.lammps").read_text().split("thermo_style")[0]
    script = re.sub(r"coul/long \S+", f"coul/long {cutoff}", script).replace("pppm 1e-5", kspace)
    script = re.sub(r"neighbor \S+", "neighbor 1.0", re.sub(r"comm_modify.*\n", "", script))
    output = command(
        ["lmp", "-log", "none"], folder, text=script.replace("fix move", f"{FORCES}fix move") + f"run {steps}\n"
    )[1]
    seconds = float(re.findall(r"Loop time of (\S+)", output)[-1])
    return np.loadtxt(folder / "forces.dump", skiprows=9)[:, 1:], steps / seconds


def salt(ions: int, folder: Path) -> list[str]:
    counts = {
        f"beads.{name}.{key}": value for name in "AB" for key, value in (("count", ions // 2), ("fraction", None))
    }
    plan = plan_fit(load_recipe(DATA / "known" / "salt" / "recipe.yaml", counts), "cpu", 1).plan
    (request,) = requests(plan, upcoming(plan, []), 1)
    model, dynamics, steps = request.model, request.dynamics, 200_000 // ions
    assert isinstance(model, BeadModel)
    engine = start_stepper(request, dynamics.timestep, np.random.default_rng(1))
    engine.advance(500)
    start, ours = engine.configuration(), engine.motion.forces()
    # The export halves the step, so this one is doubled.
    bundle = Bundle(model, request.tables, start, 2 * dynamics.timestep, dynamics.friction, 0, True, {})
    for name, content in lammps.files(bundle).items():
        (folder / name).write_text(str(content))
    exact = in_lammps(folder, "ewald 1e-8", 12, 1)[0]
    error = rms(ours - exact)
    speed, rivals = steps / best_time(lambda: engine.advance(steps), 3), []
    for cutoff in (4, 6, 8, 10):
        for tolerance in (1e-4, 3e-4, 1e-3):  # the tightest that is still no more accurate than ours
            forces, theirs = in_lammps(folder, f"pppm {tolerance}", cutoff, steps // 2)
            if rms(forces - exact) >= error:
                rivals.append((theirs, cutoff, rms(forces - exact)))
                break
    theirs, _, their_error = max(rivals)
    return race(f"{ions:,} ions", speed, f"LAMMPS's PPPM, with {their_error / error:.1f} times the force error", theirs)


def races() -> list[list[str]]:
    with tempfile.TemporaryDirectory() as scratch:
        return [salt(count, Path(scratch)) for count in (500, 4000)]
