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
from ibi.formats.topologies.gromacs import BEAD_SECTIONS, Atom, MoleculeEntry, read_force_field, read_gromacs_topology
from ibi.recipe.gromacs_molecule import constraint_of, listed_pair_of, stated_site
from ibi.recipe.schema import Recipe

_LAMMPS_SECTIONS: dict[str, Kind] = {
    "Bonds": "bond",
    "Angles": "angle",
    "Dihedrals": "dihedral",
    "Impropers": "dihedral",
}
# A restraint is no part of a model.
_OF_A_MOLECULE = account.Parts(
    BEAD_SECTIONS.used + r"|\[ (?:exclusions|pairs|virtual_sites[1234n]) \]", harmless=r"\[ position_restraints \]"
)
_CONNECTION = 5  # the function type of a bond that only makes exclusions


@dataclass
class MoleculeTemplate:
    atoms: list[Atom]
    rows: dict[Kind, dict[str, list[list[int]]]] = field(default_factory=dict)
    forms: dict[str, dict[str, Any] | None] = field(default_factory=dict)  # that the file gives each term
    parts: dict[str, list[Any]] = field(default_factory=dict)  # its names, constraints and so on, by a molecule's keys
    exclusions: int | None = None  # its nrexcl
    excluded_pairs: set[tuple[int, int]] = field(default_factory=set)  # counted from 0
    unread: list[str] = field(default_factory=list)


@dataclass
class NamesInUse:
    """What the molecules so far call their bead types and terms. Another charge or other parameters get a new name."""

    stated: set[str]  # the types that the recipe itself gives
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
    topology = read_force_field(recipe.solvent.files, path) if recipe.solvent else read_gromacs_topology(path)
    types = topology.types
    if not any(molecule_type.atoms for molecule_type in types.values()):
        raise InputError(f"{path} holds no molecule. Give a GROMACS .itp or .top, or a LAMMPS data file.")
    wanted = wanted or (next(iter(types)) if len(types) == 1 else own_name)
    if wanted not in types or not types[wanted].atoms:
        raise InputError(f"{path} has no moleculetype '{wanted}'. Choose one with name. {suggestion(wanted, types)}")
    molecule = types[wanted]
    _OF_A_MOLECULE.refuse_others(molecule.sections, f"{wanted} in {path}", "Remove it, or write it with bonds.")
    unread = [*account.Parts(_OF_A_MOLECULE.used).others(molecule.sections), *topology.missing]
    template = MoleculeTemplate(molecule.atoms, exclusions=molecule.exclusions, unread=unread)
    template.excluded_pairs, constraints = molecule.excluded_pairs(), []
    for term in molecule.bonded:
        along = [plain_name(molecule.atoms[number - 1].type) for number in term.atoms]
        name = names.of_term(
            "-".join([term.kind, *min(along, along[::-1])]), (term.section, term.function, term.parameters)
        )
        if term.section == "constraints" and name not in recipe.bonds:
            constraints.append(constraint_of(term))
        elif name in recipe.bonds or not _has_no_force(term):
            template.rows.setdefault(term.kind, {}).setdefault(name, []).append(term.atoms)
            template.forms[name] = stated_form(term, recipe.is_reduced)
    masses = [atom.mass or 0.0 for atom in molecule.atoms]
    template.parts = {
        "names": [plain_name(atom.name) for atom in molecule.atoms],
        "constraints": constraints,
        "virtual_sites": [stated_site(entry, masses) for entry in molecule.virtual_sites],
    }
    pairs = [entry for entry in molecule.entries if entry.section == "pairs"]
    if recipe.pairs or recipe.solvent:
        template.parts["listed_pairs"] = [listed_pair_of(entry, molecule, topology.tables) for entry in pairs]
    elif pairs:  # a lone molecule feels no pair forces
        template.unread.append("[ pairs ]")
    return template


def _has_no_force(term: MoleculeEntry) -> bool:
    return term.section == "bonds" and (term.function == _CONNECTION or term.parameters[1:2] == (0.0,))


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
