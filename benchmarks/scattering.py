"""Fits to scattering totals.

python benchmarks/scattering.py [mixture] [refinements]
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import DATA, ROOT, run_ibi, run_parts
from known_systems import SYSTEMS, recovery, target_files
from tables import iterations, span, table

import ibi
from ibi.core.formatting import with_error
from ibi.structure.transform import to_reciprocal

LENGTHS = ((5.8, -3.7), (5.8, 6.7), (1.0, 6.7))  # of A and B in each sample, in fm
HALF_AND_HALF = {"H": {"H": 0.5, "D": 0.5}}


def _mixture(folder: Path, samples: tuple[int, ...]) -> list[str]:
    """The totals are transforms of LAMMPS's three g(r), and nothing else of those is given."""
    system, files, sets = SYSTEMS["mixture"], target_files("mixture"), {}
    curves = [np.loadtxt(path, unpack=True) for path in files.values()]
    q = np.arange(1.0, 200, 0.5)
    aa, ab, bb = (system.density * to_reciprocal(r, q) @ (g - 1) for r, g in curves)
    folder.mkdir(parents=True, exist_ok=True)
    for k in samples:
        a, b = LENGTHS[k]
        s = 1 + (a * a * aa + 2 * a * b * ab + b * b * bb) / (a + b) ** 2
        np.savetxt(folder / f"{k}.dat", np.column_stack([q, s]), "%.7g", header="q (1/nm)  S(q)")
        lengths = {"A": f"{a} fm", "B": f"{b} fm"}
        sets[f"set{k}"] = {"file": f"{k}.dat", "radiation": "neutron", "form": "sq", "lengths": lengths}
    recipe = {
        "temperature": system.fluid.temperature,
        "density": f"{system.density} /nm^3",
        "beads": {bead: {"mass": mass, "fraction": 0.5} for bead, mass in zip("AB", system.fluid.masses, strict=True)},
        "pairs": {pair: {"cutoff": f"{system.fluid.cutoff} nm"} for pair in files},
        "scattering": sets,
    }
    seconds, summary = run_ibi(recipe, folder)
    title = "All three" if len(samples) > 1 else "That with lengths of {} and {} fm".format(*LENGTHS[samples[0]])
    found = np.transpose(recovery(system, files, folder / "run"))
    return [title, iterations(summary), f"{seconds:.0f}", *map(span, found, (".3f", ".3f", ".0%"))]


def mixture(folder: Path) -> None:
    table(
        "Totals | Iterations | Time (s) | Error of each pair (kT) | Claimed | Inside the band",
        (_mixture(folder / "".join(map(str, samples)), samples) for samples in ((0, 1, 2), (0,), (1,), (2,))),
    )


def _refine(title: str, recipe: dict[str, Any], folder: Path) -> list[str]:
    seconds, summary = run_ibi({"task": "refine", **recipe}, folder)

    def change(key: str, is_x_ray: bool) -> str:
        sets = [found for name, found in summary["scattering"].items() if (name == "xray") == is_x_ray]
        means = (1e4 * np.mean([found[key + when] for found in sets]) for when in ("_before", ""))
        return "{:.2f} → {:.2f}".format(*means) if sets else ""

    changes = change("r_factor", False), change("r_factor_raw", False), change("r_factor", True)
    pressure = with_error(summary["pressure_bar"], summary["pressure_uncertainty_bar"])
    explained = span((found["signal_explained"] for found in summary["scattering"].values()), ".0%")
    return [title, iterations(summary), f"{seconds:.0f}", *changes, explained, pressure]


def _water(folder: Path) -> Iterator[list[str]]:
    files = DATA / "scattering" / "water"
    sets = {
        "D2O": {"file": str(files / "D2O.mint01"), "isotopes": {"H": "D"}},
        "H2O": {"file": str(files / "H2O.mint01")},
        "HDO": {"file": str(files / "HDO.mint01"), "isotopes": HALF_AND_HALF, "exchangeable": ["H"]},
    }
    x_ray = {"xray": {"file": str(files / "xray.txt"), "radiation": "xray", "unit": "1/A", "form": "sq-1"}}
    for title, name, more in (("SPC/E", "neutron", {}), ("SPC/E, with an X-ray set too", "x-ray", x_ray)):
        recipe = {"temperature": 298, "density": "33.33 /nm^3", "model": "spce", "scattering": sets | more}
        row = _refine(title, recipe, folder / name)
        refined = ibi.read_curve(folder / name / "run" / "rdf" / "O-O.csv", column="g")
        yield [*row, f"{ibi.score(refined, ibi.read_curve('water-oo-skinner2013'), (0.25, 0.9)).rmse:.3f}"]


def _benzene(folder: Path) -> list[str]:
    files, own = DATA / "scattering" / "benzene", ROOT / "benchmarks" / "benzene"
    sets = {
        "C6D6": {"file": str(files / "C6D6.mint01"), "isotopes": {"H": "D"}},
        "C6H6": {"file": str(files / "C6H6.mint01")},
        "half": {"file": str(files / "5050.mint01"), "isotopes": HALF_AND_HALF},
    }
    model = {"forcefield": str(own / "benzene.xml"), "structure": str(own / "benzene.pdb")}
    return _refine(
        "Benzene", {"temperature": 300, "density": "0.876 g/cm^3", "model": model, "scattering": sets}, folder
    )


def refinements(folder: Path) -> None:
    table(
        "Model | Iterations | Time (s) | R | Raw R | R of X-rays | Signal explained | Pressure (bar) | RMSE from g_OO",
        [*_water(folder), _benzene(folder / "benzene")],
    )


if __name__ == "__main__":
    run_parts(mixture, refinements)
