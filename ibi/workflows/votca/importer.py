"""`ibi init --from-votca`: a recipe from a VOTCA set-up."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ibi.core.errors import InputError
from ibi.core.units import BOLTZMANN
from ibi.exports.gromacs_forms import stated_form
from ibi.formats.text import require_file
from ibi.formats.topologies.gromacs import BEAD_SECTIONS, GromacsTopology, MoleculeEntry
from ibi.formats.yaml_file import yaml_text
from ibi.workflows.votca.force_matching import force_matching_recipe, is_force_matching
from ibi.workflows.votca.set_ups import SetUp, read_set_up
from ibi.workflows.votca.settings_file import beads_matching, number_at, path_from, read_xml, text_of

_TABULATED = (8, 9)  # function types of bonds; angles and dihedrals have only the first
_REPULSION = 6  # the column of a GROMACS table that C12 multiplies, where VOTCA puts the potential
_UPDATES_OF_THEIR_OWN = {"cibi", "kbibi"}  # post-updates that take the place of the usual one
_REPLACED = {
    "min": "the core is found from each target",
    "step": "bins follow from each target",
    "do_potential": "all potentials are updated together",
    "post_update": "the update is smooth and damped by itself",
    "post_add": "the update is smooth and damped by itself",
    "imc": "Newton's method regularises itself",
    "convergence_check": "see convergence in the recipe reference",
    "iterations_max": "see convergence in the recipe reference",
}
_CARRIED = (
    "name",
    "type1",
    "type2",
    "max",
    "inverse",
    "target",
    "p_target",
    "kBT",
    "method",
    "post_update_options",
)


@dataclass
class _Import:
    folder: Path
    destination: Path
    set_up: SetUp
    notes: list[str] = field(default_factory=list)

    @property
    def topology(self) -> GromacsTopology:
        return self.set_up.topology

    @property
    def bead_types(self) -> list[str]:
        return list(
            dict.fromkeys(atom.type for name in self.topology.counts for atom in self.topology.types[name].atoms)
        )

    def path(self, name: str) -> str:
        require_file(file := (self.folder / name).absolute())
        return path_from(file, self.destination)

    def count(self, bead: str) -> int:
        return sum(
            count * sum(atom.type == bead for atom in self.topology.types[name].atoms)
            for name, count in self.topology.counts.items()
        )

    def entry(self, element: Any, factor: float = 1.0, **target: Any) -> dict[str, Any]:
        """`factor` is the one that the topology gives the term's table."""
        name, table = text_of(element, "name"), None
        if (self.folder / f"{name}.pot.in").is_file():
            table = _table(self.path(f"{name}.pot.in"), target["unit"], factor * self.set_up.energy)
        entry: dict[str, Any] = {
            "target": {"file": self.path(text_of(element, "inverse/target") or f"{name}.dist.tgt"), **target}
        }
        updated_later = _UPDATES_OF_THEIR_OWN & set(text_of(element, "inverse/post_update").split())
        if set(text_of(element, "inverse/do_potential").split()) == {"0"} and not updated_later:
            if table:
                return {**entry, "fixed": table}
            self.notes.append(
                f"{name}: VOTCA never updates it, but there is no {name}.pot.in to hold it at, so it is fitted"
            )
        return {**entry, "start": table} if table else entry


def _table(file: str, unit: str, factor: float) -> dict[str, Any]:
    return {
        "file": file,
        "unit": unit,
        "energy_unit": "kJ/mol",
        **({} if abs(factor - 1) < 1e-4 else {"factor": factor}),
    }


def recipe_from_votca(settings: Path, destination: Path) -> tuple[str, list[str]]:
    """The text of a recipe that is to lie in `destination`, and what could not be carried over."""
    root = read_xml(settings)
    if root.find("non-bonded") is None and root.find("bonded") is None:
        raise InputError(f"{settings} has no <non-bonded> or <bonded> section. Give VOTCA's settings.xml.")
    recipe, notes = (force_matching_recipe if is_force_matching(root) else _iterative_recipe)(
        root, settings, destination
    )
    comments = "".join(f"#   {' '.join(note.split())}\n" for note in notes)
    return f"# From VOTCA's settings. Not carried over, or changed:\n{comments}{yaml_text(recipe)}", notes


