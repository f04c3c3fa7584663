"""Metals, salts and glasses that LAMMPS samples once, each with a form that is not that of ibi's references."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import periodictable
from common import CACHE, command

from ibi.core.arrays import Floats
from ibi.structure.transform import to_reciprocal

POTENTIALS = "/usr/share/lammps/potentials"
NOISE = 0.01  # in S(q)
_XRAY: dict[str, Any] = {"xray": {"radiation": "xray"}}
_BOTH = _XRAY | {"neutron": {"radiation": "neutron"}}
_CHLORINES = {f"Cl{mass}": {"radiation": "neutron", "isotopes": {"Cl": f"Cl{mass}"}} for mass in (35, 37)}
# Matsui, Mineral. Mag. 58A, 571 (1994).
_MATSUI = """set type 1 charge 1.4175
set type 2 charge -0.945
pair_style born/coul/dsf 0.25 8
pair_coeff 1 1 0.002949 0.068 1.5704 14.05 0
pair_coeff 1 2 0.007459 0.172 2.6067 34.58 0
pair_coeff 2 2 0.011969 0.276 3.6430 85.09 0"""

# Buckingham's form with partial charges, after Oeffner and Elliott, and after Matsui and Akaogi.
_GERMANIA = """set type 1 charge 1.5
set type 2 charge -0.75
pair_style buck/coul/long 7
kspace_style pppm 1e-3
pair_coeff 1 1 0 1 0
pair_coeff 1 2 208011.52 0.16315 236.647
pair_coeff 2 2 7693.522 0.304404 131.09"""
_TITANIA = """set type 1 charge 2.196
set type 2 charge -1.098
pair_style born/coul/dsf 0.25 8
pair_coeff 1 1 31120.2 0.154 0 5.25 0
pair_coeff 1 2 16957.53 0.194 0 12.59 0
pair_coeff 2 2 11782.76 0.234 0 30.22 0"""


def _file(style: str, name: str, elements: str) -> str:
    return f"pair_style {style}\npair_coeff * * {POTENTIALS}/{name} {elements}"


def _tosi_fumi(softness: float, *pairs: str) -> str:
    """J. Phys. Chem. Solids 25, 45 (1964). Each of the three pairs is its A, σ, C and D."""
    lines = ["set type 1 charge 1", "set type 2 charge -1", "pair_style born/coul/long 9", "kspace_style pppm 1e-4"]
    for types, numbers in zip(("1 1", "1 2", "2 2"), pairs, strict=True):
        height, rest = numbers.split(maxsplit=1)
        lines.append(f"pair_coeff {types} {height} {softness} {rest}")
    return "\n".join(lines)


@dataclass(frozen=True)
class Known:
    title: str
    counts: dict[str, int]
    density: float  # in nm⁻³
    temperature: float
    forces: str
    timestep: float  # in ps
    melt: float  # in K
    sets: dict[str, Any] = field(default_factory=lambda: _BOTH)
    arrest: float | None = None  # for a glass: where its slow cooling ends

    @property
    def pairs(self) -> list[tuple[str, str]]:
        symbols = list(self.counts)
        return [(a, b) for k, a in enumerate(symbols) for b in symbols[k:]]


_NACL = _tosi_fumi(0.317, "0.2637 2.340 1.049 -0.499", "0.2110 2.755 6.990 -8.676", "0.1582 3.170 72.40 -145.4")
_LICL = _tosi_fumi(0.342, "0.4220 1.632 0.046 -0.019", "0.2901 2.401 1.248 -1.498", "0.1582 3.170 69.28 -139.2")
_KF = _tosi_fumi(0.338, "0.2637 2.926 15.17 -14.98", "0.2110 2.642 12.17 -13.11", "0.1582 2.358 11.61 -13.73")
_KCL = _tosi_fumi(0.337, "0.2637 2.926 15.17 -14.98", "0.2110 3.048 29.96 -45.56", "0.1582 3.170 77.71 -156.0")
_ALUMINA, _COPPER_ZIRCONIUM = {"Al": 480, "O": 720}, _file("eam/fs", "CuZr_mm.eam.fs", "Cu Zr")
KNOWN = {
    "Al": Known(
        "Aluminium, embedded atoms", {"Al": 1500}, 53, 1000, _file("eam/fs", "Al_mm.eam.fs", "Al"), 0.004, 2500, _XRAY
    ),
    "Fe": Known(
        "Iron, embedded atoms", {"Fe": 1500}, 75.5, 1900, _file("eam/fs", "Fe_mm.eam.fs", "Fe"), 0.003, 4000, _XRAY
    ),
    "Si": Known("Silicon, Stillinger-Weber", {"Si": 1500}, 53, 1900, _file("sw", "Si.sw", "Si"), 0.002, 4000, _XRAY),
    "CuZr": Known("CuZr, embedded atoms", {"Cu": 600, "Zr": 600}, 54.5, 1500, _COPPER_ZIRCONIUM, 0.004, 3000),
    "NaCl": Known("NaCl, Tosi-Fumi", {"Na": 400, "Cl": 400}, 31.7, 1150, _NACL, 0.005, 3000, _CHLORINES),
    "LiCl": Known("LiCl, Tosi-Fumi", {"Li": 400, "Cl": 400}, 41.5, 1000, _LICL, 0.003, 2500),
    "KF": Known("KF, Tosi-Fumi", {"K": 400, "F": 400}, 38.5, 1250, _KF, 0.004, 2500),
    "Al2O3": Known("Al₂O₃, Matsui", _ALUMINA, 83, 2800, _MATSUI, 0.002, 5000),
    "SiO2-glass": Known(
        "SiO₂ glass, Vashishta",
        {"Si": 360, "O": 720},
        66.2,
        300,
        _file("vashishta/table 20000 0.5", "SiO.1990.vashishta", "Si O"),
        0.002,
        4500,
        arrest=2000,
    ),
    "CuZr-glass": Known(
        "Cu₆₄Zr₃₆ glass, embedded atoms", {"Cu": 960, "Zr": 540}, 62.5, 300, _COPPER_ZIRCONIUM, 0.005, 1600, arrest=650
    ),
    "Al2O3-glass": Known("Al₂O₃ glass, Matsui", _ALUMINA, 92, 300, _MATSUI, 0.002, 4000, arrest=1700),
    "InP-glass": Known(
        "InP glass, Vashishta",
        {"In": 500, "P": 500},
        39.6,
        300,
        _file("vashishta/table 20000 0.5", "InP.vashishta", "In P"),
        0.004,
        2500,
        arrest=900,
    ),
    "Mg": Known(
        "Magnesium, embedded atoms", {"Mg": 1000}, 39, 1000, _file("eam/fs", "Mg_mm.eam.fs", "Mg"), 0.004, 2000, _XRAY
    ),
    "KCl": Known("KCl, Tosi-Fumi", {"K": 400, "Cl": 400}, 24.3, 1100, _KCL, 0.006, 2500, _CHLORINES),
    "FeP-glass": Known(
        "Fe₈₀P₂₀ glass, embedded atoms",
        {"Fe": 800, "P": 200},
        85,
        300,
        _file("eam/fs", "FeP_mm.eam.fs", "Fe P"),
        0.004,
        2000,
        arrest=750,
    ),
    "GeO2-glass": Known(
        "GeO₂ glass, Buckingham", {"Ge": 300, "O": 600}, 63.2, 300, _GERMANIA, 0.002, 3000, arrest=1200
    ),
    "TiO2-glass": Known("TiO₂ glass, Buckingham", {"Ti": 360, "O": 720}, 86, 300, _TITANIA, 0.002, 3500, arrest=1300),
    "CuTa-glass": Known(
        "CuTa glass, embedded atoms",
        {"Cu": 600, "Ta": 600},
        64,
        300,
        _file("eam/alloy", "CuTa.eam.alloy", "Cu Ta"),
        0.005,
        3000,
        arrest=1000,
    ),
    "SiC-glass": Known(
        "SiC glass, Vashishta",
        {"Si": 500, "C": 500},
        92,
        300,
        _file("vashishta/table 20000 0.5", "SiC.vashishta", "Si C"),
        0.0015,
        5000,
        arrest=2000,
    ),
}


def _script(known: Known) -> str:
    total, symbols = sum(known.counts.values()), list(known.counts)
    side = 10 * (total / known.density) ** (1 / 3)
    lines = ["units metal", "atom_style charge", f"region box block 0 {side} 0 {side} 0 {side}"]
    lines.append(f"create_box {len(symbols)} box")
    for kind, symbol in enumerate(symbols, 1):
        lines.append(f"create_atoms {kind} random {known.counts[symbol]} {kind} box")
        lines.append(f"mass {kind} {periodictable.elements.symbol(symbol).mass}")
    lines += [f"pair_style soft {10 * known.density ** (-1 / 3)}", "pair_coeff * * 10", "minimize 0 0 200 400"]
    lines += [known.forces, f"timestep {known.timestep}", f"velocity all create {known.melt} 1"]
    lines += ["fix 1 all nve/limit 0.05", f"fix 2 all langevin {known.melt} {known.melt} 0.02 1", "run 400"]
    lines += ["unfix 1", "fix 1 all nve"]
    stages = [(known.melt, known.melt, 2000), (known.temperature, known.temperature, 1500)]
    if known.arrest:
        stages[1:1] = [(known.melt, known.arrest, 16000), (known.arrest, known.temperature, 2000)]
    for begin, end, steps in stages:
        lines += [f"fix 2 all langevin {begin} {end} {150 * known.timestep} 1", f"run {steps}"]
    pairs = " ".join(f"{symbols.index(a) + 1} {symbols.index(b) + 1}" for a, b in known.pairs)
    reach, frames = side / 2, 100 if known.arrest else 250
    lines += ["reset_timestep 0", f"comm_modify cutoff {reach + 2.1}", f"compute g all rdf 600 {pairs} cutoff {reach}"]
    lines += [f"fix 3 all ave/time 20 {frames} {20 * frames} c_g[*] file g.dat mode vector", f"run {20 * frames}"]
    return "\n".join(lines) + "\n"


def true_partials(name: str, materials: Mapping[str, Known] = KNOWN) -> tuple[Floats, Floats]:
    """r in nm, and each pair's g normalised by N²."""
    known, folder = materials[name], CACHE / f"material-{name}"
    if not (folder / "done").exists():
        folder.mkdir(parents=True, exist_ok=True)
        command(["lmp", "-log", "log"], folder, text=_script(known))
        (folder / "done").touch()
    columns = np.loadtxt(folder / "g.dat", skiprows=4).T
    own_pairs = np.array([(a == b) / known.counts[a] for a, b in known.pairs])
    return columns[1] / 10, columns[2::2] * (1 - own_pairs)[:, None]


