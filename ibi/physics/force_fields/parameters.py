"""From the parameters that a user frees to the force field's interaction."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ibi.core import limits, units
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.formats.yaml_file import Document
from ibi.physics.force_fields.building import rebuilt
from ibi.physics.force_fields.interaction import ForceFieldInteraction
from ibi.physics.force_fields.kinds import AtomParameter, ForceFieldParameters
from ibi.physics.force_fields.liquid import Liquid
from ibi.physics.thermodynamics.properties import READINGS
from ibi.protocols.parameters import ParameterBlock
from ibi.system.force_field_text import EditableForceField, GromacsForceField, XmlForceField, merged_xml, xml_text
from ibi.system.particles import AtomisticModel, Model

_KINDS = ("sigma", "epsilon", "charge")
_DIMENSIONS = {"sigma": "length", "epsilon": "energy"}
# About the start, in ln σ, ln ε and charge: as far as force fields of one molecule differ, and well past that.
_PRIORS = {"sigma": 0.1, "epsilon": math.log(2), "charge": 0.2}
_RANGES = {"sigma": math.log(1.4), "epsilon": math.log(50), "charge": 1.0}


@dataclass(frozen=True)
class _Free:
    key: str  # the recipe's
    owner: str  # what the summary calls its atoms
    atom_type: str
    kind: str
    given: AtomParameter


def force_field_interaction(
    stated: ForceFieldParameters, liquid: Liquid, model: Model, origin: Document
) -> ForceFieldInteraction:
    assert isinstance(model, AtomisticModel)
    with origin.at("parameters"):
        field, types = _editable(liquid), np.array(liquid.built.atom_types)
    free, charges = _free_parameters(stated, liquid, origin), liquid.built.charges
    names = list(dict.fromkeys(types.tolist()))
    counts = np.array([[np.sum(types[each[0]] == name) for name in names] for each in liquid.molecules.layouts], float)
    listed = [names.index(each.atom_type) for each in free if each.kind == "charge"]
    shifts = _neutral_shifts(counts, listed, np.array([charges[types == name].any() for name in names]))
    if listed and not shifts:
        raise origin.error(
            ("parameters",), "no charge can move while every molecule keeps its own. List a second atom."
        )
    free = [each for each in free if each.kind != "charge" or names.index(each.atom_type) in shifts]
    effects, given, blocks = np.zeros((len(names), len(_KINDS), len(free))), [], []
    for k, each in enumerate(free):
        row = names.index(each.atom_type)
        with origin.at("parameters", each.key):
            if each.kind == "charge":
                effects[:, -1, k], value = shifts[row], float(charges[types == each.atom_type].mean())
            else:
                effects[row, _KINDS.index(each.kind), k], value = 1.0, _logarithm(field, each)
            given.append(value)
            blocks.append(_block(each, value))
    of_types = tuple(names), np.array(given), effects, np.array([charges[types == name].mean() for name in names])
    interaction = ForceFieldInteraction(READINGS, tuple(blocks), None, field, *of_types)
    with origin.at("parameters"):
        base, *moved = (rebuilt(model, version) for version in interaction.at(interaction.given).versions)
    for each in (each for each, system in zip(free, moved, strict=True) if system == base):
        raise origin.error(
            ("parameters", each.key),
            f"its {each.kind} changes nothing, since the force field lists each of its pairs apart. Leave it out.",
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


def _free_parameters(stated: ForceFieldParameters, liquid: Liquid, origin: Document) -> list[_Free]:
    """A key is an element, an atom type, an atom name or a selection. Each type that it covers is fitted apart."""
    types, elements = np.array(liquid.built.atom_types), np.array(liquid.built.labels()["elements"])
    free: list[_Free] = []
    for key, kinds in stated.free.items():
        with origin.at("parameters", key):
            named = next((labels == key for labels in (elements, types) if key in labels), None)
            chosen = np.isin(np.arange(len(types)), liquid.topology.select(key)) if named is None else named
            type_names = list(dict.fromkeys(types[chosen].tolist()))
            for name in (name for name in type_names if not chosen[types == name].all()):
                raise InputError(
                    f"selects only some atoms of the type {name}. Select all, or give them a type of their own."
                )
            for name, (kind, given) in itertools.product(type_names, kinds.items()):
                if twin := next(
                    (earlier.key for earlier in free if (earlier.atom_type, earlier.kind) == (name, kind)), None
                ):
                    raise InputError(f"frees the {kind} of the type {name}, as {twin} does. Keep one.")
                free.append(_Free(key, key if len(type_names) == 1 else f"{key} ({name})", name, kind, given))
    if len(free) > limits.FORCE_FIELD_PARAMETERS:
        raise origin.error(
            ("parameters",),
            f"frees {len(free)} parameters; the limit is {limits.FORCE_FIELD_PARAMETERS}. Select fewer.",
        )
    return free


def _neutral_shifts(counts: Floats, listed: Sequence[int], charged: Floats) -> dict[int, Floats]:
    """For each listed type whose charge is free, the shift of every type's charge (types,) when its own rises by 1.

    `counts` is (species, types). The other charged atoms share the opposite charge evenly. Where they cannot take it,
    the last listed types follow in their place.
    """
    free = list(listed)
    while free:
        follows = (charged | np.isin(np.arange(len(charged)), listed)) & ~np.isin(np.arange(len(charged)), free)
        root = follows / np.sqrt(counts.sum(axis=0))
        shifts = np.eye(len(charged))[:, free] - root[:, None] * np.linalg.pinv(counts * root) @ counts[:, free]
        if not (stuck := np.flatnonzero(np.abs(counts @ shifts).max(axis=0) > 1e-9)).size:
            return dict(zip(free, np.where(np.abs(shifts) > 1e-12, shifts, 0.0).T, strict=True))
        free.pop(stuck[-1])
    return {}


def _logarithm(field: EditableForceField, free: _Free) -> float:
    sigma, epsilon = field.lennard_jones(free.atom_type)
    if not (sigma > 0 and epsilon > 0):
        raise InputError(
            f"the type {free.atom_type} has no Lennard-Jones term, so its {free.kind} cannot be fitted. Give it a "
            "small one in the force field, or list only its charge."
        )
    return math.log(sigma if free.kind == "sigma" else epsilon)


def _block(free: _Free, own: float) -> ParameterBlock:
    kind, given, is_logarithm = free.kind, free.given, free.kind in _DIMENSIONS

    def read(text: str, must_be_positive: bool) -> float:
        number, unit = units.split_quantity(text)
        if not is_logarithm and unit not in ("", "e"):
            raise InputError(f"a charge is a bare number, in elementary charges; got '{text}'.")
        if must_be_positive and number <= 0:
            raise InputError(f"'{text}' must be above 0.")
        return units.parse(text, _DIMENSIONS[kind]) if is_logarithm else number

    def place(text: str | None, default: float) -> float:
        return default if text is None else math.log(read(text, True)) if is_logarithm else read(text, False)

    start = place(given.start, own)
    low, high = place(given.min, start - _RANGES[kind]), place(given.max, start + _RANGES[kind])
    if not low <= start <= high or low == high:
        value = math.exp(start) if is_logarithm else start
        raise InputError(f"its {kind} starts at {value:.5g}, which is not between its min and max. Correct them.")
    width = _PRIORS[kind] if given.prior is None else read(given.prior, True) / (math.exp(start) if is_logarithm else 1)
    at = np.array([start])
    return ParameterBlock(f"{free.owner}.{kind}", at, at, np.array([[width**2]]), (), (low, high), kind, is_logarithm)
