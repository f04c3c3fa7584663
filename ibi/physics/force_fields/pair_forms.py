"""From a formula that replaces a pair's Lennard-Jones to its edit of the force field, and its free numbers."""

import math
from collections.abc import Mapping
from xml.etree.ElementTree import Element

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.inputs.sources import FreeParameter, PotentialSource
from ibi.physics.force_fields.edits import PairFormEdit
from ibi.physics.force_fields.free_numbers import FreeNumber, Scales
from ibi.physics.force_fields.kinds import AtomParameter, PairForm
from ibi.physics.tables.expression import Expression
from ibi.physics.tables.stated import formula
from ibi.system.force_field_text import XmlForceField, class_of_each_type

_CONTACT, _DAMPING = 0.9, 0.55  # in σ
_HELD = {"exp-6": ("r0", "d"), "double-exponential": ("r0",), "mie": ("m",)}  # unless they are freed by name
_SMALLEST_SIGMA = 0.2  # in nm: for a pair without Lennard-Jones, from where its formula is looked at
_LEAST_WALL = 100.0  # in kT
_FAR, _FARTHEST = 30.0, 1e5  # in nm; OpenMM integrates the tail that far
# In lengths over which the formula's slope by a number changes by itself.
_PRIOR, _BOUND, _DIFFERENCE, _LARGEST_STEP = 0.7, 6.0, 0.03, 0.4


def like_lennard_jones(form: str, sigma: float, epsilon: float) -> dict[str, float]:
    """A built-in form's numbers that give about the same wall and well."""
    contact, minimum = _CONTACT * sigma, 2 ** (1 / 6) * sigma
    wall, dispersion = 4 * epsilon / _CONTACT**12, 4 * epsilon * sigma**6
    exponential = {"a": wall, "b": 12 / contact, "r0": contact}
    forms = {
        "exp-6": exponential | {"c": dispersion, "d": _DAMPING * sigma},
        "double-exponential": exponential | {"c": dispersion / contact**6, "d": 5 / contact},
        "buckingham": {"a": wall * math.exp(12), "rho": contact / 12, "c": dispersion},
        "morse": {"depth": epsilon, "alpha": 6 / minimum, "r0": minimum},
        "mie": {"epsilon": epsilon, "sigma": sigma, "n": 12.0, "m": 6.0},
        "lennard-jones": {"epsilon": epsilon, "sigma": sigma},
    }
    return forms.get(form, {})


def replaced_pair(
    key: str, ends: tuple[tuple[str, ...], tuple[str, ...]], stated: PairForm, root: Element, kt: float
) -> tuple[PairFormEdit, list[FreeNumber]]:
    """A built-in form's numbers that are left out are free, and start from the Lennard-Jones that it replaces."""
    _check_plain_mixing(root, ends)
    mixed = [np.mean([XmlForceField.lennard_jones_in(root, name) for name in end], axis=0) for end in ends]
    sigma, epsilon = float(mixed[0][0] + mixed[1][0]) / 2, math.sqrt(mixed[0][1] * mixed[1][1])
    usual = like_lennard_jones(stated.form or "", sigma, epsilon) if epsilon else {}
    expression, values, bounds = formula(PotentialSource.taken_from(stated), "pair", False, optional=usual)
    expression.for_openmm(dict.fromkeys(expression.names(), 1.0))
    free = [name for name in usual if name not in values and name not in _HELD.get(stated.form or "", ())]
    free, values = [*free, *bounds], usual | values
    _check_shape(expression, values, kt if epsilon else 0.0)
    r = np.linspace(0.85, 2.5, 200) * (sigma if epsilon else _SMALLEST_SIGMA)
    numbers = []
    for name in free:
        given = stated.parameters.get(name)
        stated_bounds = given if isinstance(given, FreeParameter) else FreeParameter(start="0")
        low, high = bounds.get(name, (0.0, math.inf))
        scales = _scales(expression, values, name, r, is_logarithm=low >= 0 and values[name] > 0)
        limits = AtomParameter(min=str(low) if stated_bounds.min and low else None, max=stated_bounds.max and str(high))
        numbers.append(FreeNumber.of(key, f"{key}.{name}", values[name], limits, scales, float))
    held = {name: value for name, value in values.items() if name not in free}
    return PairFormEdit(key, ends, expression, held), numbers


def _check_plain_mixing(root: Element, ends: tuple[tuple[str, ...], ...]) -> None:
    """Only what Lorentz and Berthelot's rule gives can be taken off."""
    classes = class_of_each_type(root)
    first, second = ({*end, *(classes[name] for name in end)} for end in ends)
    listed = ([line.get(f"type{k}") or line.get(f"class{k}") for k in (1, 2)] for line in root.iter("NBFixPair"))
    is_listed = any((a in first and b in second) or (b in first and a in second) for a, b in listed)
    if is_listed or root.find("CustomNonbondedForce") is not None:
        raise InputError(
            "its force field has a custom force or a line of its own for this pair, which cannot be replaced. Start "
            "from one with plain Lennard-Jones."
        )


def _check_shape(expression: Expression, values: Mapping[str, float], kt: float) -> None:
    """`kt` is 0 for a pair that had no wall before either."""
    r = np.geomspace(0.02, _FARTHEST, 1000)
    u = expression({**values, "r": r}) + np.zeros_like(r)
    if not np.isfinite(u).all():
        raise InputError(f"its formula is not finite at {r[~np.isfinite(u)][-1]:.3g} nm. Check its numbers.")
    if np.abs(u * r**4)[r > _FAR].max() > 1:
        raise InputError("its formula must fall to 0 at least as fast as 1/r⁴. Charges have their own force.")
    if u.max() < _LEAST_WALL * kt:
        raise InputError(f"its wall is only {u.max() / kt:.2g} kT high, so the atoms would collapse. Add repulsion.")


def _scales(expression: Expression, values: Mapping[str, float], name: str, r: Floats, is_logarithm: bool) -> Scales:
    """From how far the formula is linear in that number: a prefactor goes far, and an exponent does not."""
    size = 1.0 if is_logarithm else abs(values[name]) or 1.0

    def moved(change: float) -> Floats:
        value = values[name] * math.exp(change) if is_logarithm else values[name] + change
        return r * expression({**values, name: value, "r": r})

    step = 1e-3 * size
    slope, bend = (moved(step) - moved(-step)) / (2 * step), (moved(step) - 2 * moved(0) + moved(-step)) / step**2
    length = min(float(np.linalg.norm(slope) / (np.linalg.norm(bend) + 1e-300)), size) or size
    return Scales(_PRIOR * length, _BOUND * length, _DIFFERENCE * length, _LARGEST_STEP * length, is_logarithm)
