"""From `parameters` and `properties` to the force field's interaction and its observables."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ibi.core import limits, units
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.interactions.parameters import ParameterBlock
from ibi.interactions.protocol import Interaction
from ibi.model.force_field_text import EditableForceField, GromacsForceField, XmlForceField, merged_xml, xml_text
from ibi.model.particles import AtomisticModel, Model
from ibi.observables.properties import READINGS, MassDensity, Property, VaporisationEnthalpy
from ibi.planning.atoms import AtomContents
from ibi.planning.entries import state_key
from ibi.planning.liquid import Liquid
from ibi.planning.state_inputs import StateInput
from ibi.recipe.force_field_schema import AtomParameter, Properties
from ibi.recipe.loading import Loaded
from ibi.simulation.force_field_fit import ForceFieldInteraction, ForceFieldReadings
from ibi.simulation.force_fields import rebuilt

_KINDS = ("sigma", "epsilon", "charge")
_DIMENSIONS = {"sigma": "length", "epsilon": "energy"}
# About the start, in ln σ, ln ε and charge: as far as force fields of one molecule differ, and well past that.
_PRIORS = {"sigma": 0.1, "epsilon": math.log(2), "charge": 0.2}
_RANGES = {"sigma": math.log(1.4), "epsilon": math.log(50), "charge": 1.0}
_DENSITY_ERROR, _ENTHALPY_ERROR = 0.001, 0.01  # relative: about what a good force field reaches


@dataclass(frozen=True)
class _Free:
    key: str  # the recipe's
    owner: str  # what the summary calls its atoms
    atom_type: str
    kind: str
    given: AtomParameter


def plan_force_field(
    loaded: Loaded, states: Mapping[str, StateInput], models: Mapping[str, Model]
) -> tuple[tuple[Interaction, ...], dict[str, Model], dict[str, list[Property]]]:
    """The one interaction; each state's model with the readings that it needs; and each state's properties."""
    contents = next(iter(states.values())).contents
    assert isinstance(contents, AtomContents)
    interaction, with_readings, properties = _interaction(loaded, contents.liquid, next(iter(models.values()))), {}, {}
    for name, model in models.items():
        given = states[name].point.properties or Properties()
        readings = ForceFieldReadings.of(model, len(interaction.blocks), given.vaporisation_enthalpy is not None)
        with_readings[name] = replace(model, coordinates=(*model.coordinates, readings))
        with loaded.at(*state_key(loaded.recipe, name, "properties")):
            properties[name] = _properties(given, model)
    return (interaction,), with_readings, properties


def _interaction(loaded: Loaded, liquid: Liquid, model: Model) -> ForceFieldInteraction:
    assert isinstance(model, AtomisticModel)
    with loaded.at("parameters"):
        field, types = _editable(liquid), np.array(liquid.built.atom_types)
    free, charges = _free_parameters(loaded, liquid), liquid.built.charges
    names = list(dict.fromkeys(types.tolist()))
    counts = np.array([[np.sum(types[each[0]] == name) for name in names] for each in liquid.molecules.layouts], float)
    listed = [names.index(each.atom_type) for each in free if each.kind == "charge"]
    shifts = _neutral_shifts(counts, listed, np.array([charges[types == name].any() for name in names]))
    if listed and not shifts:
        raise loaded.error(
            ("parameters",), "no charge can move while every molecule keeps its own. List a second atom."
        )
    free = [each for each in free if each.kind != "charge" or names.index(each.atom_type) in shifts]
    effects, given, blocks = np.zeros((len(names), len(_KINDS), len(free))), [], []
    for k, each in enumerate(free):
        row = names.index(each.atom_type)
        with loaded.at("parameters", each.key):
            if each.kind == "charge":
                effects[:, -1, k], value = shifts[row], float(charges[types == each.atom_type].mean())
            else:
                effects[row, _KINDS.index(each.kind), k], value = 1.0, _logarithm(field, each)
            given.append(value)
            blocks.append(_block(each, value))
    of_types = tuple(names), np.array(given), effects, np.array([charges[types == name].mean() for name in names])
    interaction = ForceFieldInteraction(READINGS, tuple(blocks), None, field, *of_types)
    with loaded.at("parameters"):
        base, *moved = (rebuilt(model, version) for version in interaction.at(interaction.given).versions)
    for each in (each for each, system in zip(free, moved, strict=True) if system == base):
        raise loaded.error(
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
    residues = {tuple(built.atom_types[a.index] for a in each.atoms()) for each in built.atoms.topology.residues()}
    return XmlForceField(xml_text(merged_xml(built.force_fields)), tuple(sorted(residues)))


def _free_parameters(loaded: Loaded, liquid: Liquid) -> list[_Free]:
    """A key is an element, an atom type, an atom name or a selection. Each type that it covers is fitted apart."""
    types, elements = np.array(liquid.built.atom_types), np.array(liquid.built.labels()["elements"])
    found: list[_Free] = []
    for key, kinds in loaded.recipe.parameters.items():
        with loaded.at("parameters", key):
            named = next((labels == key for labels in (elements, types) if key in labels), None)
            chosen = np.isin(np.arange(len(types)), liquid.topology.select(key)) if named is None else named
            own = list(dict.fromkeys(types[chosen].tolist()))
            for name in (name for name in own if not chosen[types == name].all()):
                raise InputError(
                    f"selects only some atoms of the type {name}. Select all, or give them a type of their own."
                )
            for name, (kind, given) in itertools.product(own, kinds.items()):
                if twin := next((each.key for each in found if (each.atom_type, each.kind) == (name, kind)), None):
                    raise InputError(f"frees the {kind} of the type {name}, as {twin} does. Keep one.")
                found.append(_Free(key, key if len(own) == 1 else f"{key} ({name})", name, kind, given))
    if len(found) > limits.FORCE_FIELD_PARAMETERS:
        raise loaded.error(
            ("parameters",),
            f"frees {len(found)} parameters; the limit is {limits.FORCE_FIELD_PARAMETERS}. Select fewer.",
        )
    return found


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


def _properties(given: Properties, model: Model) -> list[Property]:
    found: list[Property] = []
    if density := given.density:
        mass = float(model.masses.sum()) / len(model.molecules.species)
        value = density.value.per_volume(mass) * mass
        error = density.error.per_volume(mass) * mass if density.error else _DENSITY_ERROR * value
        found.append(MassDensity("density", value, error))
    if enthalpy := given.vaporisation_enthalpy:
        if len(model.molecules.counts) > 1:
            raise InputError("vaporisation_enthalpy is that of a pure liquid, and this box is a mixture. Remove it.")
        error = enthalpy.error or _ENTHALPY_ERROR * enthalpy.value
        found.append(VaporisationEnthalpy("vaporisation_enthalpy", enthalpy.value, error))
    return found
