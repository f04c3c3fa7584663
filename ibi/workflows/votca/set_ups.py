"""The beads, the box and the units of a VOTCA set-up, whether it is for GROMACS or for LAMMPS."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.core.geometry import BONDED, Kind
from ibi.formats.topologies.gromacs import Atom, GromacsTopology, MoleculeEntry, MoleculeType, read_gromacs_topology
from ibi.formats.trajectories.lammps_data import LammpsData, read_lammps_data
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.workflows.votca.settings_file import lines_of, text_of

# Each of LAMMPS's unit systems: its length in nm, and its energy in kJ/mol.
_LAMMPS_UNITS = {"real": (0.1, 4.184), "metal": (0.1, 96.48533), "lj": (1.0, 1.0)}
_SPECIAL_BONDS = {"fene": [0.0, 1.0, 1.0], "amber": [0.0, 0.0, 0.5], "dreiding": [0.0, 0.0, 1.0]}
_LENGTH_NAMES = {1.0: "nm", 0.1: "A"}
TABULATED = 8  # GROMACS's function type


@dataclass(frozen=True)
class SetUp:
    """A LAMMPS set-up is described in GROMACS's terms."""

    topology: GromacsTopology
    structure: str
    volume: float
    length: float = 1.0  # VOTCA's unit, in nm
    energy: float = 1.0  # in kJ/mol
    pair_types: dict[str, tuple[str, str]] = field(default_factory=dict)  # by the name of their table
    tables: dict[tuple[Kind, int], str] = field(default_factory=dict)  # the bonded ones, if not named as in GROMACS
    pair_tables: dict[frozenset[str], str] = field(default_factory=dict)  # GROMACS's, by their two energy groups
    is_tabulated: bool = True  # or else GROMACS takes C6 and C12 for Lennard-Jones's
    cutoff: float = 1.0  # of the pairs that the settings do not fit, in nm

    @property
    def length_name(self) -> str:
        return _LENGTH_NAMES[self.length]


def read_set_up(root: Any, settings: Path) -> SetUp:
    return (_for_lammps if text_of(root, "inverse/program") == "lammps" else _for_gromacs)(root, settings)


def _beside(settings: Path, *names: str) -> list[Path]:
    if missing := [name for name in names if not (settings.parent / name).is_file()]:
        raise InputError(
            f"{settings}: {' and '.join(missing)} must lie beside it, for the beads and the box. Add them, or "
            "write the recipe by hand."
        )
    return [settings.parent / name for name in names]


def _for_gromacs(root: Any, settings: Path) -> SetUp:
    defaults = ("topol_in", "topol.top"), ("conf", "conf.gro"), ("mdp", "grompp.mdp")
    top, conf, mdp = (text_of(root, f"inverse/gromacs/{key}") or default for key, default in defaults)
    files = _beside(settings, top, conf)
    options = _mdp_options(settings.parent / mdp)
    topology = read_gromacs_topology(files[0], tuple(re.findall(r"-D(\w+)", options.get("define", ""))))
    if not topology.counts:
        raise InputError(f"{files[0]} lists no [ molecules ]. Give the topology of the bead system.")
    volume = next(Trajectory.open(files[1], dimensions=3).frames()).box.volume
    groups = options.get("energygrptable", "").split()
    pairs = zip(groups[::2], groups[1::2], strict=False)
    cutoff = options.get("rvdw", "")
    return SetUp(
        topology,
        conf,
        volume,
        pair_tables={frozenset(pair): "table_{}_{}.xvg".format(*pair) for pair in pairs},
        is_tabulated=options.get("vdwtype", "").lower() == "user",
        cutoff=float(cutoff) if re.fullmatch(r"\d+\.?\d*", cutoff) else 1.0,
    )


def _mdp_options(path: Path) -> dict[str, str]:
    """By their names without dashes and underscores."""
    lines = re.findall(r"^\s*([\w-]+)\s*=([^;\n]*)", lines_of(path) if path.is_file() else "", re.M)
    return {re.sub("[-_]", "", name.lower()): value.strip() for name, value in lines}


