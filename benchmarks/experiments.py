"""Water, argon and polystyrene from published curves. Do curves of one liquid give one potential?

python benchmarks/experiments.py [CASE ...]
"""

import sys
import tempfile
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from common import DATA, read_csv, run_ibi
from lammps_peer import BOLTZMANN, Fluid, lattice, sample_rdf
from scipy.interpolate import CubicSpline

import ibi
from ibi.core.statistics import rms


def water(name: str, keys: str) -> tuple[str, ...]:
    return "water", f"pairs.W-W.target={{file: {DATA / 'water' / name}, {keys}}}"


def argon(name: str) -> tuple[dict[str, Any]]:
    pairs = {"W-W": {"target": str(DATA / "argon" / name), "cutoff": "1.0 nm"}}
    return ({"temperature": 85, "density": "21.25 /nm^3", "beads": {"W": {"mass": 39.948}}, "pairs": pairs},)


CASES: dict[str, tuple[Any, ...]] = {
    "skinner": ("water",),
    "soper": water("soper2013_dist_funcs.txt", "column: 2, unit: A"),
    "soper-benmore": water("soper_benmore_2008_OO.txt", "unit: nm"),
    "skinner-sq": water("Ambient_water_xray_data.txt", "column: 3"),
    "skinner-1-bar": ("water", "pressure=1 bar"),
    "skinner-ibi": ("water", "update.method=ibi"),
    "argon": argon("Yarnell_gr_Ar_1973.csv"),
    "argon-sq": argon("Yarnell_Sq_Ar_1973.csv"),
    "polystyrene": (str(DATA / "polystyrene-600K" / "recipe.yaml"),),
}
# Curves of one liquid, its temperature, and where its g reaches 0.5.
SAME_LIQUID = ((("skinner", "soper", "soper-benmore", "skinner-sq"), 295.15, 0.26), (("argon", "argon-sq"), 85, 0.335))


def fit(name: str, folder: Path) -> None:
    recipe, *overrides = CASES[name]
    seconds, summary = run_ibi(recipe, folder, *overrides)
    error = max(each["error_kt"] for each in summary["potentials"].values())
    print(
        f"{name:14} {summary['cause']} in {summary['iterations']}, {seconds:.0f} s  RMSE(g) {summary['rmse_g']:.4f}, "
        f"raw {summary['rmse_g_raw']:.4f}  RMSE(S) {summary['rmse_sq']:.4f}  "
        f"{summary['pressure_bar']:.0f} ± {summary['pressure_error_bar']:.0f} bar  u ± {error:.2g} kT",
        flush=True,
    )


def compare(first: Path, second: Path, temperature: float, contact: float) -> None:
    a, b = (read_csv(folder / "run" / "potentials" / "W-W.csv")[:, :-1] for folder in (first, second))
    r, u, _, error = a[:, a[0] >= contact]
    apart, joint = u - np.interp(r, b[0], b[1]), np.hypot(error, np.interp(r, b[0], b[3]))
    print(
        f"{first.name} and {second.name}: {rms(apart) / BOLTZMANN / temperature:.3f} kT apart, "
        f"{np.mean(np.abs(apart) <= 1.96 * joint):.0%} inside the 95% band of their difference"
    )


def in_lammps(folder: Path) -> None:
    r, u = read_csv(folder / "run" / "potentials" / "W-W.csv")[:2]
    fluid = Fluid({(1, 1): CubicSpline(r, u)}, 0.1, 0.9, [18.015], 295.15, 0.004)
    r, g = sample_rdf(fluid, *lattice(10, 33.36), folder / "lammps", 20_000, 180, 0.9)
    raw = ibi.read_curve("water-oo-skinner2013")
    print(f"{folder.name} in LAMMPS: RMSE {rms((g - CubicSpline(raw.r, raw.g)(r))[r >= 0.25]):.4f} from the file")


def main(scratch: Path, names: list[str]) -> None:
    for name in names:
        fit(name, scratch / name)
    for group, temperature, contact in SAME_LIQUID:
        for first, second in combinations([name for name in group if name in names], 2):
            compare(scratch / first, scratch / second, temperature, contact)
    if "skinner" in names:
        in_lammps(scratch / "skinner")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1:] or list(CASES))
