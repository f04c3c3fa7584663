"""A liquid metal and a molten salt from their noisy totals alone, with default recipes.

    python benchmarks/melts.py [metal] [salt]

LAMMPS samples each once, with a form that ibi does not fit: an embedded-atom model, and Born, Mayer and Huggins's.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from common import CACHE, SEED, command, read_csv, run_ibi, workspace
from tables import iterations, span, table

from ibi.core.statistics import rms
from ibi.structure.transform import to_reciprocal

_SAMPLING = """
velocity all create 3000 1
fix 1 all nvt temp 3000 {temperature} 0.2
run 1500
fix 1 all nvt temp {temperature} {temperature} 0.2
run 500
reset_timestep 0
comm_modify cutoff 18
compute g all rdf 300 {pairs} cutoff 15
fix 2 all ave/time 20 300 6000 c_g[*] file g.dat mode vector
run 6000
"""
_METAL = """
lattice fcc 4.226
region box block 0 8 0 8 0 8
create_box 1 box
create_atoms 1 box
pair_style eam/fs
pair_coeff * * /usr/share/lammps/potentials/Al_mm.eam.fs Al
timestep 0.004
"""
# Tosi and Fumi's sodium chloride.
_SALT = """
atom_style charge
lattice sc 3.16
region box block 0 10 0 10 0 10
create_box 2 box
create_atoms 1 box
variable odd atom (round(x/3.16)+round(y/3.16)+round(z/3.16))%2+1
set atom * type v_odd
set type 1 charge 1
set type 2 charge -1
mass 1 22.99
mass 2 35.45
pair_style born/coul/long 9
pair_coeff 1 1 0.2637 0.317 2.340 1.049 -0.499
pair_coeff 1 2 0.2110 0.317 2.755 6.990 -8.676
pair_coeff 2 2 0.1582 0.317 3.170 72.40 -145.4
kspace_style pppm 1e-4
timestep 0.005
"""
MELTS: dict[str, dict[str, Any]] = {
    "metal": {
        "title": "Aluminium, from one X-ray total",
        "script": _METAL + _SAMPLING.format(temperature=1000, pairs="1 1"),
        "count": 2048,
        "recipe": {"temperature": 1000, "beads": {"Al": {"mass": 26.98}}},
        "density": 53.0,
        "pairs": ["Al-Al"],
        "sets": {"xray": {"radiation": "xray"}},
    },
    "salt": {
        "title": "Sodium chloride, from two neutron totals",
        "script": _SALT + _SAMPLING.format(temperature=1150, pairs="1 1 1 2 2 2"),
        "count": 500,
        "recipe": {
            "temperature": 1150,
            "beads": {
                "Na": {"mass": 22.99, "charge": 1, "fraction": 0.5},
                "Cl": {"mass": 35.45, "charge": -1, "fraction": 0.5},
            },
        },
        "density": 31.69,
        "pairs": ["Na-Na", "Na-Cl", "Cl-Cl"],
        "sets": {"Cl35": {"lengths": {"Na": 0.363, "Cl": 1.165}}, "Cl37": {"lengths": {"Na": 0.363, "Cl": 0.308}}},
    },
}
NOISE = 0.01  # in S(q)


def true_partials(name: str) -> tuple[np.ndarray, np.ndarray]:
    """r in nm, and each pair's g normalised by N²."""
    melt, folder = MELTS[name], CACHE / f"melt-{name}"
    if not (folder / "done").exists():
        folder.mkdir(parents=True, exist_ok=True)
        command(["lmp", "-log", "none"], folder, text="units metal" + melt["script"])
        (folder / "done").touch()
    columns = np.loadtxt(folder / "g.dat", skiprows=4).T
    alike = np.array([len(set(pair.split("-"))) == 1 for pair in melt["pairs"]])
    return columns[1] / 10, columns[2::2] * (1 - alike / melt["count"])[:, None]


def fit(name: str, folder: Path, seed: int) -> tuple[float, dict[str, Any], list[tuple[float, float]]]:
    """The time, the summary, and each partial's RMS error with the share of it that the band covers."""
    melt, (r, partials) = MELTS[name], true_partials(name)
    q, random, sets = np.arange(5.0, 160, 0.5), np.random.default_rng(seed), {}
    spectra = melt["density"] * (partials - 1) @ to_reciprocal(r, q).T
    folder.mkdir(parents=True, exist_ok=True)
    for label, keys in melt["sets"].items():
        a, b = keys.get("lengths", {"one": 1, "other": 0}).values()
        weights = np.array([a * a, 2 * a * b, b * b])[: len(spectra)] / (a + b) ** 2
        s = 1 + weights @ spectra + NOISE * random.normal(size=len(q))
        np.savetxt(folder / f"{label}.dat", np.column_stack([q, s]), "%.7g", header="q (1/nm)  S(q)")
        sets[label] = {"file": f"{label}.dat", "form": "sq", "normalisation": "mean", **keys}
    pairs = {pair: {"cutoff": "0.8 nm"} for pair in melt["pairs"]}
    recipe = melt["recipe"] | {"density": f"{melt['density']} /nm^3", "pairs": pairs, "scattering": sets}
    seconds, summary = run_ibi(recipe, folder, seed=seed)
    errors = []
    for pair, truth in zip(melt["pairs"], partials, strict=True):
        x, g, error = read_csv(folder / "run" / "rdf" / f"{pair}.csv")[:3]
        truth = np.interp(x, r, truth)
        scored = (truth > 0.05) & (x < 0.8)
        miss = (g - truth)[scored]
        errors.append((rms(miss), float(np.mean(np.abs(miss) <= 1.96 * error[scored]))))
    return seconds, summary, errors


def row(name: str, scratch: Path) -> list[str]:
    seconds, summary, errors = fit(name, scratch / name, SEED)
    misses, covered = np.transpose(errors)
    return [
        MELTS[name]["title"],
        iterations(summary),
        f"{seconds:.0f}",
        span(misses, ".3f"),
        span(covered, ".0%"),
    ]


if __name__ == "__main__":
    with workspace() as scratch:
        table(
            "Melt | Iterations | Time (s) | RMS error of each g | Inside the band",
            (row(name, scratch) for name in sys.argv[1:] or MELTS),
        )