def _for_lammps(root: Any, settings: Path) -> SetUp:
    (script,) = _beside(settings, text_of(root, "inverse/lammps/script") or "in.lammps")
    commands = [
        words for line in lines_of(script).replace("&\n", " ").split("\n") if (words := line.split("#")[0].split())
    ]
    last = {words[0]: words[1:] for words in commands}
    if (system := (last.get("units") or ["lj"])[0]) not in _LAMMPS_UNITS or not last.get("read_data"):
        raise InputError(f"{script} must have read_data, and the units real, metal or lj. Write the recipe by hand.")
    (file,), (length, energy) = _beside(settings, last["read_data"][0]), _LAMMPS_UNITS[system]
    data = read_lammps_data(file)
    try:
        scale, y_scale = (float(text_of(root, f"non-bonded/inverse/lammps/{key}") or 1) for key in ("scale", "y_scale"))
        masses = data.masses | {words[1]: float(words[2]) for words in commands if words[0] == "mass"}
        forms, tables = _bonded_forms(commands, last, length, energy)
        topology = _molecules(data, masses, forms, _excluded_bonds(last.get("special_bonds", [])))
    except (ValueError, IndexError):
        raise InputError(f"{script} or {settings} has a variable where a number is needed. Write it out.") from None
    if (own := round(length * scale, 9)) not in _LENGTH_NAMES:
        raise InputError(
            f"{settings}: with a <scale> of {scale:g} its lengths are neither nm nor Å. Write the recipe by hand."
        )
    pairs = {word: (words[1], words[2]) for words in commands if words[0] == "pair_coeff" for word in words[3:]}
    volume = abs(float(np.linalg.det(data.cell))) * length**3
    return SetUp(topology, last["read_data"][0], volume, own, energy * y_scale, pairs, tables)


def _excluded_bonds(words: list[str]) -> int:
    weights = _SPECIAL_BONDS.get(words[0] if words else "", [0.0, 0.0, 0.0])
    if at := next((k + 1 for k, word in enumerate(words) if word in ("lj", "lj/coul")), 0):
        weights = list(map(float, words[at : at + 3]))
    return int(np.cumprod(np.equal(weights, 0)).sum())


def _bonded_forms(
    commands: list[list[str]], last: dict[str, list[str]], length: float, energy: float
) -> tuple[dict[tuple[Kind, str], tuple[int, list[float]]], dict[tuple[Kind, int], str]]:
    """Each type's function and parameters as GROMACS has them, and its table. LAMMPS's harmonic is K·(x − x₀)²."""
    forms: dict[tuple[Kind, str], tuple[int, list[float]]] = {}
    tables: dict[tuple[Kind, int], str] = {}
    for kind in BONDED:
        for _, number, *values in (words for words in commands if words[0] == f"{kind}_coeff"):
            style = last[f"{kind}_style"][0] if f"{kind}_style" in last else ""
            style, values = (values[0], values[1:]) if style == "hybrid" else (style, values)
            if style == "table":
                forms[kind, number], tables[kind, len(tables)] = (TABULATED, [len(tables), 1.0]), values[0]
            elif style == "harmonic" and kind != "dihedral":
                scale = length if kind == "bond" else 1.0
                forms[kind, number] = 1, [float(values[1]) * scale, 2 * float(values[0]) * energy / scale**2]
    return forms, tables


def _molecules(
    data: LammpsData, masses: dict[str, float], forms: dict[tuple[Kind, str], tuple[int, list[float]]], excluded: int
) -> GromacsTopology:
    bonds = data.terms["Bonds"][1] if "Bonds" in data.terms else np.zeros((0, 2), int)
    molecule = Exclusions.within_bonds(len(data.types), bonds, 1).molecule
    found = [MoleculeType(excluded) for _ in range(molecule.max() + 1)]
    charges, place = np.zeros(len(molecule)) if data.charges is None else data.charges, []
    for owner, kind, charge in zip(molecule, data.types.tolist(), charges.tolist(), strict=True):
        found[owner].atoms.append(Atom(kind, kind, charge, masses.get(kind, masses.get("*"))))
        place.append(len(found[owner].atoms))
    for kind in BONDED:
        for number, row in zip(*data.terms.get(f"{kind.capitalize()}s", ([], [])), strict=True):
            function, values = forms.get((kind, number), forms.get((kind, "*"), (0, [])))
            entry = MoleculeEntry(f"{kind}s", [place[atom] for atom in row], function, tuple(values))
            found[molecule[row[0]]].entries.append(entry)
    topology, names = GromacsTopology(sections=["its Impropers"] * ("Impropers" in data.terms)), dict[str, str]()
    for each in found:
        name = names.setdefault(repr((each.atoms, sorted(map(repr, each.bonded)))), f"molecule{len(names) + 1}")
        topology.types[name] = each
        topology.molecules.append((name, 1))
    return topology
