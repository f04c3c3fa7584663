"""Known many-body models from their own structure: python many_body.py [CASE...] [--seed N...]"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import many_body_peer as known
import numpy as np
from common import read_csv, run_ibi

from ibi.core.arrays import Floats
from ibi.core.units import BOLTZMANN

Function = Callable[[Floats], Floats]


def compared(file: Path, truth: Function, sampled: Floats, kt: float) -> str:
    """The RMS error over the points `sampled`, and the share of them in the 95% band."""
    x, u, _, error = read_csv(file)
    miss, error = np.interp(sampled, x, u) - truth(sampled), np.interp(sampled, x, error)
    return (
        f"{file.stem}: {np.sqrt(np.mean(miss**2)) / kt:.2g} kT off, claimed {np.sqrt(np.mean(error**2)) / kt:.2g}, "
        f"band covers {np.mean(np.abs(miss) <= 1.96 * error + 1e-9):.0%}"
    )


def case(name: str, seed: int, folder: Path, *overrides: str) -> None:
    is_water = name.startswith("mw")
    source = known.sampled("mw" if is_water else name)
    recipe = known.mw_recipe(source) if is_water else known.fluid_recipe(source)
    if name == "mw-formula":
        recipe["triplets"]["W-W-W"]["fit"] = "stillinger-weber"
    seconds, summary = run_ibi(recipe, folder, f"simulation.seed={seed}", *overrides)
    print(f"{name}, seed {seed}: {summary['status']} in {summary['iterations']} iterations, {seconds:.0f} s")
    (r, g), (x, p) = (np.loadtxt(source / file, unpack=True) for file in ("g.dat", "distribution.dat"))
    cutoff, potentials = known.CUTOFF if is_water else known.PAIR_CUTOFF, folder / "run" / "potentials"
    r, filled = r[(np.cumsum(g > 0.5) > 0) & (r < cutoff)], x[p > 0.05 * p.max()]
    if is_water:
        kt, weight = BOLTZMANN * known.MW_TEMPERATURE, np.exp(2 * known.DECAY / (0.28 - known.CUTOFF))
        print(" ", compared(potentials / "W-W.csv", known.mw_pair, r, kt))
        print(" ", compared(potentials / "W-W-W.csv", known.mw_angular, filled, kt / weight), "(for legs of 0.28 nm)")
        for label, found in summary.get("parameters", {}).get("W-W-W", {}).items():
            truth = known.LAMBDA * known.EPSILON if label == "lambda" else np.arccos(-1 / 3)
            print(f"  {label}: {found['value'] / truth - 1:+.2%} ± {found['error'] / truth:.2%}")
        return
    # A straight F is a pair potential. ibi gives that part to the pair, so the truth is split in the same way.
    slope = np.average(np.gradient(known.embedding(x), x), weights=p)
    level = np.average(known.embedding(x) - slope * x, weights=p)
    kt = known.FLUID_TEMPERATURE
    print(" ", compared(potentials / "A-A.csv", lambda r: known.fluid_pair(r) + 2 * slope * known.fade(r), r, kt))
    print(" ", compared(potentials / "A-A.density.csv", lambda n: known.embedding(n) - slope * n - level, filled, kt))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["mw-formula", "mw-table", "local-density"])
    parser.add_argument("--seed", type=int, nargs="+", default=[1])
    parser.add_argument("--set", nargs="+", default=[], help="Overrides of the recipe.")
    parser.add_argument("--keep", type=Path, help="A folder to keep the runs in.")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in given.cases:
            for seed in given.seed:
                case(name, seed, (given.keep or Path(folder)) / f"{name}-{seed}", *given.set)


if __name__ == "__main__":
    main()
