"""A polymer melt, a salt and a dilute solute with known potentials, from their default recipes.

python benchmarks/slow_systems.py [polymer] [solute] [salt]
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml
from common import DATA, SEED, read_csv, run_ibi, workspace
from tables import iterations, span, table, with_error

from ibi.core.statistics import rms

TITLES = {"polymer": "A melt of 50-bead chains", "solute": "A solute at 2%", "salt": "A salt in implicit solvent"}


def recovery(known: Path, pair: str, run: Path, kt: float) -> tuple[float, float, float]:
    (x, g), truth = (np.loadtxt(known / f"{pair}.{suffix}", unpack=True) for suffix in ("rdf", "truth"))
    found = read_csv(run / "potentials" / f"{pair}.csv")[:, :-1]
    r, u, _, error = found[:, found[0] >= x[np.argmax(g >= 0.5)]]
    miss = u - np.interp(r, *truth)
    return rms(miss) / kt, rms(error) / kt, float(np.mean(abs(miss) <= 1.96 * error))


def rows(name: str, folder: Path) -> Iterator[list[str]]:
    known, folders = DATA / "known" / name, {seed: folder / f"{name}-{seed}" for seed in range(SEED, SEED + 3)}
    recipe = yaml.safe_load((known / "recipe.yaml").read_text())
    runs = [run_ibi(str(known / "recipe.yaml"), own, seed=seed) for seed, own in folders.items()]
    times, summaries = zip(*runs, strict=True)
    lead = [TITLES[name], iterations(*summaries), span(times, ".0f")]
    sizes = "; ".join(
        with_error(size["rg_squared_nm2"], size["rg_squared_error_nm2"], ".1f")
        for summary in summaries
        for size in summary.get("molecules", {}).values()
    )
    for pair in recipe["pairs"]:
        found = [recovery(known, pair, own / "run", recipe["temperature"]) for own in folders.values()]
        yield [*lead, pair, *map(span, np.transpose(found), (".3f", ".3f", ".0%")), sizes]
        lead = [""] * len(lead)


if __name__ == "__main__":
    with workspace() as scratch:
        table(
            "System | Iterations | Time (s) | Pair | Error (kT) | Claimed | Inside the band | ⟨Rg²⟩",
            (row for name in sys.argv[1:] or TITLES for row in rows(name, scratch)),
        )
