"""Known potentials with no cutoff given, and with one that is too short.

    python benchmarks/cutoffs.py [SYSTEM ...]

Each target is a histogram out to half a box of 3,000 beads. The choice was developed on the systems of `DEVELOPED`.
"""

import sys
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
import yaml
from common import CACHE, SEED, read_csv, run_ibi, workspace
from known_systems import System, one_type, recipe_for
from lammps_peer import BOLTZMANN
from own_targets import sampled_target
from tables import iterations, table

import ibi
from ibi.core.arrays import Floats
from ibi.core.machine import usable_cores
from ibi.core.statistics import rms
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import LocalWorkers

SIGMA, COUNT, STEPS = 0.3, 3000, 24_000


def fluid(shape: Callable[[Floats], Floats], end: float, density: float, step: float = 0.007) -> System:
    """From βu(r/σ), its range in σ, and ρσ³."""
    half_box = (COUNT / density) ** (1 / 3) / 2
    reach = min(half_box, max(6, 1.7 * end))
    potential = one_type(shape, SIGMA, end, 0.0, 40, 300, step)
    return System(potential, density / SIGMA**3, reach=reach / end, bins=round(reach / 0.025))


def screened(height: float, length: float) -> Callable[[Floats], Floats]:
    return lambda x: x**-12 + height * np.exp(-(x - 1) / length) / x


# The title, the fluid, and a cutoff in σ that is too short.
DEVELOPED = {
    "wca": ("", fluid(lambda x: 4 * (x**-12 - x**-6), 2 ** (1 / 6), 0.8), 1.04),
    "yukawa": ("", fluid(screened(3, 1), 7, 0.015, 0.012), 3.3),
    "attraction": ("", fluid(screened(-0.25, 1.5), 6, 0.25), 2.7),
    "lj": ("", fluid(lambda x: 3.3 * (x**-12 - x**-6), 4, 0.8), 1.6),
    "friedel": ("", fluid(lambda x: 1.5 * x**-12 + 0.9 * np.cos(7 * x) / x**3, 4.5, 0.7), 2.0),
    "gaussian": ("", fluid(lambda x: 4 * np.exp(-(x**2)), 3, 0.5, 0.02), 1.5),
}
HELD_OUT = {
    "wall": ("A bare wall, r⁻²⁴", fluid(lambda x: x**-24, 1.5, 0.55, 0.005), 1.06),
    "spheres": ("Hertz's soft spheres", fluid(lambda x: 30 * np.abs(1 - x / 1.3) ** 2.5, 1.3, 0.9, 0.012), 1.05),
    "morse": ("A Morse liquid", fluid(lambda x: 0.6 * (1 - np.exp(-4 * (x - 1.1))) ** 2, 3, 0.7), 1.5),
    "ripples": ("Oscillations that fade slowly", fluid(lambda x: x**-12 - 0.7 * np.sin(6 * x) / x**3, 5, 0.5), 1.9),
    "long": ("A long attraction", fluid(screened(-0.4, 1.2), 6, 0.12, 0.01), 2.7),
    "clusters": ("A well behind a barrier", fluid(lambda x: screened(1.5, 1.3)(x) - 4 * x**-6, 6, 0.08, 0.008), 3.0),
    "charge": ("A screened charge of seven diameters", fluid(screened(4, 1.3), 7, 0.03, 0.012), 3.5),
}
CASES = DEVELOPED | HELD_OUT


def target_file(name: str) -> Path:
    path = CACHE / "ranges" / f"{name}.rdf"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(LocalWorkers(usable_cores())) as workers:
            r, g = sampled_target(CASES[name][1], COUNT, STEPS, SEED, OpenMMEngine(workers))
        np.savetxt(path, np.column_stack([r, g]), "%.8g", header="r (nm)  g(r)")
    return path


def when_cut_short(name: str, folder: Path) -> str:
    _, system, short = CASES[name]
    recipe = recipe_for(system, {"A-A": str(target_file(name))})
    recipe["pairs"]["A-A"]["cutoff"] = f"{short * SIGMA} nm"
    try:
        if "longer cutoff" in str(ibi.prepare(ibi.load(recipe)).warnings):
            return "`check` warns"
    except ibi.InputError:
        return "refused"
    return "the run warns" if "longer cutoff" in str(run_ibi(recipe, folder)[1]["warnings"]) else "not noticed"


def row(name: str, folder: Path) -> list[str]:
    title, system, short = CASES[name]
    recipe, kt = recipe_for(system, {"A-A": str(target_file(name))}), BOLTZMANN * system.fluid.temperature
    del recipe["pairs"]["A-A"]["cutoff"]
    seconds, summary = run_ibi(recipe, folder)
    cutoff = float(yaml.safe_load((folder / "run" / "recipe.yaml").read_text())["pairs"]["A-A"]["cutoff"].split()[0])
    x, g = np.loadtxt(target_file(name), unpack=True)
    table = read_csv(folder / "run" / "potentials" / "A-A.csv")
    r, u, _, error = table[:, table[0] >= x[np.argmax(g >= 0.5)]]
    miss = u - np.where(r < system.fluid.cutoff, system.fluid.potentials[1, 1](r), 0.0)
    return [
        title or name,
        f"{system.fluid.cutoff / SIGMA:.2g}",
        f"{cutoff / SIGMA:.2g}",
        iterations(summary) + "; warned" * bool(summary["warnings"]),
        f"{seconds:.0f}",
        *(f"{rms(values) / kt:.3f}" for values in (miss, error)),
        f"{np.mean(np.abs(miss) <= 1.96 * error):.0%}",
        f"{short:g}: {when_cut_short(name, folder / 'short')}",
    ]


if __name__ == "__main__":
    with workspace() as scratch:
        table(
            "Potential | Range (σ) | Chosen | Iterations | Time (s) | Error (kT) | Claimed | Inside the band | Cut at",
            (row(name, scratch / name) for name in sys.argv[1:] or HELD_OUT),
        )
