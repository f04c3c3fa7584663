"""Fits to scattering totals.

python benchmarks/scattering.py [three] [one] [water] [xray] [benzene] [seed=N] [keep=FOLDER]
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import DATA, ROOT, read_csv, run_ibi
from known_systems import SYSTEMS, recovery, target_files

import ibi
from ibi.core.statistics import rms
from ibi.structure.transform import to_reciprocal

LENGTHS = ((5.8, -3.7), (5.8, 6.7), (1.0, 6.7))  # of A and B in each sample, in fm
HALF_AND_HALF = {"H": {"H": 0.5, "D": 0.5}}


def _mixture(folder: Path, seed: int, samples: tuple[int, ...]) -> None:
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
    seconds, summary = run_ibi(recipe, folder, f"simulation.seed={seed}")
    print(f"mixture from sets {samples}: {summary['cause']} in {summary['iterations']}, {seconds:.0f} s")
    found = recovery(system, files, folder / "run")
    for pair, (x, truth), (error, claimed, covered) in zip(files, curves, found, strict=True):
        r, g, g_error = read_csv(folder / "run" / "rdf" / f"{pair}.csv")[:3]
        miss, filled = g - np.interp(r, x, truth), (np.interp(r, x, truth) > 0.5) & (r < x[-1])
        print(
            f"  {pair}: error {error:.3f}, claimed {claimed:.3f} kT, band covers {covered:.0%}; g off by "
            f"{rms(miss[filled]):.3f}, claimed {rms(g_error[filled]):.3f}",
            flush=True,
        )


def three(folder: Path, seed: int) -> None:
    _mixture(folder, seed, (0, 1, 2))


def one(folder: Path, seed: int) -> None:
    for k in range(len(LENGTHS)):
        _mixture(folder / str(k), seed, (k,))


def _refine(name: str, recipe: dict[str, Any], folder: Path, seed: int) -> None:
    seconds, summary = run_ibi({"task": "refine", **recipe}, folder, f"simulation.seed={seed}")
    print(f"{name}: {summary['cause']} in {summary['iterations']}, {seconds:.0f} s, {summary['pressure_bar']:.0f} bar")
    neutron = [found for key, found in summary["scattering"].items() if key != "xray"]
    mean = {key: np.mean([found[key] for found in neutron]) for key in neutron[0] if key.startswith("r_factor")}
    for key, found in {**summary["scattering"], "neutron mean": mean}.items():
        print(
            f"  {key}: R {found['r_factor_before']:.2e} to {found['r_factor']:.2e}; without background and scale "
            f"{found['r_factor_raw_before']:.2e} to {found['r_factor_raw']:.2e}",
            flush=True,
        )


def water(folder: Path, seed: int, more: dict[str, Any] | None = None) -> None:
    files = DATA / "scattering" / "water"
    sets = {
        "D2O": {"file": str(files / "D2O.mint01"), "isotopes": {"H": "D"}},
        "H2O": {"file": str(files / "H2O.mint01")},
        "HDO": {"file": str(files / "HDO.mint01"), "isotopes": HALF_AND_HALF, "exchangeable": ["H"]},
    }
    state = {"temperature": 298, "density": "33.33 /nm^3", "model": "spce", "scattering": sets | (more or {})}
    _refine("SPC/E", state, folder, seed)
    refined = ibi.read_curve(folder / "run" / "rdf" / "O-O.csv", column="g")
    unseen = ibi.score(refined, ibi.read_curve("water-oo-skinner2013"), (0.25, 0.9))
    print(f"  O-O against Skinner's, which the fit has not seen: RMSE {unseen.rmse:.4f}", flush=True)


def xray(folder: Path, seed: int) -> None:
    file = str(DATA / "scattering" / "water" / "xray.txt")
    water(folder, seed, {"xray": {"file": file, "radiation": "xray", "unit": "1/A", "form": "sq-1"}})


def benzene(folder: Path, seed: int) -> None:
    files, own = DATA / "scattering" / "benzene", ROOT / "benchmarks" / "benzene"
    sets = {
        "C6D6": {"file": str(files / "C6D6.mint01"), "isotopes": {"H": "D"}},
        "C6H6": {"file": str(files / "C6H6.mint01")},
        "half": {"file": str(files / "5050.mint01"), "isotopes": HALF_AND_HALF},
    }
    model = {"forcefield": str(own / "benzene.xml"), "structure": str(own / "benzene.pdb")}
    _refine(
        "benzene", {"temperature": 300, "density": "0.876 g/cm^3", "model": model, "scattering": sets}, folder, seed
    )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (three, one, water, xray, benzene)}
    given = dict(word.split("=") for word in sys.argv[1:] if "=" in word)
    for part in [word for word in sys.argv[1:] if "=" not in word] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(given.get("keep", scratch), part), int(given.get("seed", 1)))