def _iterative_recipe(root: Any, settings: Path, destination: Path) -> tuple[dict[str, Any], list[str]]:
    work = _Import(settings.parent, destination, set_up := read_set_up(root, settings))
    recipe: dict[str, Any] = {
        "temperature": f"{number_at(root, 'inverse/kBT', settings) * set_up.energy / BOLTZMANN:.6g} K"
    }
    species = _species(work, root)
    recipe |= {
        "density": f"{sum(map(work.count, species['beads'])) / set_up.volume:.7g} /nm^3",
        **species,
        "pairs": _pairs(work, root, settings, list(species["beads"])),
    }
    if not recipe["pairs"]:  # bonded terms are then fitted on the molecule alone
        recipe = {key: value for key, value in recipe.items() if key not in ("pairs", "density", "exclusions")}
    for element in root.iterfind("non-bonded"):
        if "pressure" in text_of(element, "inverse/post_update").split():
            recipe["pressure"] = f"{number_at(element, 'inverse/p_target', settings):g} bar"
    if (method := text_of(root, "inverse/method")) not in ("ibi", "imc"):
        work.notes.append(f"the method '{method}': only its targets are matched")
    work.notes.append("the update rule: auto is used; update: {method: ibi} gives the textbook one")
    work.notes.append(
        f"the box: a smaller one at the same density is built; 'structure: {work.path(set_up.structure)}' in place of "
        "density uses VOTCA's"
    )
    work.notes.append("each target is taken to come from a box of as many beads as the topology's, normalised by N²")
    work.notes += [f"the topology: {part}" for part in _unread(work.topology)] + _unused(root)
    return recipe, work.notes


def _unread(topology: GromacsTopology) -> list[str]:
    sections = (section for name in topology.counts for section in topology.types[name].sections)
    includes = (f'#include "{name}"' for name in topology.missing)
    return [*BEAD_SECTIONS.others([*topology.sections, *sections]), *includes]


def _species(work: _Import, root: Any) -> dict[str, Any]:
    """beads, and for molecules also their bonded terms and exclusions."""
    found: dict[str, Any] = {"beads": {}}
    topology, total = work.topology, sum(work.topology.counts.values())
    for name, count in topology.counts.items():
        molecule = topology.types[name]
        for atom in molecule.atoms:
            if atom.mass is None:
                raise InputError(f"The topology gives no mass for the type {atom.type}. Add it to its [ atoms ].")
            bead = found["beads"].setdefault(
                atom.type, {"mass": atom.mass, **({"charge": atom.charge} if atom.charge else {})}
            )
            if bead.get("charge", 0) != atom.charge:
                raise InputError(f"Atoms of the type {atom.type} differ in charge. Give each charge a type of its own.")
            if abs(bead["mass"] - atom.mass) > 1e-6:
                work.notes.append(
                    f"{atom.name} takes the mass of its type's first atom; structure does not depend on it"
                )
        share = {"fraction": round(count / total, 6)} if len(topology.counts) > 1 else {}
        if len(molecule.atoms) == 1:
            found["beads"][molecule.atoms[0].type] |= share
            continue
        entry: dict[str, Any] = {
            "beads": [atom.type for atom in molecule.atoms],
            **share,
        }
        found.setdefault("molecules", {})[name] = entry
        if found.setdefault("exclusions", molecule.exclusions) != molecule.exclusions:
            work.notes.append(f"nrexcl of {name}: one value, {found['exclusions']}, holds for all molecules")
        for bonded in molecule.bonded:
            term, definition = _bonded_term(work, root, bonded)
            terms = found.setdefault(f"{bonded.kind}s", {})
            term = term or next(
                (known for known, same in terms.items() if same == definition),
                f"{bonded.kind}{len(terms) + 1}",
            )
            if terms.setdefault(term, definition) != definition:
                raise InputError(f"The lines of {term} give its table different factors. Give each its own table.")
            entry.setdefault(f"{bonded.kind}s", {}).setdefault(term, []).append(bonded.atoms)
    return found


