"""Molecules that a recipe takes from a GROMACS topology or a LAMMPS data file, written out as if they were typed."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ibi.core.errors import InputError
from ibi.core.geometry import BONDED, Kind
from ibi.formats import account
from ibi.formats.topologies.gromacs import Atom
from ibi.inputs.schema import Context
from ibi.recipe.loading import Loaded
from ibi.recipe.molecule_templates import MoleculeTemplate, NamesInUse, plain_name, read_template
from ibi.recipe.schema import Term
from ibi.system.beads import Bead, Molecule

_FURTHEST_EXCLUSION = 10  # in bonds


def with_molecule_files(loaded: Loaded) -> Loaded:
    """The recipe wins over the file: a term or a bead type that it lists is left as it is."""
    recipe, names, ranges = loaded.recipe, NamesInUse(), dict[str, MoleculeTemplate]()
    for name, molecule in loaded.recipe.molecules.items():
        if molecule.file is None:
            continue
        with loaded.at("molecules", name, "file"):
            template = ranges[name] = read_template(molecule.file, molecule.name, name, recipe, names)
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


def _shared_exclusions(templates: dict[str, MoleculeTemplate], matter: bool) -> dict[str, int]:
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


def _bead_types(
    atoms: list[Atom], stated: dict[str, Bead], path: Path, known: NamesInUse
) -> tuple[list[str], dict[str, Bead]]:
    """A type has one charge, so an atom with another gets a type of its own, named after it."""
    beads, names = dict(stated), []
    for atom in atoms:
        base, name = plain_name(atom.type), known.of_type(atom)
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