def _scattering_length(symbol: str, keys: dict[str, Any], q: Floats) -> Floats:
    atom = periodictable.elements.symbol(symbol)
    if keys["radiation"] == "xray":
        return atom.xray.f0(q / 10)
    isotope = keys.get("isotopes", {}).get(symbol)
    return np.full(len(q), (atom[int(isotope.removeprefix(symbol))] if isotope else atom).neutron.b_c)


def recipe_of(name: str, folder: Path, seed: int, materials: Mapping[str, Known] = KNOWN) -> dict[str, Any]:
    """Writes its totals, which are noisy and end at 16 /Å, or 24 /Å for a glass."""
    known, (r, partials) = materials[name], true_partials(name, materials)
    q, random = np.arange(5.0, 240 if known.arrest else 160, 0.5), np.random.default_rng(seed)
    fading = np.sin(np.pi / 2 * np.clip((1 - r / r[-1]) / 0.2, 0, 1)) ** 2
    spectra = known.density * ((partials - 1) * fading) @ to_reciprocal(r, q).T
    folder.mkdir(parents=True, exist_ok=True)
    sets = {}
    for label, keys in known.sets.items():
        amplitudes = {symbol: count * _scattering_length(symbol, keys, q) for symbol, count in known.counts.items()}
        weights = np.array([(2 - (a == b)) * amplitudes[a] * amplitudes[b] for a, b in known.pairs])
        s = 1 + (weights * spectra).sum(axis=0) / weights.sum(axis=0) + NOISE * random.normal(size=len(q))
        np.savetxt(folder / f"{label}.dat", np.column_stack([q, s]), "%.7g", header="q (1/nm)  S(q)")
        sets[label] = {"file": f"{label}.dat", **keys}
    recipe = {"composition": known.counts, "temperature": known.temperature, "density": f"{known.density} /nm^3"}
    return recipe | ({"phase": "glass"} if known.arrest else {}) | {"scattering": sets}
