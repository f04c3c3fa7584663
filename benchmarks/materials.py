"""Materials from their totals and their formula alone, with default recipes.

    python benchmarks/materials.py [developed] [held_out] [measured]
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from common import SEED, read_csv, run_ibi, run_parts
from known_materials import KNOWN, recipe_of, true_partials
from tables import iterations, table

from ibi.core.grid import edges_around
from ibi.core.statistics import rms
from ibi.structure.resample import bin_average

DEVELOPED_ON = ("Al", "NaCl", "SiO2-glass")
_SCORED_TO = 0.8  # in nm


def misses(name: str, run: Path) -> list[tuple[float, float]]:
    """Each partial's RMS error where the true g is above 0.05, and the share of that which the band covers."""
    r, partials = true_partials(name)
    scores = []
    for (a, b), truth in zip(KNOWN[name].pairs, partials, strict=True):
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


def _known(names: Iterable[str], scratch: Path) -> None:
    header = "Material | Iterations | Time (s) | RMS error of each g | Inside the band"
    table(header, (row(name, scratch) for name in names))


def developed(scratch: Path) -> None:
    _known(DEVELOPED_ON, scratch)


def held_out(scratch: Path) -> None:
    _known((name for name in KNOWN if name not in DEVELOPED_ON), scratch)


if __name__ == "__main__":
    run_parts(developed, held_out)
