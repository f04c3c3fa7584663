"""Known many-body models from their own structure: python many_body.py [mw-formula] [mw-table] [local-density]"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import many_body_peer as known
import numpy as np
from common import read_csv, run_ibi, workspace
from tables import iterations, table

from ibi.core.arrays import Floats
from ibi.core.statistics import rms
from ibi.core.units import BOLTZMANN

Function = Callable[[Floats], Floats]
COMPARED = "Error (kT) | Claimed | Inside the band"
TITLES = {
    "mw-formula": "mW water, with `fit: stillinger-weber`",
    "mw-table": "mW water, with a free table",
    "local-density": "A local-density fluid",
}
LEG_WEIGHTS = np.exp(2 * known.DECAY / (0.28 - known.CUTOFF))  # of two legs of 0.28 nm


def compared(file: Path, truth: Function, sampled: Floats, kt: float) -> list[str]:
    """The cells of `COMPARED`, over the points `sampled`."""
    x, u, _, error = read_csv(file)
    miss, error = np.interp(sampled, x, u) - truth(sampled), np.interp(sampled, x, error)
    sizes = (np.format_float_positional(rms(each) / kt, 2, False, False) for each in (miss, error))
    return [*sizes, f"{np.mean(np.abs(miss) <= 1.96 * error + 1e-9):.0%}"]


def rows(name: str, folder: Path) -> Iterator[list[str]]:
    is_water = name.startswith("mw")
    source = known.sampled("mw" if is_water else name)
    recipe = known.mw_recipe(source) if is_water else known.fluid_recipe(source)
    if name == "mw-formula":
        recipe["triplets"]["W-W-W"]["fit"] = "stillinger-weber"
    seconds, summary = run_ibi(recipe, folder)
    lead, blank = [TITLES[name], iterations(summary), f"{seconds:.0f}", "Pair"], ["", "", ""]
    (r, g), (x, p) = (np.loadtxt(source / file, unpack=True) for file in ("g.dat", "distribution.dat"))
    cutoff, potentials = known.CUTOFF if is_water else known.PAIR_CUTOFF, folder / "run" / "potentials"
    r, filled = r[(np.cumsum(g > 0.5) > 0) & (r < cutoff)], x[p > 0.05 * p.max()]
    if is_water:
        kt, term, truth = BOLTZMANN * known.MW_TEMPERATURE, "Three-body", known.LAMBDA * known.EPSILON
        if found := summary.get("parameters", {}).get("W-W-W", {}).get("lambda"):
            term += f"; λ is off by {100 * (found['value'] / truth - 1):.2f} ± {found['error'] / truth:.2%}"
        yield [*lead, *compared(potentials / "W-W.csv", known.mw_pair, r, kt)]
        yield [*blank, term, *compared(potentials / "W-W-W.csv", known.mw_angular, filled, kt / LEG_WEIGHTS)]
        return
    # A straight F is a pair potential. ibi gives that part to the pair, so the truth is split in the same way.
    slope = np.average(np.gradient(known.embedding(x), x), weights=p)
    level = np.average(known.embedding(x) - slope * x, weights=p)
    kt = known.FLUID_TEMPERATURE
    yield [*lead, *compared(potentials / "A-A.csv", lambda r: known.fluid_pair(r) + 2 * slope * known.fade(r), r, kt)]
    embedding = compared(potentials / "A-A.density.csv", lambda n: known.embedding(n) - slope * n - level, filled, kt)
    yield [*blank, "Embedding", *embedding]


if __name__ == "__main__":
    with workspace() as scratch:
        table(
            f"Known model | Iterations | Time (s) | Term | {COMPARED}",
            (row for name in sys.argv[1:] or TITLES for row in rows(name, scratch / name)),
        )
