"""Materials from their totals and their formula alone, with default recipes.

python benchmarks/materials.py [liquids] [glasses]
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from common import SEED, read_csv, run_ibi, run_parts
from known_materials import KNOWN, Known, recipe_of, true_partials
from tables import iterations, table

from ibi.core.grid import edges_around
from ibi.core.statistics import rms
from ibi.structure.resample import bin_average

_KNOWN_HEADER = "Material | Iterations | Time (s) | RMS error of each g | Inside the band"
_SCORED_TO = 0.8  # in nm


def misses(name: str, run: Path, materials: Mapping[str, Known] = KNOWN) -> list[tuple[float, float]]:
    """Each partial's RMS error where the true g is above 0.05, and the share of that which the band covers."""
    r, partials = true_partials(name, materials)
    scores = []
    for (a, b), truth in zip(materials[name].pairs, partials, strict=True):
        x, g, error = read_csv(run / "rdf" / f"{a}-{b}.csv")[:3]
        truth = bin_average(r, truth, edges_around(x))
        scored = (truth > 0.05) & (x < _SCORED_TO)
        miss = (g - truth)[scored]
        scores.append((rms(miss), float(np.mean(np.abs(miss) <= 1.96 * error[scored]))))
    return scores


def row(name: str, scratch: Path) -> list[str]:
    folder = scratch / name
    seconds, summary = run_ibi(recipe_of(name, folder, SEED), folder)
    errors, covered = zip(*misses(name, folder / "run"), strict=True)
    return [
        KNOWN[name].title,
        iterations(summary),
        f"{seconds:.0f}",
        ", ".join(f"{error:.3f}" for error in errors),
        ", ".join(f"{share:.0%}" for share in covered),
    ]


def liquids(scratch: Path) -> None:
    table(_KNOWN_HEADER, (row(name, scratch) for name, known in KNOWN.items() if not known.arrest))


def glasses(scratch: Path) -> None:
    table(_KNOWN_HEADER, (row(name, scratch) for name, known in KNOWN.items() if known.arrest))


if __name__ == "__main__":
    run_parts(liquids, glasses)
