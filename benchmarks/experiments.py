"""Water and argon from published curves. Do curves of one liquid give one potential?

python benchmarks/experiments.py [CASE ...]
"""

import sys
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from common import DATA, once, read_csv, run_ibi, workspace
from lammps_peer import BOLTZMANN, Fluid, lattice, sample_rdf
from scipy.interpolate import CubicSpline
from tables import iterations, table

import ibi
from ibi.core.formatting import with_error
from ibi.core.statistics import rms


def water(name: str, keys: str) -> tuple[str, ...]:
    return "water", f"pairs.W-W.target={{file: {DATA / 'water' / name}, {keys}}}"


def argon(name: str) -> dict[str, Any]:
    pairs = {"W-W": {"target": str(DATA / "argon" / name), "cutoff": "1.0 nm"}}
    return {"temperature": 85, "density": "21.25 /nm^3", "beads": {"W": {"mass": 39.948}}, "pairs": pairs}


ALONE = "compressibility=null"
CURVES = {
    "skinner": ("Skinner 2013", "water"),
    "soper": ("Soper 2013", *water("soper2013_dist_funcs.txt", "column: 2, unit: A")),
    "soper-benmore": ("Soper and Benmore 2008", *water("soper_benmore_2008_OO.txt", "unit: nm")),
}
CASES: dict[str, tuple[Any, ...]] = {
    **{name: (f"Water, {title}, with κ", *recipe) for name, (title, *recipe) in CURVES.items()},
    **{f"{name}-alone": (f"Water, {title}", *recipe, ALONE) for name, (title, *recipe) in CURVES.items()},
    "skinner-sq": ("Skinner's S(q) alone", *water("Ambient_water_xray_data.txt", "column: 3"), ALONE),
    "skinner-1-bar": ("Skinner's, at 1 bar", "water", "pressure=1 bar"),
    "skinner-ibi": ("Skinner's, by textbook IBI", "water", "update.method=ibi"),
    "argon": ("Argon, Yarnell's g(r)", argon("Yarnell_gr_Ar_1973.csv")),
    "argon-sq": ("Yarnell's S(q) alone", argon("Yarnell_Sq_Ar_1973.csv")),
}
# Curves of one liquid, its temperature, and where its g reaches 0.5.
SAME_LIQUID = (
    (list(CURVES), 295.15, 0.26),
    ([f"{name}-alone" for name in CURVES], 295.15, 0.26),
    (["skinner-alone", "skinner-sq"], 295.15, 0.26),
    (["argon", "argon-sq"], 85, 0.335),
)


def fit(name: str, folder: Path) -> list[str]:
    title, recipe, *overrides = CASES[name]
    seconds, summary = run_ibi(recipe, folder, *overrides)
    return [
        title,
        iterations(summary),
        f"{seconds:.0f}",
        *(f"{summary[key]:.4f}" for key in ("rmse_g", "rmse_g_raw", "rmse_sq")),
        with_error(summary["pressure_bar"], summary["pressure_uncertainty_bar"]),
        with_error(1e5 * summary["compressibility_per_bar"], 1e5 * summary["compressibility_uncertainty_per_bar"]),
        f"{max(each['error_kt'] for each in summary['potentials'].values()):.2f}",
    ]


def compare(first: Path, second: Path, temperature: float, contact: float) -> list[str]:
    a, b = (read_csv(folder / "run" / "potentials" / "W-W.csv")[:, :-1] for folder in (first, second))
    r, u, _, error = a[:, a[0] >= contact]
    apart, joint = u - np.interp(r, b[0], b[1]), np.hypot(error, np.interp(r, b[0], b[3]))
    titles = (CASES[folder.name][0] for folder in (first, second))
    return [*titles, f"{rms(apart) / BOLTZMANN / temperature:.2f}", f"{np.mean(np.abs(apart) <= 1.96 * joint):.0%}"]


def in_lammps(folder: Path) -> float:
    r, u = read_csv(folder / "run" / "potentials" / "W-W.csv")[:2]
    fluid = Fluid({(1, 1): CubicSpline(r, u)}, 0.1, 0.9, [18.015], 295.15, 0.004)
    r, g = sample_rdf(fluid, *lattice(10, 33.36), folder / "lammps", 20_000, 180, 0.9)
    raw = ibi.read_curve("water-oo-skinner2013")
    return rms((g - CubicSpline(raw.r, raw.g)(r))[r >= 0.25])


def main(scratch: Path, names: list[str]) -> None:
    table(
        "Target | Iterations | Time (s) | RMSE(g) | Raw | RMSE(S) | Pressure (bar) | κ (10⁻⁵/bar) | Claimed error (kT)",
        (fit(name, scratch / name) for name in names),
    )
    if "skinner" in names:
        fresh = once(scratch / "skinner", "LAMMPS", lambda: in_lammps(scratch / "skinner"))
        print(f"Run in LAMMPS, the first potential is within RMSE {fresh:.4f} of its file.\n")
    if len(names) == 1:
        return
    table(
        "The potential from | And that from | Apart (kT) | Inside the band of the difference",
        (
            compare(scratch / first, scratch / second, temperature, contact)
            for group, temperature, contact in SAME_LIQUID
            for first, second in combinations([name for name in group if name in names], 2)
        ),
    )


if __name__ == "__main__":
    with workspace() as folder:
        main(folder, sys.argv[1:] or list(CASES))
