"""Do known potentials come back from clean targets, and does the 95% band cover them?

    python benchmarks/known_potentials.py [SYSTEM ...]

Each is fitted with nothing stated about its target, and again with `exact`, `count` and `normalisation`.
"""

import sys
from pathlib import Path

import numpy as np
from common import SEED, run_ibi, workspace
from known_systems import SYSTEMS, TITLES, recipe_for, recovery, target_files
from tables import iterations, span, table


def measure(name: str, exact: bool, folder: Path) -> list[str]:
    system, files = SYSTEMS[name], target_files(name)
    stated = {
        "systematic_error": "exact",
        "count": system.count // len(system.fluid.masses),
        "normalisation": "density",
    }
    recipe = recipe_for(
        system, {pair: {"file": str(path), **(stated if exact else {})} for pair, path in files.items()}
    )
    folders = {seed: folder / f"{name}-{exact}-{seed}" for seed in (SEED, SEED + 1)}
    times, summaries = zip(*(run_ibi(recipe, own, seed=seed) for seed, own in folders.items()), strict=True)
    error, claimed, covered = np.mean([recovery(system, files, own / "run") for own in folders.values()], axis=(0, 1))
    return [
        *(["", "Exact"] if exact else [TITLES.get(name, name), "Default"]),
        iterations(*summaries),
        span(times, ".0f"),
        f"{error:.3f}",
        f"{claimed:.3f}",
        f"{covered:.0%}",
    ]


if __name__ == "__main__":
    with workspace() as scratch:
        table(
            "System | Recipe | Iterations | Time (s) | Error (kT) | Claimed | Inside the band",
            (measure(name, exact, scratch) for name in sys.argv[1:] or TITLES for exact in (False, True)),
        )
