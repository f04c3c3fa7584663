"""Materials from their totals and their formula alone, with default recipes.

python benchmarks/materials.py [liquids] [glasses] [measured]
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import periodictable
from common import DATA, SEED, read_csv, run_ibi, run_parts
from known_materials import KNOWN, Known, recipe_of, true_partials
from tables import iterations, table

from ibi.core.formatting import with_error
from ibi.core.grid import edges_around
from ibi.core.statistics import rms
from ibi.formats.curves.totals import read_total
from ibi.structure.resample import bin_average
from ibi.structure.totals import scale_and_background

MATERIALS = DATA / "materials"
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


def _xray_r(run: Path) -> float:
    """R of silica's partials against the X-ray set, with a scale and a background."""
    total = read_total(MATERIALS / "silica" / "xray.int01")
    f = {symbol: periodictable.elements.symbol(symbol).xray.f0(total.q / 10) for symbol in ("Si", "O")}
    model, shares = 0.0, {"Si": 1 / 3, "O": 2 / 3}
    for a, b in (("Si", "Si"), ("Si", "O"), ("O", "O")):
        q, s = read_csv(run / "partials" / f"{a}-{b}.csv")[:2]
        model += (2 - (a == b)) * shares[a] * shares[b] * f[a] * f[b] * np.interp(total.q, q, s - 1)
    model /= sum(shares[symbol] * f[symbol] ** 2 for symbol in f)
    scale, background = scale_and_background(total.q, model, total.values, 0.1)
    return rms(scale * model + background - total.values) ** 2


def _measured_recipes() -> dict[str, dict[str, Any]]:
    neutron = {"neutron": {"file": str(MATERIALS / "silica" / "neutron.mint01")}}
    xray = {"xray": {"file": str(MATERIALS / "silica" / "xray.int01"), "normalisation": "square"}}
    silica = {"composition": "SiO2", "phase": "glass", "temperature": 298, "density": "0.0664 /A^3"}
    gallium = {"file": str(MATERIALS / "gallium" / "Ga_refined.sq"), "radiation": "xray"}
    alloy = {"file": str(MATERIALS / "niti" / "experimental.fq"), "radiation": "xray", "form": "sq-1"}
    traced = {"file": str(MATERIALS / "mgcl2" / "MgCl2_998K.csv"), "unit": "A"}
    partials = {pair: {"target": traced | {"column": pair}} for pair in ("Mg-Mg", "Mg-Cl", "Cl-Cl")}
    uncertain = {"value": "0.048 /A^3", "error": "0.004 /A^3"}
    return {
        "Silica, neutrons": silica | {"scattering": neutron},
        "Silica, with X-rays": silica | {"scattering": neutron | xray},
        "Gallium": {"composition": "Ga", "temperature": 320, "density": uncertain, "scattering": {"xray": gallium}},
        "NiTi": silica
        | {"composition": "NiTi", "temperature": 300, "density": "0.0705 /A^3", "scattering": {"xray": alloy}},
        "MgCl₂": {"composition": "MgCl2", "temperature": 998, "density": "1.683 g/cm^3", "pairs": partials},
    }


def _measured_rows(title: str, recipe: dict[str, Any], folder: Path) -> Iterator[list[str]]:
    seconds, summary = run_ibi(recipe, folder)
    fit = [f"R {total['r_factor']:.1e}, scale {total['scale']:.2f}" for total in summary.get("scattering", {}).values()]
    fit = fit or [f"RMSE(g) {summary['rmse_g']:.2f}; raw {summary['rmse_g_raw']:.2f}"]
    if title.startswith("Silica, neutrons"):
        fit.append(f"the X-rays, unseen, R {_xray_r(folder / 'run'):.1e}")
    if "density_per_nm3" in summary:
        fit.append(f"{with_error(summary['density_per_nm3'], summary['density_uncertainty_per_nm3'])} /nm³")
    opening = [title, iterations(summary), f"{seconds:.0f}", "; ".join(fit)]
    for pair, term in summary["terms"].items():
        shell = summary["structure"]["coordination"][pair]
        peak = with_error(
            10 * term["landmarks"]["first_peak_r_nm"], 10 * term["landmark_uncertainties"]["first_peak_r_nm"]
        )
        yield [
            *opening,
            pair,
            peak,
            f"{with_error(shell['mean'], shell['uncertainty'])} within {10 * shell['within_nm']:.1f} Å",
        ]
        opening = [""] * len(opening)


def measured(scratch: Path) -> None:
    recipes = enumerate(_measured_recipes().items())
    rows = (row for k, (title, recipe) in recipes for row in _measured_rows(title, recipe, scratch / str(k)))
    table("Material | Iterations | Time (s) | Fit | Pair | First peak (Å) | Neighbours", rows)


if __name__ == "__main__":
    run_parts(liquids, glasses, measured)
