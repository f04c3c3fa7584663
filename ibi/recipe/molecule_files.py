"""Molecules that a recipe takes from a GROMACS topology or a LAMMPS data file, written out as if they were typed."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ibi.core.errors import InputError, suggestion
from ibi.core.geometry import BONDED, Kind
from ibi.formats import account
from ibi.formats.topologies.gromacs import Atom, read_force_field
from ibi.formats.yaml_file import Document
from ibi.inputs.schema import Context, validated
from ibi.recipe.loading import Loaded
from ibi.recipe.molecule_templates import MoleculeTemplate, NamesInUse, plain_name, read_template
from ibi.recipe.schema import Recipe, Term
from ibi.system.beads import Bead, Molecule
from ibi.system.composition import excluded_in

_FURTHEST_EXCLUSION = 10  # in bonds
_COUNTED = ("constraints", "virtual_sites", "listed_pairs")


def with_molecule_files(loaded: Loaded) -> Loaded:
    """The recipe wins over the file: a term or a bead type that it lists is left as it is."""
    recipe, names, templates = (
        _with_the_solvent(loaded),
        NamesInUse(set(loaded.recipe.beads)),
        dict[str, MoleculeTemplate](),
    )
    for name, molecule in list(recipe.molecules.items()):
        if molecule.file is None:
            continue
        with loaded.at(*(("molecules", name, "file") if name in loaded.recipe.molecules else ("solvent",))):
            template = templates[name] = read_template(molecule.file, molecule.name, name, recipe, names)
            recipe = _with_molecule(recipe, name, template, names)
    if "exclusions" not in recipe.model_fields_set:
        recipe = _with_exclusions(recipe, templates, loaded.recipe)
    return replace(loaded, recipe=recipe)


def _with_the_solvent(loaded: Loaded) -> Recipe:
    """As one more molecule from a file."""
    recipe, solvent = loaded.recipe, loaded.recipe.solvent
    if solvent is None or solvent.molecule in recipe.molecules:
        return recipe
    with loaded.at("solvent"):
        known = read_force_field(solvent.files).types
        if solvent.molecule not in known:
            hint = suggestion(solvent.molecule, known) if known else "Add the file that has it."
            raise InputError(f"its files have no moleculetype {solvent.molecule}. {hint}")
    molecule = Molecule.model_construct(file=solvent.files[-1], name=solvent.molecule)
    return recipe.model_copy(update={"molecules": {**recipe.molecules, solvent.molecule: molecule}})


def _with_molecule(recipe: Recipe, name: str, template: MoleculeTemplate, names: NamesInUse) -> Recipe:
    molecule, atoms, parts = recipe.molecules[name], template.atoms, dict(template.parts)
    assert molecule.file
    sites = {site["bead"] for site in parts.get("virtual_sites", ())}
    if recipe.solvent:  # its types are the force field's, whatever their charges
        parts["charges"] = [atom.charge for atom in atoms]
        atoms = [replace(atom, charge=0.0) for atom in atoms]
    types, beads = _bead_types(atoms, sites, recipe.beads, molecule.file, names)
    masses = [
        beads[kind].mass if kind in names.stated or not atom.mass else atom.mass
        for kind, atom in zip(types, atoms, strict=True)
    ]
    parts["masses"] = masses if masses != [beads[kind].mass for kind in types] else []
    changes: dict[str, Any] = {"beads": beads}
    for kind, terms in template.rows.items():
        changes[f"{kind}s"] = _entries(getattr(recipe, f"{kind}s"), terms, template, kind, recipe.is_reduced)
    given = {"beads": types, **{f"{kind}s": rows for kind, rows in template.rows.items()}, **parts}
    shape = validated(Molecule, Document(given, molecule.file.name), Context(in_python=True))
    from_file = {key: getattr(molecule, key) or getattr(shape, key) for key in given}
    changes["molecules"] = recipe.molecules | {
        name: molecule.model_copy(update={**from_file, "file": None, "name": None})
    }

    charge = sum(parts.get("charges") or [beads[bead].charge for bead in types])
    beads_read = f"{name} is {account.listed(types, most=12)}, with a charge of {charge:z.3g}"
    terms_read = account.listed(term for rows in template.rows.values() for term in rows)
    counted = (f"{key.replace('_', ' ')}: {len(parts[key])}" for key in _COUNTED if parts.get(key))
    account.record(molecule.file, beads_read, terms_read, *counted, unread=template.unread)
    return recipe.model_copy(update=changes)


def _with_exclusions(recipe: Recipe, templates: dict[str, MoleculeTemplate], stated: Recipe) -> Recipe:
    """One range for all, if that leaves out just the pairs that each file does. Otherwise each lists its own."""
    templates = {
        name: template
        for name, template in templates.items()
        if template.exclusions is not None and recipe.molecules[name].excluded_pairs is None
    }

    def is_right(name: str, reach: int) -> bool:
        return excluded_in(recipe.molecules[name], reach) == templates[name].excluded_pairs

    has_typed = any(molecule.file is None for molecule in stated.molecules.values())
    ranges = sorted({template.exclusions or 0 for template in templates.values()}, reverse=True)
    for reach in [*ranges, *range(_FURTHEST_EXCLUSION + 1)] if templates and not (recipe.solvent and has_typed) else ():
        if not (recipe.pairs or recipe.solvent) or all(is_right(name, reach) for name in templates):
            return recipe.model_copy(update={"exclusions": max(reach, 0)})
    molecules = dict(recipe.molecules)
    for name, template in templates.items():
        if not is_right(name, recipe.exclusions):
            listed = [(i + 1, j + 1) for i, j in sorted(template.excluded_pairs)]
            molecules[name] = molecules[name].model_copy(update={"excluded_pairs": listed})
            file = stated.molecules[name].file if name in stated.molecules else None
            account.record(file or name, f"{name} keeps its own exclusions, with nrexcl {template.exclusions}")
    return recipe.model_copy(update={"molecules": molecules})


def _bead_types(
    atoms: list[Atom], sites: set[int], stated: dict[str, Bead], path: Path, known: NamesInUse
) -> tuple[list[str], dict[str, Bead]]:
    """A type has one charge, so an atom with another gets a type of its own, named after it."""
    beads, names = dict(stated), [known.of_type(atom) for atom in atoms]
    any_mass = max(atom.mass or 0.0 for atom in atoms) or 1.0  # for a type that only virtual sites have
    for number in sorted(range(1, len(atoms) + 1), key=sites.__contains__):
        atom, name = atoms[number - 1], names[number - 1]
        base = plain_name(atom.type)
        if name not in beads:
            mass = atom.mass or (beads[base].mass if base in beads else any_mass * (number in sites))
            if not mass:
                raise InputError(
                    f"{path} gives no mass for the type {name}. Add it under beads, like {{{name}: {{mass: 72}}}}."
                )
            beads[name] = Bead(mass=mass, charge=atom.charge)
        elif name in stated and "charge" not in stated[name].model_fields_set:
            beads[name] = stated[name].model_copy(update={"charge": atom.charge})
    return names, beads


def _entries(
    stated: dict[str, Term], terms: dict[str, list[list[int]]], template: MoleculeTemplate, kind: Kind, reduced: bool
) -> dict[str, Term]:
    """A term that the recipe does not list is held at the file's parameters."""
    assert kind in BONDED
    if missing := [name for name in terms if name not in stated and not template.forms.get(name)]:
        listed = ", ".join(f"{name} (beads {' '.join(map(str, terms[name][0]))})" for name in missing[:12])
        raise InputError(f"its {kind}s {listed} need a target or fixed. Add each under the top-level {kind}s.")
    context = Context(reduced=reduced)
    held = {n: Term.model_validate({"fixed": template.forms[n]}, context=context) for n in terms if n not in stated}
    return {**stated, **held}
