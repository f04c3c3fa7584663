"""Do known potentials come back, and does the 95% band cover them?

    python benchmarks/known_potentials.py [SEEDS [SYSTEM ...]]

LAMMPS samples each target once, into benchmarks/.cache. The recipes hold nothing but temperature,
density, mass, target and cutoff.
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from common import DATA, read_csv, run_ibi
from known_systems import SYSTEMS, System, target_files
from lammps_peer import BOLTZMANN, Fluid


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
