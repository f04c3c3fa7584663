"""A polymer melt, a salt and a dilute solute with known potentials, from their default recipes.

python benchmarks/slow_systems.py [NAME:SEED ...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml
from common import DATA, read_csv, run_ibi

from ibi.core.statistics import rms

TRUE_RG_SQUARED = 15.8


def fit(name: str, seed: str, folder: Path) -> None:
    known = DATA / "known" / name
    recipe = yaml.safe_load((known / "recipe.yaml").read_text())
    seconds, summary = run_ibi(str(known / "recipe.yaml"), folder, f"simulation.seed={seed}")
    parts = []
    for pair in recipe["pairs"]:
        (x, g), truth = (np.loadtxt(known / f"{pair}.{suffix}", unpack=True) for suffix in ("rdf", "truth"))
        table = read_csv(folder / "run" / "potentials" / f"{pair}.csv")[:, :-1]
        r, u, _, error = table[:, table[0] >= x[np.argmax(g >= 0.5)]]
        miss, kt = u - np.interp(r, *truth), recipe["temperature"]
        covered = np.mean(abs(miss) <= 1.96 * error)
        parts.append(f"{pair} {rms(miss) / kt:.3f}, claimed {rms(error) / kt:.3f} kT, covers {covered:.0%}")
    for size in summary.get("molecules", {}).values():
        parts.append(f"⟨Rg²⟩ {size['rg_squared_nm2']:.2f} ± {size['rg_squared_error_nm2']:.2f} of {TRUE_RG_SQUARED}")
    print(
        f"{name}:{seed} {summary['cause']} in {summary['iterations']}, {seconds:.0f} s; {'; '.join(parts)}", flush=True
    )


if __name__ == "__main__":
    for case in sys.argv[1:] or [f"{name}:{seed}" for name in ("polymer", "salt", "solute") for seed in (2, 3, 4)]:
        with tempfile.TemporaryDirectory() as scratch:
            fit(*case.split(":"), Path(scratch))
