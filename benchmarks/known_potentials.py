"""Do known potentials come back, and does the 95% band cover them?

    python benchmarks/known_potentials.py [SEEDS [SYSTEM ...]]

LAMMPS samples each target once, into benchmarks/.cache. The recipes hold nothing but temperature,
density, mass, target and cutoff.
"""

import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import CACHE, DATA, read_csv, run_ibi
from lammps_peer import BOLTZMANN, Fluid, lattice, sample_rdf

from ibi.core.arrays import Floats

Function = Callable[[Floats], Floats]


@dataclass(frozen=True)
class System:
    fluid: Fluid
    density: float
    steps: int = 80_000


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
    "mixture": System(Fluid(MIXTURE, 0.17, 0.85, [40, 20], 130, 0.007), 22.0, 60_000),
}


def target_files(name: str) -> dict[str, Path]:
    system, folder = SYSTEMS[name], CACHE / name
    files = {f"{'AB'[a - 1]}-{'AB'[b - 1]}": folder / f"{a}{b}.rdf" for a, b in system.fluid.potentials}
    if not all(path.exists() for path in files.values()):
        r, *curves = sample_rdf(
            system.fluid, *lattice(16, system.density), folder, system.steps, 140, 1.4 * system.fluid.cutoff
        )
        for path, g in zip(files.values(), curves, strict=True):
            np.savetxt(path, np.column_stack([r, g]), "%.8g", header="r (nm)  g(r)")
    return files


def measure(name: str, system: System, files: dict[str, Path], seeds: int) -> None:
    fluid, kt = system.fluid, BOLTZMANN * system.fluid.temperature
    share = {"fraction": 0.5} if len(fluid.masses) > 1 else {}
    recipe = {
        "temperature": fluid.temperature,
        "density": f"{system.density} /nm^3",
        "beads": {bead: {"mass": mass, **share} for bead, mass in zip("AB", fluid.masses, strict=False)},
        "pairs": {pair: {"target": str(path), "cutoff": f"{fluid.cutoff} nm"} for pair, path in files.items()},
    }
    errors, bands, covered, runs = [], [], [], []
    for seed in range(1, seeds + 1):
        with tempfile.TemporaryDirectory() as folder:
            seconds, summary = run_ibi(recipe, Path(folder), f"simulation.seed={seed}")
            runs.append((summary["status"] == "converged", summary["iterations"], seconds))
            for (pair, path), truth in zip(files.items(), fluid.potentials.values(), strict=True):
                x, g = np.loadtxt(path, unpack=True)
                table = read_csv(Path(folder) / "run" / "potentials" / f"{pair}.csv")
                r, u, _, error = table[:, :-1][:, table[0, :-1] >= x[np.argmax(g >= 0.5)]]
                errors.append(np.sqrt(np.mean((u - truth(r)) ** 2)) / kt)
                bands.append(np.sqrt(np.mean(error**2)) / kt)
                covered.append(np.mean(np.abs(u - truth(r)) <= 1.96 * error))
    converged, iterations, times = np.transpose(runs)
    print(
        f"{name:14} converged {converged.sum():.0f}/{seeds}  iterations {iterations.min():.0f}-{iterations.max():.0f}  "
        f"error of u: mean {np.mean(errors):.4f}, worst {max(errors):.4f}, claimed {np.mean(bands):.4f} kT  "
        f"band covers {np.mean(covered):.0%}  {np.median(times):.0f} s",
        flush=True,
    )


def main() -> None:
    seeds, names = int(sys.argv[1]) if len(sys.argv) > 1 else 5, sys.argv[2:] or ["lennard-jones", *SYSTEMS]
    own = [name for name in names if name in SYSTEMS]
    with ThreadPoolExecutor(2) as pool:
        files = dict(zip(own, pool.map(target_files, own), strict=True))
    if seeds and "lennard-jones" in names and DATA.is_dir():
        truth = np.loadtxt(DATA / "lennard-jones" / "A-A.truth", unpack=True)
        fluid = Fluid({(1, 1): lambda r: np.interp(r, *truth)}, 0.17, 0.85, [39.948], 144.0, 0.0)
        measure("lennard-jones", System(fluid, 19.082027275), {"A-A": DATA / "lennard-jones" / "A-A.rdf"}, seeds)
    for name in own if seeds else []:
        measure(name, SYSTEMS[name], files[name], seeds)


if __name__ == "__main__":
    main()
