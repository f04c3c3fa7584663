"""Water and argon from measured curves, and the water potential run again in LAMMPS."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import DATA, read_csv, run_ibi
from lammps_peer import Fluid, lattice, sample_rdf
from scipy.interpolate import CubicSpline

import ibi
from ibi.core.arrays import Floats

SKINNER = DATA / "water" / "Ambient_water_xray_data.txt"
YARNELL = {kind: DATA / "argon" / f"Yarnell_{kind}_Ar_1973.csv" for kind in ("gr", "Sq")}


def from_raw(r: Floats, g: Floats, raw: ibi.Curve, low: float, high: float) -> float:
    inside = (r >= low) & (r <= high)
    return float(np.sqrt(np.mean((g - CubicSpline(raw.r, raw.g)(r))[inside] ** 2)))


def argon(target: Path) -> dict[str, Any]:
    pairs = {"W-W": {"target": str(target), "cutoff": "1.0 nm"}}
    return {"temperature": 85, "density": "21.25 /nm^3", "beads": {"W": {"mass": 39.948}}, "pairs": pairs}


def main(scratch: Path) -> None:
    water = ibi.read_curve("water-oo-skinner2013"), 0.25, 0.9
    cases: dict[str, Any] = {
        "water": ("water", [], water),
        "water, textbook IBI": ("water", ["update.method=ibi"], water),
        "water at 1 bar": ("water", ["pressure=1 bar"], water),
    }
    if DATA.is_dir():
        raw_argon = ibi.read_curve(YARNELL["gr"], unit="A"), 0.325, 1.0
        cases |= {
            "water from S(q)": ("water", [f"pairs.W-W.target={{file: {SKINNER}, column: 3}}"], water),
            "argon from g(r)": (argon(YARNELL["gr"]), [], raw_argon),
            "argon from S(q)": (argon(YARNELL["Sq"]), [], raw_argon),
        }
    for name, (recipe, overrides, reference) in cases.items():
        seconds, summary = run_ibi(recipe, scratch / name, *overrides)
        r, g = read_csv(scratch / name / "run" / "rdf" / "W-W.csv")[:2]
        print(
            f"{name:20} {summary['status']} in {summary['iterations']}, {seconds:.0f} s  RMSE(g) "
            f"{summary['rmse_g']:.4f}, "
            f"from the raw g {from_raw(r, g, *reference):.4f}  RMSE(S) {summary['rmse_sq']:.4f}  "
            f"{summary['pressure_bar']:.0f} ± {summary['pressure_error_bar']:.0f} bar  "
            f"{summary['compressibility_per_bar']:.2g} /bar  u ± {summary['potentials']['W-W']['error_kt']:.2g} kT",
            flush=True,
        )
    for name in ("water", "water, textbook IBI"):
        r, u = read_csv(scratch / name / "run" / "potentials" / "W-W.csv")[:2]
        fluid = Fluid({(1, 1): CubicSpline(r, u)}, 0.1, 0.9, [18.015], 295.15, 0.004)
        r, g = sample_rdf(fluid, *lattice(10, 33.36), scratch / "lammps", 20_000, 180, 0.9)
        print(
            f"{name} in LAMMPS: RMSE {from_raw(r, g, *water):.4f} from the raw curve, 0.25 to 0.9 nm",
            flush=True,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