def _bonded_term(work: _Import, root: Any, bonded: MoleculeEntry) -> tuple[str | None, dict[str, Any]]:
    kind, values = bonded.kind, bonded.parameters
    unit = work.set_up.length_name if kind == "bond" else "rad"
    if (
        values
        and bonded.section != "constraints"
        and bonded.function in (_TABULATED if kind == "bond" else _TABULATED[:1])
    ):
        own, factor = work.set_up.tables.get((kind, int(values[0]))), [*values, 1.0][1]
        table = own or f"table_{kind[0]}{values[0]:.0f}.xvg"
        for element in root.iterfind("bonded"):
            if text_of(element, f"inverse/{'lammps' if own else 'gromacs'}/table") == table:
                return text_of(element, "name"), work.entry(element, factor, unit=unit)
        if own:
            raise InputError(f"No <bonded> section writes {table}. Add one, or write the recipe by hand.")
        return None, {"fixed": {**_table(work.path(table), "nm" if kind == "bond" else "deg", factor), "column": 2}}
    if form := stated_form(bonded):
        return None, {"fixed": form}
    raise InputError(
        f"The {kind} {bonded.atoms} has function type {bonded.function}, or no parameters on its line. Tabulate "
        "it, or make it harmonic."
    )


def _pairs(work: _Import, root: Any, settings: Path, beads: list[str]) -> dict[str, Any]:
    atoms = [atom for name in work.topology.counts for atom in work.topology.types[name].atoms]

    named = [(atom.name, atom.type) for atom in atoms]
    pairs = {}
    for element in root.iterfind("non-bonded"):
        listed = work.set_up.pair_types.get(text_of(element, "inverse/lammps/table"), ("", ""))
        a, b = (
            listed
            if set(listed) <= set(beads)
            else (beads_matching(element, f"type{k}", beads, settings, named) for k in (1, 2))
        )
        entry = work.entry(
            element, unit=work.set_up.length_name, count=[work.count(a), work.count(b)], normalisation="density"
        )
        pairs[f"{a}-{b}"] = {**entry, "cutoff": f"{number_at(element, 'max', settings) * work.set_up.length:g} nm"}
    for a, b in itertools.combinations_with_replacement(beads, 2):
        if f"{a}-{b}" not in pairs and f"{b}-{a}" not in pairs:
            pairs[f"{a}-{b}"] = _held_pair(work, a, b)
    return {} if all(pair.get("fixed") == "none" for pair in pairs.values()) else pairs


def _held_pair(work: _Import, first: str, second: str) -> dict[str, Any]:
    """A pair that the settings do not fit keeps the potential that GROMACS gives it, as in a set-up made in stages."""
    set_up, tables, name = work.set_up, work.topology.tables, f"{first}-{second}"
    has_types = tables.defaults and {first, second} <= tables.atoms.keys()
    c6, c12 = tables.powers(first, second) if has_types else (0.0, 0.0)
    cutoff = {"cutoff": f"{set_up.cutoff:g} nm"}
    if table := set_up.pair_tables.get(frozenset((first, second))):
        if not (work.folder / table).is_file():
            raise InputError(
                f"{name} is not in the settings, and its table {table} is not beside them. Add one of them."
            )
        work.notes.append(f"{name} is not in the settings, and is held at {table}")
        return {"fixed": {**_table(work.path(table), "nm", c12 if has_types else 1.0), "column": _REPULSION}, **cutoff}
    if strangers := {group for pair in set_up.pair_tables for group in pair} - set(work.bead_types):
        raise InputError(
            f"{name} is not in the settings, and the energy group {min(strangers)} is no bead type, so its table is "
            "not known. Name the groups as the types, or write the recipe by hand."
        )
    if c6 > 0 and c12 > 0 and not set_up.is_tabulated:
        work.notes.append(f"{name} is not in the settings, and is held at the topology's Lennard-Jones")
        parameters = {"epsilon": f"{c6**2 / c12 / 4:.7g} kJ/mol", "sigma": f"{(c12 / c6) ** (1 / 6):.7g} nm"}
        return {"fixed": {"form": "lennard-jones", "parameters": parameters}, **cutoff}
    work.notes.append(f"{name} is not in the settings, so these beads do not interact: give its potential under fixed")
    return {"fixed": "none"}


def _unused(root: Any) -> list[str]:
    elements = (child for path in ("*/*", "*/inverse/*") for child in root.iterfind(path))
    tags = dict.fromkeys(
        child.tag for child in elements if child.tag not in _CARRIED and (len(child) or (child.text or "").strip())
    )
    others = ", ".join(f"<{tag}>" for tag in tags if tag not in _REPLACED)
    return [f"<{tag}>: {_REPLACED[tag]}" for tag in tags if tag in _REPLACED] + (
        [f"{others}: not used; ibi runs its own simulations"] if others else []
    )
