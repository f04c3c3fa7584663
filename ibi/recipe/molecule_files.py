"""Molecules that a recipe takes from a GROMACS topology or a LAMMPS data file, written out as if they were typed."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.errors import InputError, suggestion
from ibi.core.exclusions import Exclusions
from ibi.core.geometry import BONDED, Kind
from ibi.exports.gromacs_forms import stated_form
from ibi.formats import account
from ibi.formats.text import require_file
from ibi.formats.topologies.gromacs import Atom, read_gromacs_topology
from ibi.inputs.schema import Context
from ibi.recipe.loading import Loaded
from ibi.recipe.schema import Recipe, Term
from ibi.system.beads import Bead, Molecule

_LAMMPS_SECTIONS: dict[str, Kind] = {
    "Bonds": "bond",
    "Angles": "angle",
    "Dihedrals": "dihedral",
    "Impropers": "dihedral",
}
_BEAD_SECTIONS = account.Parts(used=r"\[ (?:atoms|bonds|constraints|angles|dihedrals) \]")
# A restraint is no part of a model. Without pair potentials, it does not matter which beads would feel them.
_BESIDE_PAIRS = account.Parts(_BEAD_SECTIONS.used + r"|\[ exclusions \]", harmless=r"\[ position_restraints \]")
_WITHOUT_PAIRS = account.Parts(_BESIDE_PAIRS.used, harmless=r"\[ (?:position_restraints|pairs) \]")
_FURTHEST_EXCLUSION = 10  # in bonds


@dataclass
class _Template:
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
class _Names:
    """What the molecules so far call their bead types and terms. Another charge or other parameters get a new name."""

    types: dict[str, dict[float, str]] = field(default_factory=dict)  # by the file's type, and then by charge
    terms: dict[str, list[Any]] = field(default_factory=dict)  # the variants of each kind and its bead types

    def of_type(self, atom: Atom) -> str:
        base = _plain(atom.type)
        by_charge = self.types.setdefault(base, {})
        name = f"{base}_{_plain(atom.name)}" if by_charge else base
        if name in by_charge.values():
            name = f"{name}_{len(by_charge)}"
        return by_charge.setdefault(atom.charge, name)

    def of_term(self, stem: str, variant: Any) -> str:
        known = self.terms.setdefault(stem, [])
        if variant not in known:
            known.append(variant)
        return f"{stem}.{known.index(variant) + 1}" if known.index(variant) else stem


def with_molecule_files(loaded: Loaded) -> Loaded:
    """The recipe wins over the file: a term or a bead type that it lists is left as it is."""
    recipe, names, ranges = loaded.recipe, _Names(), dict[str, _Template]()
    for name, molecule in loaded.recipe.molecules.items():
        if molecule.file is None:
            continue
        with loaded.at("molecules", name, "file"):
            template = ranges[name] = _read(molecule.file, molecule.name, name, recipe, names)
            types, beads = _bead_types(template.atoms, recipe.beads, molecule.file, names)
            changes: dict[str, Any] = {"beads": beads}
            for kind, terms in template.rows.items():
                changes[f"{kind}s"] = _entries(getattr(recipe, f"{kind}s"), terms, template, kind, recipe.is_reduced)
        shape = Molecule.model_validate({"beads": types, **{f"{kind}s": rows for kind, rows in template.rows.items()}})
        from_file = {key: getattr(shape, key) for key in ("beads", "bonds", "angles", "dihedrals")}
        changes["molecules"] = {
            **recipe.molecules,
            name: molecule.model_copy(update={**from_file, "file": None, "name": None}),
        }
        recipe = recipe.model_copy(update=changes)
        charge = sum(beads[bead].charge for bead in types)
        terms_read = account.listed(term for rows in template.rows.values() for term in rows)
        beads_read = f"{name} is {account.listed(types, most=12)}, with a charge of {charge:z.3g}"
        account.record(molecule.file, beads_read, terms_read, unread=template.unread)
    if "exclusions" not in recipe.model_fields_set:
        with loaded.at("molecules"):
            recipe = recipe.model_copy(update=_shared_exclusions(ranges, bool(recipe.pairs)))
    return replace(loaded, recipe=recipe)


def _shared_exclusions(templates: dict[str, _Template], matter: bool) -> dict[str, int]:
    """One range holds for all molecules. It must leave out, in each, just the pairs that its file does."""
    stated = {name: template.exclusions for name, template in templates.items() if template.exclusions is not None}
    if not stated:
        return {}
    excluded = {name: templates[name].within(own) | templates[name].listed_exclusions for name, own in stated.items()}
    for shared in [*sorted(set(stated.values()), reverse=True), *range(_FURTHEST_EXCLUSION + 1)]:
        if not matter or all(templates[name].within(shared) == pairs for name, pairs in excluded.items()):
            return {"exclusions": shared}
    ranges = account.listed(
        f"nrexcl is {own} for {name}" + ", with [ exclusions ]" * bool(templates[name].listed_exclusions)
        for name, own in stated.items()
    )
    raise InputError(
        f"one range of exclusions holds for all, and none does what their files say: {ranges}. State exclusions."
    )


def _read(path: Path, wanted: str | None, own_name: str, recipe: Recipe, names: _Names) -> _Template:
    from ibi.formats.trajectories.detection import trajectory_format

    require_file(path)
    if trajectory_format(path) == "DATA":
        return _from_lammps(path, wanted)
    return _from_gromacs(path, wanted, own_name, recipe, names)


def _from_gromacs(path: Path, wanted: str | None, own_name: str, recipe: Recipe, names: _Names) -> _Template:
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
    template = _Template(molecule.atoms, exclusions=molecule.exclusions, unread=unread)
    for first, *others in (entry.atoms for entry in molecule.entries if entry.section == "exclusions"):
        template.listed_exclusions |= {
            (min(first, other) - 1, max(first, other) - 1) for other in others if other != first
        }
    for term in molecule.bonded:
        along = [_plain(molecule.atoms[number - 1].type) for number in term.atoms]
        name = names.of_term(
            "-".join([term.kind, *min(along, along[::-1])]), (term.section, term.function, term.parameters)
        )
        template.rows.setdefault(term.kind, {}).setdefault(name, []).append(term.atoms)
        template.forms[name] = stated_form(term, recipe.is_reduced)
    return template


def _from_lammps(path: Path, wanted: str | None) -> _Template:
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
    template = _Template(
        [
            Atom(data.names.get(kind, kind), str(number), float(charges[atom]), data.masses.get(kind))
            for number, (atom, kind) in enumerate(zip(atoms, data.types[atoms].tolist(), strict=True), 1)
        ]
    )
    for section, (types, members) in data.terms.items():
        for k in np.flatnonzero(np.isin(members, atoms).all(axis=1)):
            section_rows = template.rows.setdefault(_LAMMPS_SECTIONS[section], {})
            name = f"{section[:-1].lower()}-{_plain(types[k])}"
            section_rows.setdefault(name, []).append((np.searchsorted(atoms, members[k]) + 1).tolist())
    template.unread = data.unread
    return template


def _plain(name: str) -> str:
    return re.sub(r"^\W|[^\w+.-]", "_", name)[:12]


def _bead_types(
    atoms: list[Atom], stated: dict[str, Bead], path: Path, known: _Names
) -> tuple[list[str], dict[str, Bead]]:
    """A type has one charge, so an atom with another gets a type of its own, named after it."""
    beads, names = dict(stated), []
    for atom in atoms:
        base, name = _plain(atom.type), known.of_type(atom)
        if name not in beads:
            if not (mass := atom.mass or (beads[base].mass if base in beads else None)):
                raise InputError(
                    f"{path} gives no mass for the type {name}. Add it under beads, like {{{name}: {{mass: 72}}}}."
                )
            beads[name] = Bead(mass=mass, charge=atom.charge)
        elif name in stated and "charge" not in stated[name].model_fields_set:
            beads[name] = stated[name].model_copy(update={"charge": atom.charge})
        names.append(name)
    return names, beads


def _entries(
    stated: dict[str, Term], terms: dict[str, list[list[int]]], template: _Template, kind: Kind, reduced: bool
) -> dict[str, Term]:
    """A term that the recipe does not list is held at the file's parameters."""
    assert kind in BONDED
    if missing := [name for name in terms if name not in stated and not template.forms.get(name)]:
        listed = ", ".join(f"{name} (beads {' '.join(map(str, terms[name][0]))})" for name in missing[:12])
        raise InputError(f"its {kind}s {listed} need a target or fixed. Add each under the top-level {kind}s.")
    context = Context(reduced=reduced)
    held = {n: Term.model_validate({"fixed": template.forms[n]}, context=context) for n in terms if n not in stated}
    return {**stated, **held}
