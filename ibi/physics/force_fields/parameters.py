"""From the parameters that a user frees to the force field's interaction."""

from xml.etree import ElementTree

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Mask
from ibi.core.errors import InputError, suggestion
from ibi.formats.yaml_file import Document
from ibi.physics.force_fields.atom_parameters import OF_ATOMS, FreedAtoms, named_atoms
from ibi.physics.force_fields.building import rebuilt
from ibi.physics.force_fields.edits import SiteEdit, XmlEdit
from ibi.physics.force_fields.free_numbers import FreeNumber
from ibi.physics.force_fields.geometry import freed_geometry, freed_site
from ibi.physics.force_fields.interaction import ForceFieldInteraction
from ibi.physics.force_fields.kinds import AtomParameter, ForceFieldParameters, PairForm
from ibi.physics.force_fields.liquid import Liquid
from ibi.physics.force_fields.pair_forms import replaced_pair
from ibi.physics.thermodynamics.properties import READINGS
from ibi.system.beads import readings_of
from ibi.system.force_field_text import EditableForceField, GromacsForceField, XmlForceField, merged_xml, xml_text
from ibi.system.particles import AtomisticModel, Model


def force_field_interaction(
    stated: ForceFieldParameters, liquid: Liquid, model: Model, origin: Document
) -> ForceFieldInteraction:
    assert isinstance(model, AtomisticModel)
    with origin.at("parameters"):
        field = _editable(liquid)
    atoms = FreedAtoms.of(stated, liquid, field, origin)
    edits, numbers = _edits(stated, liquid, field, model.kt, origin)
    free = [*atoms.numbers, *numbers]
    if not 0 < len(free) <= limits.FORCE_FIELD_PARAMETERS:
        message = f"frees {len(free)} parameters; the limit is {limits.FORCE_FIELD_PARAMETERS}. Select fewer."
        raise origin.error(("parameters",), message if free else "frees nothing. Give one number a start, in braces.")
    interaction = ForceFieldInteraction(
        READINGS,
        tuple(number.block for number in free),
        None,
        original=field,
        types=atoms.types,
        given=np.array([number.original for number in free]),
        effects=np.pad(atoms.effects, ((0, 0), (0, 0), (0, len(numbers)))),
        charges=atoms.charges,
        edits=tuple(edits),
        scales=tuple(number.scales for number in free),
    )
    with origin.at("parameters"):
        base, *moved = (rebuilt(model, version) for version in interaction.at(interaction.given).versions)
    for number in (number for number, system in zip(free, moved, strict=True) if system == base):
        cause = ", since the force field lists each of its pairs apart" * (number in atoms.numbers)
        raise origin.error(
            ("parameters", number.key), f"its {number.block.label} changes nothing{cause}. Leave it out."
        )
    return interaction


def _editable(liquid: Liquid) -> EditableForceField:
    built = liquid.built
    if built.gromacs_text:
        return GromacsForceField(built.gromacs_text)
    if not built.force_fields:
        raise InputError(
            "need atom types and a mixing rule, which an Amber topology or a System no longer has. Give the model as "
            "forcefield, or as a GROMACS topology."
        )
    residues = {
        tuple(built.atom_types[a.index] for a in residue.atoms()) for residue in built.atoms.topology.residues()
    }
    return XmlForceField(xml_text(merged_xml(built.force_fields)), tuple(sorted(residues)))


def _edits(
    stated: ForceFieldParameters, liquid: Liquid, field: EditableForceField, kt: float, origin: Document
) -> tuple[list[XmlEdit], list[FreeNumber]]:
    edits, numbers, replaced = list[XmlEdit](), list[FreeNumber](), dict[frozenset[str], str]()
    for key, freed in stated.free.items():
        if not isinstance(freed, PairForm) and set(freed) <= set(OF_ATOMS):
            continue
        with origin.at("parameters", key):
            if not isinstance(field, XmlForceField):
                raise InputError(
                    "in a GROMACS topology only sigma, epsilon and charge can be fitted. Give the model as forcefield "
                    "or smiles."
                )
            root = ElementTree.fromstring(field.text)
            if isinstance(freed, PairForm):
                ends = _ends_of(key, liquid, replaced)
                edit, own = replaced_pair(key, ends, freed, root, kt)
                edits, numbers = [*edits, edit], numbers + own
                continue
            for kind in (kind for kind in freed if kind not in OF_ATOMS):
                moved, number = _freed_place(key, kind, freed[kind], liquid, root)
                edits, numbers = [*edits, moved], [*numbers, number]
    return sorted(edits, key=lambda edit: isinstance(edit, SiteEdit)), numbers


def _freed_place(
    key: str, kind: str, given: AtomParameter, liquid: Liquid, root: ElementTree.Element
) -> tuple[XmlEdit, FreeNumber]:
    if kind == "position":
        return freed_site(key, named_atoms(key, liquid), given, liquid.built, root)
    return freed_geometry(key, _joined_atoms(key, 2 if kind == "length" else 3, liquid), given, liquid.built, root)


def _joined_atoms(key: str, count: int, liquid: Liquid) -> list[Mask]:
    labels = liquid.built.labels()
    words = list(dict.fromkeys([*labels["elements"], *labels["types"], *labels["names"]]))
    readings = readings_of(key, count, words)
    if len(readings) != 1:
        example = "O-O" if count == 2 else "H-O-H"
        raise InputError(
            f"must be {count} elements, atom types or names joined by '-', like {example}. {suggestion(key, words)}"
        )
    return [named_atoms(word, liquid) for word in readings[0]]


def _ends_of(key: str, liquid: Liquid, replaced: dict[frozenset[str], str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The atom types of a pair. `replaced` holds the key of each pair of types so far, and is added to."""
    types, ends = np.array(liquid.built.atom_types), []
    for atoms in _joined_atoms(key, 2, liquid):
        ends.append(tuple(dict.fromkeys(types[atoms].tolist())))
        if not atoms[np.isin(types, ends[-1])].all():
            raise InputError("selects only some atoms of a type. Select all, or give them a type of their own.")
    for pair in {frozenset((first, second)) for first in ends[0] for second in ends[1]}:
        if replaced.setdefault(pair, key) != key:
            raise InputError(f"replaces a pair that {replaced[pair]} replaces too. Keep one.")
    return ends[0], ends[1]
