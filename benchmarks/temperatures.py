"""Potentials that depend on the temperature: python temperatures.py [water] [known]"""

import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from common import DATA, IBI, SEED, command, once, run_ibi, run_parts
from lammps_peer import BOLTZMANN, Fluid, lattice, sample_rdf
from tables import iterations, table

import ibi
from ibi.core.arrays import Floats
from ibi.core.statistics import rms
from ibi.protocols.plan import Dynamics
from ibi.sampling.engine import Request
from ibi.sampling.replica import start_stepper
from ibi.workflows.final_model import final_model

SKINNER = DATA / "water" / "skinner2014_13_temperatures.txt"
TEMPERATURES = (254.1, 263.1, 268.1, 277.1, 284.5, 295.1, 307.0, 312.0, 323.7, 334.1, 342.7, 354.8, 365.9)
DENSITIES = (0.994, 0.998, 0.999, 1.0, 0.9996, 0.9978, 0.9944, 0.9926, 0.9878, 0.9827, 0.978, 0.9708, 0.9635)
FITTED = {268.1: 5.31e-5, 307.0: 4.45e-5, 342.7: 4.51e-5}  # with the compressibility in 1/bar, as recalled from tables
_CUTOFF = 0.9


def _column(temperature: float) -> int:
    return 2 + 2 * TEMPERATURES.index(temperature)


def water_recipe(dependence: str) -> dict[str, Any]:
    states = {
        f"T{temperature:.0f}": {
            "temperature": f"{temperature} K",
            "density": f"{DENSITIES[TEMPERATURES.index(temperature)]} g/cm^3",
            "compressibility": {"value": f"{kappa} /bar", "error": "0.05e-5 /bar"},
            "targets": {"W-W": {"file": str(SKINNER), "column": _column(temperature), "unit": "A"}},
        }
        for temperature, kappa in FITTED.items()
    }
    pairs = {"W-W": {"cutoff": f"{_CUTOFF} nm", "temperature_dependence": dependence}}
    limit = {"simulation": {"max_steps": 60_000}} if dependence == "none" else {}  # no sampling mends its misfit
    return {"beads": {"W": {"mass": 18.015}}, "pairs": pairs, "states": states, **limit}


def _rmse_at(run: Path, temperature: float) -> float:
    """Of a new simulation, against the file as it is."""
    final = final_model(run).at(temperature, f"{DENSITIES[TEMPERATURES.index(temperature)]} g/cm^3", keeps_state=False)
    model, dynamics = final.state.model, Dynamics(final.timestep, final.state.dynamics.friction, 0, 0, 1)
    request = Request(model, final.functions, dynamics, (), final.ends[:1])
    stepper, frames = start_stepper(request, final.timestep, np.random.default_rng(SEED)), []
    stepper.advance(2000)
    for _ in range(2000):
        stepper.advance(10)
        frames.append(stepper.frame())
    g = ibi.rdf(np.array(frames), model.box.vectors, 1.0, 0.005, normalisation="bulk", threads=1).as_curve()
    return ibi.score(g, ibi.read_curve(SKINNER, "A", _column(temperature)), (None, _CUTOFF)).rmse


def water(scratch: Path) -> None:
    columns, runs = [], []
    for dependence in ("linear", "none"):
        runs.append(run_ibi(water_recipe(dependence), scratch / dependence))
        with ProcessPoolExecutor(2) as pool:
            columns.append(list(pool.map(_rmse_at, [scratch / dependence / "run"] * len(TEMPERATURES), TEMPERATURES)))
    header = " | ".join(f"**{kelvin:.0f}**" if kelvin in FITTED else f"{kelvin:.0f}" for kelvin in TEMPERATURES)
    rows = [
        [label, iterations(summary), f"{seconds:.0f}", *(f"{rmse:.3f}" for rmse in column)]
        for label, (seconds, summary), column in zip(("Linear in T", "One for all"), runs, columns, strict=True)
    ]
    table(f"Potential | Iterations | Time (s) | {header}", rows)


def softening(r: Floats, temperature: float) -> Floats:
    """Argon's Lennard-Jones, cut smoothly, with an entropy in its well and in a shoulder beyond."""

    def plain(r: Floats | float) -> Floats:
        return 4 * ((0.34 / r) ** 12 - (0.34 / r) ** 6)

    slope = (plain(_CUTOFF + 1e-6) - plain(_CUTOFF - 1e-6)) / 2e-6
    shifted = plain(r) - plain(_CUTOFF) - slope * (r - _CUTOFF)
    bumps = 0.8 * np.exp(-(((r - 0.39) / 0.05) ** 2)) - 0.5 * np.exp(-(((r - 0.55) / 0.06) ** 2))
    return np.where(r < _CUTOFF, shifted + (temperature / 150 - 1) * bumps, 0.0)


