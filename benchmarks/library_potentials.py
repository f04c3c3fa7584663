"""Pairs of potentials for one liquid, from LAMMPS's own library, and a user's own runs of them."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import periodictable
from common import command
from known_materials import POTENTIALS, Known, true_partials

from ibi.core.arrays import Floats
from ibi.core.grid import edges_around
from ibi.core.statistics import rms
from ibi.structure.resample import bin_average

_XRAY = {"xray": {"radiation": "xray"}}
_SCORED_TO = 0.8  # in nm
_LIQUIDS = {
    "Al": Known("Al at 1,000 K", {"Al": 1500}, 53, 1000, "", 0.004, 2500, _XRAY),
    "Cu": Known("Cu at 1,450 K", {"Cu": 1500}, 75, 1450, "", 0.004, 3000, _XRAY),
    "Ni": Known("Ni at 1,900 K", {"Ni": 1500}, 79, 1900, "", 0.003, 4000, _XRAY),
    "CuNi": Known("CuNi at 1,700 K", {"Cu": 750, "Ni": 750}, 77, 1700, "", 0.004, 3500, _XRAY),
    "AlCu": Known("Al₂Cu at 1,700 K", {"Al": 1000, "Cu": 500}, 60, 1700, "", 0.003, 3000, _XRAY),
    "Ta": Known("Ta at 3,500 K", {"Ta": 1500}, 49, 3500, "", 0.004, 7000, _XRAY),
}
# Each one's liquid, pair_style and pair_coeff.
_LINES = {
    "Al_jnp": ("Al", "eam", ["* * Al_jnp.eam"]),
    "Al_mm": ("Al", "eam/fs", ["* * Al_mm.eam.fs Al"]),
    "Cu_u3": ("Cu", "eam", ["* * Cu_u3.eam"]),
    "Cu_zhou": ("Cu", "eam/alloy", ["* * Cu_zhou.eam.alloy Cu"]),
    "Ni_u3": ("Ni", "eam", ["* * Ni_u3.eam"]),
    "Ni_jea": ("Ni", "eam/alloy", ["* * NiAlH_jea.eam.alloy Ni"]),
    "CuNi_u3": ("CuNi", "eam", ["1 1 Cu_u3.eam", "2 2 Ni_u3.eam"]),
    "CuNi": ("CuNi", "eam/alloy", ["* * CuNi.eam.alloy Cu Ni"]),
    "AlCu.adp": ("AlCu", "adp", ["* * AlCu.adp Al Cu"]),
    "AlCu.eam": ("AlCu", "eam/alloy", ["* * AlCu.eam.alloy Al Cu"]),
    "Ta06A": (
        "Ta",
        "hybrid/overlay zbl 4 4.8 snap",
        ["1 1 zbl 73 73", "* * snap Ta06A.snapcoeff Ta06A.snapparam Ta"],
    ),
    "Ta_CuTa": ("Ta", "eam/alloy", ["* * CuTa.eam.alloy Ta"]),
}


def _commands(style: str, coefficients: list[str]) -> str:
    text = "\n".join([f"pair_style {style}", *(f"pair_coeff {line}" for line in coefficients)])
    return re.sub(r"(?<= )(?=[A-Z]\w*\.[a-z])", f"{POTENTIALS}/", text)


LIBRARY = {name: replace(_LIQUIDS[liquid], forces=_commands(*lines)) for name, (liquid, *lines) in _LINES.items()}


def model_of(name: str) -> dict[str, Any]:
    """As a recipe has it."""
    return {"lammps": {"units": "metal", "pair_style": _LINES[name][1], "pair_coeff": _LINES[name][2]}}


def run_by_hand(name: str, folder: Path, atoms: int, seed: int, lines: list[str], overlay: str = "") -> str:
    """Melt a box under that potential, or any overlay in its place, and go on with these lines. Returns the output."""
    known = LIBRARY[name]
    side, total = 10 * (atoms / known.density) ** (1 / 3), sum(known.counts.values())
    script = ["units metal", f"region box block 0 {side} 0 {side} 0 {side}", f"create_box {len(known.counts)} box"]
    for kind, (symbol, count) in enumerate(known.counts.items(), 1):
        script.append(f"create_atoms {kind} random {round(atoms * count / total)} {seed + kind} box")
        script.append(f"mass {kind} {periodictable.elements.symbol(symbol).mass}")
    script += [f"pair_style soft {10 * known.density ** (-1 / 3)}", "pair_coeff * * 10", "minimize 0 0 100 200"]
    script += [f"include {overlay}" if overlay else known.forces, "neighbor 1 bin", f"timestep {known.timestep}"]
    script += [f"velocity all create {known.temperature} {seed}", "fix 1 all nve", "reset_timestep 0"]
    for damping, steps in ((0.05, 200), (1.0, 600)):
        script += [
            f"fix 2 all langevin {known.temperature} {known.temperature} {damping} {seed} zero yes",
            f"run {steps}",
        ]
    folder.mkdir(parents=True, exist_ok=True)
    return command(["lmp", "-log", "none", "-suffix", "opt"], folder, text="\n".join([*script, *lines, ""]))[1]


def misses_of(r: Floats, partials: Floats, truth: str) -> list[float]:
    """Each partial's RMS error where the true g is above 0.05."""
    true_r, true_g = true_partials(truth, LIBRARY)
    misses = []
    for g, wanted in zip(partials, true_g, strict=True):
        wanted = bin_average(true_r, wanted, edges_around(r))
        misses.append(rms((g - wanted)[(wanted > 0.05) & (r < _SCORED_TO)]))
    return misses


def judged_by_lammps(name: str, truth: str, folder: Path, overlay: str, steps: int = 8000) -> tuple[list[float], float]:
    """The misses in g and the pressure in bar, of 512 atoms in a fresh run that LAMMPS measures itself."""
    known, atoms = LIBRARY[name], 512
    symbols = list(known.counts)
    pairs = " ".join(f"{symbols.index(a) + 1} {symbols.index(b) + 1}" for a, b in known.pairs)
    lines = ["reset_timestep 0", "comm_modify cutoff 9.5", f"compute g all rdf 80 {pairs} cutoff {10 * _SCORED_TO}"]
    lines.append(f"fix 3 all ave/time 20 {steps // 20} {steps} c_g[*] file judged.g mode vector")
    lines += [f"fix 4 all ave/time 10 {steps // 10} {steps} c_thermo_press file judged.p", f"run {steps}"]
    run_by_hand(name, folder, atoms, 7, lines, overlay)
    columns, total = np.loadtxt(folder / "judged.g", skiprows=4).T, sum(known.counts.values())
    own_pairs = np.array([(a == b) * total / (atoms * known.counts[a]) for a, b in known.pairs])
    misses = misses_of(columns[1] / 10, columns[2::2] * (1 - own_pairs)[:, None], truth)
    return misses, float(np.loadtxt(folder / "judged.p")[-1])
