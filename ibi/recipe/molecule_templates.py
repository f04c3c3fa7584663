"""One molecule of beads, from a GROMACS topology or a LAMMPS data file."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.errors import InputError, suggestion
from ibi.core.exclusions import Exclusions
from ibi.core.geometry import Kind
from ibi.exports.gromacs_forms import stated_form
from ibi.formats import account
from ibi.formats.text import require_file
from ibi.formats.topologies.gromacs import BEAD_SECTIONS, Atom, read_gromacs_topology
from ibi.recipe.schema import Recipe

_LAMMPS_SECTIONS: dict[str, Kind] = {
    "Bonds": "bond",
    "Angles": "angle",
    "Dihedrals": "dihedral",
    "Impropers": "dihedral",
}
# A restraint is no part of a model. Without pair potentials, it does not matter which beads would feel them.
_BESIDE_PAIRS = account.Parts(BEAD_SECTIONS.used + r"|\[ exclusions \]", harmless=r"\[ position_restraints \]")
_WITHOUT_PAIRS = account.Parts(_BESIDE_PAIRS.used, harmless=r"\[ (?:position_restraints|pairs) \]")


@dataclass
class MoleculeTemplate:
    atoms: list[Atom]
    rows: dict[Kind, dict[str, list[list[int]]]] = field(default_factory=dict)
    forms: dict[str, dict[str, Any] | None] = field(default_factory=dict)  # that the file gives each term
    exclusions: int | None = None
    listed_exclusions: set[tuple[int, int]] = field(default_factory=set)
    unread: list[str] = field(default_factory=list)

    def within(self, reach: int) -> set[tuple[int, int]]:
        """Its pairs that are so many bonds apart or fewer."""
        bonds = np.array([row for rows in self.rows.get("bond", {}).values() for row in rows], np.int64).reshape(-1, 2)
        if reach < 1:
            return set()
        pairs = Exclusions.within_bonds(len(self.atoms), bonds - 1, reach).unordered_pairs().tolist()
        return {(min(pair), max(pair)) for pair in pairs}


@dataclass
class NamesInUse:
    """What the molecules so far call their bead types and terms. Another charge or other parameters get a new name."""

    types: dict[str, dict[float, str]] = field(default_factory=dict)  # by the file's type, and then by charge
    terms: dict[str, list[Any]] = field(default_factory=dict)  # the variants of each kind and its bead types

    def of_type(self, atom: Atom) -> str:
        base = plain_name(atom.type)
        by_charge = self.types.setdefault(base, {})
        name = f"{base}_{plain_name(atom.name)}" if by_charge else base
        if name in by_charge.values():
            name = f"{name}_{len(by_charge)}"
        return by_charge.setdefault(atom.charge, name)

    def of_term(self, stem: str, variant: Any) -> str:
        known = self.terms.setdefault(stem, [])
        if variant not in known:
            known.append(variant)
        return f"{stem}.{known.index(variant) + 1}" if known.index(variant) else stem


def read_template(path: Path, wanted: str | None, own_name: str, recipe: Recipe, names: NamesInUse) -> MoleculeTemplate:
    from ibi.formats.trajectories.detection import trajectory_format

    require_file(path)
    if trajectory_format(path) == "DATA":
        return _from_lammps(path, wanted)
    return _from_gromacs(path, wanted, own_name, recipe, names)


def _from_gromacs(path: Path, wanted: str | None, own_name: str, recipe: Recipe, names: NamesInUse) -> MoleculeTemplate:
    """Terms are named by their kind and bead types; those that differ only in their parameters get .2, .3 and so on."""
    topology = read_gromacs_topology(path)
    types = topology.types
    if not any(molecule_type.atoms for molecule_type in types.values()):
        raise InputError(f"{path} holds no molecule. Give a GROMACS .itp or .top, or a LAMMPS data file.")
    wanted = wanted or (next(iter(types)) if len(types) == 1 else own_name)
    if wanted not in types or not types[wanted].atoms:
        raise InputError(f"{path} has no moleculetype '{wanted}'. Choose one with name. {suggestion(wanted, types)}")
    molecule = types[wanted]
    known = _BESIDE_PAIRS if recipe.pairs else _WITHOUT_PAIRS
    known.refuse_others(molecule.sections, f"{wanted} in {path}", "Remove it, or write it with bonds.")
    unread = [*account.Parts(known.used).others(molecule.sections), *topology.missing]
    template = MoleculeTemplate(molecule.atoms, exclusions=molecule.exclusions, unread=unread)
    for first, *others in (entry.atoms for entry in molecule.entries if entry.section == "exclusions"):
        template.listed_exclusions |= {
            (min(first, other) - 1, max(first, other) - 1) for other in others if other != first
        }
    for term in molecule.bonded:
        along = [plain_name(molecule.atoms[number - 1].type) for number in term.atoms]
        name = names.of_term(
            "-".join([term.kind, *min(along, along[::-1])]), (term.section, term.function, term.parameters)
        )
        template.rows.setdefault(term.kind, {}).setdefault(name, []).append(term.atoms)
        template.forms[name] = stated_form(term, recipe.is_reduced)
    return template


def _from_lammps(path: Path, wanted: str | None) -> MoleculeTemplate:
    """Terms are named by their kind and type. The file's coefficients are not taken: it does not say their style."""
    from ibi.formats.trajectories.lammps_data import read_lammps_data

    data = read_lammps_data(path)
    bonds = data.terms["Bonds"][1] if "Bonds" in data.terms else np.zeros((0, 2), int)
    numbered = data.molecule is not None and data.molecule.any()
    ids = (
        data.molecule
        if data.molecule is not None and numbered
        else Exclusions.within_bonds(len(data.types), bonds, 1).molecule + 1
    )
    order = np.argsort(ids, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(ids[order])) + 1)
    species = {tuple(data.types[atoms]): ids[atoms[0]] for atoms in groups[::-1] if len(atoms) > 1 and ids[atoms[0]]}
    if wanted is None and len(species) != 1:
        listed = "; ".join(f"{number} has {len(types)} atoms" for types, number in list(species.items())[::-1][:12])
        raise InputError(
            f"{path} holds {len(species)} kinds of molecule. Give one's molecule ID as name. {listed}".strip()
        )
    atoms = np.flatnonzero(ids.astype(str) == (wanted or str(*species.values())))
    if not len(atoms):
        raise InputError(f"{path} has no molecule with the ID {wanted}. They run from {ids.min()} to {ids.max()}.")
    charges = np.zeros(len(ids)) if data.charges is None else data.charges
    template = MoleculeTemplate(
        [
            Atom(data.names.get(kind, kind), str(number), float(charges[atom]), data.masses.get(kind))
            for number, (atom, kind) in enumerate(zip(atoms, data.types[atoms].tolist(), strict=True), 1)
        ]
    )
    for section, (types, members) in data.terms.items():
        for k in np.flatnonzero(np.isin(members, atoms).all(axis=1)):
            section_rows = template.rows.setdefault(_LAMMPS_SECTIONS[section], {})
            name = f"{section[:-1].lower()}-{plain_name(types[k])}"
            section_rows.setdefault(name, []).append((np.searchsorted(atoms, members[k]) + 1).tolist())
    template.unread = data.unread
    return template


def plain_name(name: str) -> str:
    return re.sub(r"^\W|[^\w+.-]", "_", name)[:12]
