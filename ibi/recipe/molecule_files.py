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
from ibi.formats.engines.gromacs_topology import Atom, read_gromacs_topology
from ibi.formats.text import require_file
from ibi.inputs.schema import Context
from ibi.recipe.loading import Loaded
from ibi.recipe.schema import Term
from ibi.system.beads import Bead, Molecule

_LAMMPS_SECTIONS: dict[str, Kind] = {
    "Bonds": "bond",
    "Angles": "angle",
    "Dihedrals": "dihedral",
    "Impropers": "dihedral",
}
_UNSUPPORTED = ("virtual_sites", "settles", "cmap", "polarization")  # the molecule would be another without them


@dataclass
class _Template:
    atoms: list[Atom]
    rows: dict[Kind, dict[str, list[list[int]]]] = field(default_factory=dict)
    forms: dict[str, dict[str, Any] | None] = field(default_factory=dict)  # that the file gives each term
    exclusions: int | None = None


def with_molecule_files(loaded: Loaded) -> Loaded:
    """The recipe wins over the file: a term or a bead type that it lists is left as it is."""
    recipe = loaded.recipe
    for name, molecule in loaded.recipe.molecules.items():
        if molecule.file is None:
            continue
        with loaded.at("molecules", name, "file"):
            template = _read(molecule.file, molecule.name, name, recipe.is_reduced)
            types, beads = _bead_types(template.atoms, recipe.beads, molecule.file)
            changes: dict[str, Any] = {"beads": beads}
            for kind, terms in template.rows.items():
                changes[f"{kind}s"] = _entries(getattr(recipe, f"{kind}s"), terms, template, kind, recipe.is_reduced)
        shape = Molecule.model_validate({"beads": types, **{f"{kind}s": rows for kind, rows in template.rows.items()}})
        from_file = {key: getattr(shape, key) for key in ("beads", "bonds", "angles", "dihedrals")}
        changes["molecules"] = {
            **recipe.molecules,
            name: molecule.model_copy(update={**from_file, "file": None, "name": None}),
        }
        if template.exclusions is not None and "exclusions" not in recipe.model_fields_set:
            changes["exclusions"] = template.exclusions
        recipe = recipe.model_copy(update=changes)
    return replace(loaded, recipe=recipe)


def _read(path: Path, wanted: str | None, own_name: str, reduced: bool) -> _Template:
    from ibi.formats.trajectories.detection import trajectory_format

    require_file(path)
    return (
        _from_lammps(path, wanted)
        if trajectory_format(path) == "DATA"
        else _from_gromacs(path, wanted, own_name, reduced)
    )


def _from_gromacs(path: Path, wanted: str | None, own_name: str, reduced: bool) -> _Template:
    """Terms are named by their kind and bead types; those that differ only in their parameters get .2, .3 and so on."""
    types = read_gromacs_topology(path).types
    if not any(molecule_type.atoms for molecule_type in types.values()):
        raise InputError(f"{path} holds no molecule. Give a GROMACS .itp or .top, or a LAMMPS data file.")
    wanted = wanted or (next(iter(types)) if len(types) == 1 else own_name)
    if wanted not in types or not types[wanted].atoms:
        raise InputError(f"{path} has no moleculetype '{wanted}'. Choose one with name. {suggestion(wanted, types)}")
    molecule = types[wanted]
    if unsupported := [section for section in molecule.ignored if any(word in section for word in _UNSUPPORTED)]:
        raise InputError(f"{wanted} in {path} has {unsupported[0]}, which beads here cannot. Write it with bonds.")
    template, variants = _Template(molecule.atoms, exclusions=molecule.exclusions), dict[str, list[Any]]()
    for term in molecule.bonded:
        along = [_plain(molecule.atoms[number - 1].type) for number in term.atoms]
        stem = "-".join([term.kind, *min(along, along[::-1])])
        known, variant = variants.setdefault(stem, []), (term.function, term.parameters)
        known += [] if variant in known else [variant]
        name = f"{stem}.{known.index(variant) + 1}" if known.index(variant) else stem
        template.rows.setdefault(term.kind, {}).setdefault(name, []).append(term.atoms)
        template.forms[name] = stated_form(term.kind, term.function, term.parameters, reduced)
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
            section_rows.setdefault(f"{section[:-1].lower()}-{_plain(types[k])}", []).append(
                (np.searchsorted(atoms, members[k]) + 1).tolist()
            )
    return template


def _plain(name: str) -> str:
    return re.sub(r"^\W|[^\w+.-]", "_", name)[:12]


def _bead_types(atoms: list[Atom], stated: dict[str, Bead], path: Path) -> tuple[list[str], dict[str, Bead]]:
    """A type has one charge, so an atom with another gets a type of its own, named after it."""
    beads, names, charges = dict(stated), [], dict[str, dict[float, str]]()
    for atom in atoms:
        base = _plain(atom.type)
        by_charge = charges.setdefault(base, {})
        name = by_charge.setdefault(atom.charge, f"{base}_{_plain(atom.name)}" if by_charge else base)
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
