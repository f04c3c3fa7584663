"""Do known potentials come back from clean targets, and does the 95% band cover them?

    python benchmarks/known_potentials.py [SEEDS [SYSTEM ...]]

Each is fitted with nothing stated about its target, and again with `exact`, `count` and `normalisation`.
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from common import run_ibi
from known_systems import SYSTEMS, recipe_for, recovery, target_files


def measure(name: str, files: dict[str, Path], seeds: int, exact: bool) -> None:
    system = SYSTEMS[name]
    stated = {
        "systematic_error": "exact",
        "count": system.count // len(system.fluid.masses),
        "normalisation": "density",
    }
    recipe = recipe_for(
        system, {pair: {"file": str(path), **(stated if exact else {})} for pair, path in files.items()}
    )
    pairs, runs = [], []
    for seed in range(1, seeds + 1):
        with tempfile.TemporaryDirectory() as folder:
            seconds, summary = run_ibi(recipe, Path(folder), f"simulation.seed={seed}")
            runs.append((summary["status"] == "converged", summary["iterations"], seconds))
            pairs += recovery(system, files, Path(folder) / "run")
    (converged, iterations, times), (errors, claimed, covered) = np.transpose(runs), np.transpose(pairs)
    print(
        f"{name:14} {'exact' if exact else 'auto':5} converged {converged.sum():.0f}/{seeds}  "
        f"iterations {iterations.min():.0f}-{iterations.max():.0f}  "
        f"error of u: mean {errors.mean():.4f}, worst {errors.max():.4f}, claimed {claimed.mean():.4f} kT  "
        f"band covers {covered.mean():.0%}  {np.median(times):.0f} s",
        flush=True,
    )


def main() -> None:
    seeds, names = int(sys.argv[1]) if len(sys.argv) > 1 else 3, sys.argv[2:] or list(SYSTEMS)
    with ThreadPoolExecutor(2) as pool:
        files = dict(zip(names, pool.map(target_files, names), strict=True))
    for name in names if seeds else []:
        for exact in (False, True):
            measure(name, files[name], seeds, exact)


if __name__ == "__main__":
    main()
