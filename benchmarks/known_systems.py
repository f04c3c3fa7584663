"""Fluids whose potentials are known. LAMMPS samples each one's g(r) once, into benchmarks/.cache."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from common import CACHE, DATA, read_csv
from lammps_peer import BOLTZMANN, Fluid, lattice, sample_rdf

from ibi.core.arrays import Floats
from ibi.core.statistics import rms

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class System:
    fluid: Fluid
    density: float
    steps: int = 80_000
    reach: float = 1.4  # of the target, in cutoffs
    bins: int = 140
    count: int = 16**3


def force_shifted(u: Function, cutoff: float) -> Function:
    end = np.array([cutoff * (1 - 1e-6), cutoff])
    slope = np.diff(u(end))[0] / np.diff(end)[0]
    return lambda r: u(r) - u(end)[1] - slope * (r - cutoff)


def lennard_jones(epsilon: float, sigma: float) -> Function:
    return force_shifted(lambda r: 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6), 0.85)


def one_type(
    shape: Function, sigma: float, cutoff: float, inner: float, mass: float, temperature: float, step: float
) -> Fluid:
    """From βu(r/σ), with lengths in σ and the time step in σ over the thermal speed."""
    kt = BOLTZMANN * temperature
    u = force_shifted(lambda r: kt * shape(r / sigma), cutoff * sigma)
    return Fluid({(1, 1): u}, inner * sigma, cutoff * sigma, [mass], temperature, step * sigma * (mass / kt) ** 0.5)


def two_scales(x: Floats) -> Floats:
    """A wall, a barrier and two faint shells, like the potentials that water's g(r) gives."""
    bumps = ((1.5, 1.2), (-0.2, 1.62), (0.12, 2.0))
    return 0.35 * x**-24 + sum(height * np.exp(-(((x - centre) / 0.2) ** 2)) for height, centre in bumps)


MIXTURE = {
    (1, 1): lennard_jones(1.0, 0.34),
    (1, 2): lennard_jones(0.9, 0.31),
    (2, 2): lennard_jones(0.6, 0.29),
}
SYSTEMS = {
    "soft": System(one_type(lambda x: 4 * np.exp(-(x**2)), 2.0, 2.6, 1e-4, 5000, 300, 0.02), 0.5 / 2.0**3),
    "shoulder": System(
        one_type(lambda x: 1.5 * x**-14 + 0.9 * (1 - np.tanh(8 * (x - 1.4))), 0.25, 2.2, 0.6, 70, 1200, 0.005),
        0.4 / 0.25**3,
        120_000,
    ),
    "colloid": System(
        one_type(lambda x: x**-12 + 3 * np.exp(-(x - 1) / 1.0) / x, 10.0, 6.0, 0.5, 5e5, 298, 0.012),
        0.015 / 10.0**3,
        300_000,
    ),
    "triple-point": System(
        Fluid({(1, 1): lennard_jones(1.0, 0.34)}, 0.2, 0.85, [40], 85, 0.01), 21.0, 60_000, 2.0, 340
    ),
    "water-like": System(one_type(two_scales, 0.28, 3.2, 0.75, 18, 295, 0.004), 33.36, 50_000, 1.6, 360),
    "metal": System(
        one_type(lambda x: 1.5 * x**-12 + 0.6 * np.cos(7.5 * x) / x**3, 0.26, 3.0, 0.6, 27, 1000, 0.007),
        0.75 / 0.26**3,
        50_000,
        1.8,
        280,
    ),
    "mixture": System(Fluid(MIXTURE, 0.17, 0.85, [40, 20], 130, 0.007), 22.0, 60_000),
}
TITLES = {
    "lennard-jones": "Dense Lennard-Jones",
    "triple-point": "Lennard-Jones at its triple point",
    "metal": "A metal, with Friedel oscillations",
    "shoulder": "A shoulder, at 1200 K",
    "mixture": "Binary Lennard-Jones, three potentials",
}

if DATA.is_dir():  # sampled elsewhere
    _TRUTH = np.loadtxt(DATA / "lennard-jones" / "A-A.truth", unpack=True)
    _FLUID = Fluid({(1, 1): lambda r: np.interp(r, *_TRUTH)}, 0.17, 0.85, [39.948], 144.0, 0.0)
    SYSTEMS["lennard-jones"] = System(_FLUID, 19.082027275, count=2197)


def recipe_for(system: System, targets: dict[str, Any]) -> dict[str, Any]:
    """Nothing but temperature, density, mass, target and cutoff."""
    fluid, share = system.fluid, {"fraction": 0.5} if len(system.fluid.masses) > 1 else {}
    return {
        "temperature": fluid.temperature,
        "density": f"{system.density} /nm^3",
        "beads": {bead: {"mass": mass, **share} for bead, mass in zip("AB", fluid.masses, strict=False)},
        "pairs": {pair: {"target": target, "cutoff": f"{fluid.cutoff} nm"} for pair, target in targets.items()},
    }


def recovery(system: System, files: dict[str, Path], run: Path) -> list[tuple[float, float, float]]:
    """For each pair, from where its true g reaches 0.5: the RMS error and claimed error in kT, and the band's cover."""
    kt, found = BOLTZMANN * system.fluid.temperature, []
    for (pair, path), truth in zip(files.items(), system.fluid.potentials.values(), strict=True):
        x, g = np.loadtxt(path, unpack=True)
        table = read_csv(run / "potentials" / f"{pair}.csv")[:, :-1]
        r, u, _, error = table[:, table[0] >= x[np.argmax(g >= 0.5)]]
        found.append((rms(u - truth(r)) / kt, rms(error) / kt, float(np.mean(np.abs(u - truth(r)) <= 1.96 * error))))
    return found


def target_files(name: str) -> dict[str, Path]:
    if name == "lennard-jones":
        return {"A-A": DATA / name / "A-A.rdf"}
    system, folder = SYSTEMS[name], CACHE / name
    files = {f"{'AB'[a - 1]}-{'AB'[b - 1]}": folder / f"{a}{b}.rdf" for a, b in system.fluid.potentials}
    if not all(path.exists() for path in files.values()):
        r, *curves = sample_rdf(
            system.fluid,
            *lattice(16, system.density),
            folder,
            system.steps,
            system.bins,
            system.reach * system.fluid.cutoff,
        )
        for path, g in zip(files.values(), curves, strict=True):
            np.savetxt(path, np.column_stack([r, g]), "%.8g", header="r (nm)  g(r)")
    return files