def _known_target(temperature: float, folder: Path) -> None:
    fluid = Fluid({(1, 1): lambda r: softening(r, temperature)}, 0.2, _CUTOFF, [39.95], temperature, 0.01)
    curve = sample_rdf(fluid, *lattice(9, 19.0), folder, 30_000, 160, 1.6)
    np.savetxt(folder / "g.csv", curve.T, delimiter=",", header="r_nm,g", comments="")


def _inside(run: Path, temperature: float) -> list[str]:
    potential, kt = ibi.open_run(run).at(temperature).potentials["A-A"], BOLTZMANN * temperature
    sampled = (potential.r > 0.33) & (potential.r < _CUTOFF - 0.01)
    miss = (potential.u - softening(np.maximum(potential.r, 0.2), temperature))[sampled]
    inside = np.mean(np.abs(miss) < 1.96 * potential.error[sampled])
    return [f"{temperature:g}", f"{rms(miss) / kt:.3f}", f"{rms(potential.error[sampled]) / kt:.3f}", f"{inside:.0%}"]


_ONE_STATE = """
units lj
region box block 0 {side} 0 {side} 0 {side}
create_box 1 box
create_atoms 1 random 512 1 box
mass 1 39.95
pair_style soft 0.34
pair_coeff * * 50
minimize 0 0 100 200
pair_style table linear 2000
pair_coeff 1 1 u.table U
neighbor 0.1 bin
neigh_modify delay 0 every 1 check yes
timestep 0.01
velocity all create {kt} {seed}
fix 1 all nve
fix 2 all langevin {kt} {kt} 0.5 {seed} zero yes
run 3000
dump 1 all custom 25 atoms.dump id type x y z
run 100000
pair_coeff 1 1 energy.table U
undump 1
thermo_style custom step pe
thermo_modify norm no
thermo 25
rerun atoms.dump dump x y z
"""


def _from_one_state(folder: Path) -> None:
    """The energy of a system with hidden degrees of freedom is u − T·∂u/∂T, which is u at 0 K."""
    r, h = np.sqrt(np.linspace(0.2**2, _CUTOFF**2, 2000)), 1e-6
    for name, temperature in (("u", 150), ("energy", 0)):
        force = (softening(r - 2 * h, temperature) - softening(r - h, temperature)) / h
        rows = np.column_stack([np.arange(2000) + 1, r, softening(r, temperature), force])
        np.savetxt(folder / f"{name}.table", rows, "%.12g", header=f"U\nN 2000 RSQ 0.2 {_CUTOFF}\n", comments="")
    script = _ONE_STATE.format(side=(512 / 19) ** (1 / 3), kt=BOLTZMANN * 150, seed=SEED)
    log = command(["lmp", "-log", "none"], folder, text=script)[1]
    (folder / "energy.txt").write_text(log[log.rindex("Step") : log.rindex("Loop time")])
    molecules = {"Ar": {"atoms_per_molecule": 1, "beads": {"A": {"atoms": 1, "mass": 39.95}}}}
    mapping = {"temperature": "150 K", "units": "lj", "cutoff": f"{_CUTOFF} nm", "molecules": molecules}
    (folder / "mapping.yaml").write_text(yaml.safe_dump(mapping))


def known(scratch: Path) -> None:
    three, one = scratch / "three", scratch / "one"
    folders = {temperature: three / f"T{temperature}" for temperature in (120, 150, 180)}
    with ThreadPoolExecutor(2) as pool:
        sampled = [pool.submit(once, one, "lammps", partial(_from_one_state, one))]
        for temperature, folder in folders.items():
            sampled.append(pool.submit(once, folder, "lammps", partial(_known_target, temperature, folder)))
    for job in sampled:
        job.result()
    of_the_box = {"count": 729, "normalisation": "density"}
    states = {
        folder.name: {"temperature": temperature, "targets": {"A-A": {"file": str(folder / "g.csv"), **of_the_box}}}
        for temperature, folder in folders.items()
    }
    pairs = {"A-A": {"cutoff": f"{_CUTOFF} nm", "temperature_dependence": "linear"}}
    recipe = {"density": "19 /nm^3", "beads": {"A": {"mass": 39.95}}, "pairs": pairs, "states": states}
    shutil.rmtree(one / "mapped", ignore_errors=True)
    command([*IBI, "map", "atoms.dump", "mapping.yaml", "--energies", "energy.txt"], one)
    rows = []
    for label, folder, asked in (
        ("g(r) at 120, 150 and 180 K", three, recipe),
        ("4,000 frames at 150 K, with energies", one, "mapped/recipe.yaml"),
    ):
        seconds, summary = run_ibi(asked, folder)
        for temperature in (90, 120, 150, 180, 240):
            rows.append([label, iterations(summary), f"{seconds:.0f}", *_inside(folder / "run", temperature)])
            rows[-1][:3] = rows[-1][:3] if temperature == 90 else [""] * 3
    table("From | Iterations | Time (s) | At (K) | Error (kT) | Claimed | Inside the band", rows)


if __name__ == "__main__":
    run_parts(water, known)
