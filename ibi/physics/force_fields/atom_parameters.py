"""The σ, ε and charges that a user frees, and what each does to the atom types."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ibi.core import units
from ibi.core.arrays import Floats, Mask
from ibi.core.errors import InputError
from ibi.formats.yaml_file import Document
from ibi.physics.force_fields.free_numbers import SCALES, FreeNumber
from ibi.physics.force_fields.kinds import AtomParameter, ForceFieldParameters, PairForm
from ibi.physics.force_fields.liquid import Liquid
from ibi.system.force_field_text import EditableForceField

OF_ATOMS = ("sigma", "epsilon", "charge")
_DIMENSIONS = {"sigma": "length", "epsilon": "energy"}


@dataclass(frozen=True)
class _Free:
    key: str  # the recipe's
    owner: str  # what the summary calls its atoms
    atom_type: str
    kind: str
    given: AtomParameter


@dataclass(frozen=True, eq=False)
class FreedAtoms:
    numbers: list[FreeNumber]
    types: tuple[str, ...]
    effects: Floats  # (types, 3, numbers): on ln σ, ln ε and the charge
    charges: Floats  # (types,)

    @classmethod
    def of(
        cls, stated: ForceFieldParameters, liquid: Liquid, field: EditableForceField, origin: Document
    ) -> "FreedAtoms":
        types, charges = np.array(liquid.built.labels()["types"]), liquid.built.charges
        free, names = _free_parameters(stated, liquid, origin), list(dict.fromkeys(types.tolist()))
        counts = np.array([[np.sum(types[atoms[0]] == name) for name in names] for atoms in liquid.molecules.layouts])
        listed = [names.index(entry.atom_type) for entry in free if entry.kind == "charge"]
        shifts = _neutral_shifts(1.0 * counts, listed, np.array([charges[types == name].any() for name in names]))
        if listed and not shifts:
            raise origin.error(
                ("parameters",), "no charge can move while every molecule keeps its own. List a second atom."
            )
        free = [entry for entry in free if entry.kind != "charge" or names.index(entry.atom_type) in shifts]
        mean_charges = np.array([charges[types == name].mean() for name in names])
        effects, numbers = np.zeros((len(names), len(OF_ATOMS), len(free))), []
        for k, entry in enumerate(free):
            row = names.index(entry.atom_type)
            with origin.at("parameters", entry.key):
                if entry.kind == "charge":
                    effects[:, -1, k], value = shifts[row], float(mean_charges[row])
                else:
                    effects[row, OF_ATOMS.index(entry.kind), k], value = 1.0, _lennard_jones(field, entry)
                name, read = f"{entry.owner}.{entry.kind}", partial(_read, entry.kind)
                numbers.append(FreeNumber.of(entry.key, name, value, entry.given, SCALES[entry.kind], read))
        return cls(numbers, tuple(names), effects, mean_charges)


def named_atoms(key: str, liquid: Liquid) -> Mask:
    """A key is an element, an atom type, an atom name or a selection."""
    labels = liquid.built.labels()
    for kind in ("elements", "types"):
        if key in labels[kind]:
            return np.array(labels[kind]) == key
    return np.isin(np.arange(len(labels["names"])), liquid.topology.select(key))


def _free_parameters(stated: ForceFieldParameters, liquid: Liquid, origin: Document) -> list[_Free]:
    """Each type that a key covers is fitted apart."""
    types, free = np.array(liquid.built.labels()["types"]), list[_Free]()
    for key, freed in stated.free.items():
        kinds = {} if isinstance(freed, PairForm) else {kind: freed[kind] for kind in freed if kind in OF_ATOMS}
        if not kinds:
            continue
        with origin.at("parameters", key):
            chosen = named_atoms(key, liquid)
            type_names = list(dict.fromkeys(types[chosen].tolist()))
            for name in (name for name in type_names if not chosen[types == name].all()):
                raise InputError(
                    f"selects only some atoms of the type {name}. Select all, or give them a type of their own."
                )
            for name, (kind, given) in itertools.product(type_names, kinds.items()):
                for twin in (earlier.key for earlier in free if (earlier.atom_type, earlier.kind) == (name, kind)):
                    raise InputError(f"frees the {kind} of the type {name}, as {twin} does. Keep one.")
                free.append(_Free(key, key if len(type_names) == 1 else f"{key} ({name})", name, kind, given))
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


def _lennard_jones(field: EditableForceField, free: _Free) -> float:
    sigma, epsilon = field.lennard_jones(free.atom_type)
    if not (sigma > 0 and epsilon > 0):
        raise InputError(
            f"the type {free.atom_type} has no Lennard-Jones term, so its {free.kind} cannot be fitted. Give it a "
            "small one in the force field, or list only its charge."
        )
    return sigma if free.kind == "sigma" else epsilon


def _read(kind: str, text: str) -> float:
    if kind in _DIMENSIONS:
        return units.parse(text, _DIMENSIONS[kind])
    number, unit = units.split_quantity(text)
    if unit not in ("", "e"):
        raise InputError(f"a charge is a bare number, in elementary charges; got '{text}'.")
    return number
