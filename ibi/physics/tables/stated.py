"""Potentials that a recipe states: formulas and tables."""

from collections.abc import Callable, Container

import numpy as np
from scipy.interpolate import CubicSpline

from ibi.core import units
from ibi.core.arrays import Floats
from ibi.core.errors import InputError, suggestion
from ibi.core.geometry import GEOMETRIES, MANY_BODY, Kind
from ibi.formats.curves.distributions import read_potential
from ibi.inputs.fields import read_quantity
from ibi.inputs.sources import FreeParameter, PotentialSource
from ibi.physics.tables.expression import Expression
from ibi.physics.tables.forms import FORMULAS

_SMALLEST_SHARE = 1e-3  # of its start, for a parameter that must stay positive
_LEAST_STIFFNESS = 1e3  # outside a table, in kT per squared range: 5 kT within a tenth of that range
_ANY_DIMENSION = (
    "energy",
    "length",
    "wavenumber",
    "angle",
    "dispersion",
    "bond stiffness",
    "angle stiffness",
)


def formula(
    source: PotentialSource, kind: Kind, reduced: bool, optional: Container[str] = ()
) -> tuple[Expression, dict[str, float], dict[str, tuple[float, float]]]:
    """The expression, each parameter's value, and the bounds of the free ones."""
    dimensions: dict[str, str | None]
    if source.form is not None:
        if source.form not in FORMULAS[kind]:
            raise InputError(
                f"there is no {kind.replace('_', ' ')} form '{source.form}'. {suggestion(source.form, FORMULAS[kind])}"
            )
        text, dimensions = FORMULAS[kind][source.form]
        expression = Expression(text)
    else:
        expression = Expression(source.expression or "")
        expression(dict.fromkeys(expression.names(), 1.0))  # refuses anything but arithmetic
        dimensions = dict.fromkeys(sorted(expression.names() - {GEOMETRIES[kind].variable}), "any")
    for name in set(source.parameters) - set(dimensions):
        raise InputError(f"'{name}' is not one of its parameters. {suggestion(name, dimensions)}")
    if missing := [name for name in dimensions if name not in source.parameters and name not in optional]:
        raise InputError(f"needs a value for {', '.join(missing)} under parameters.")
    values, free = {}, {}
    for name, given in source.parameters.items():
        dimension = dimensions[name]
        values[name] = _parameter(name, given.start if isinstance(given, FreeParameter) else given, dimension, reduced)
        if isinstance(given, FreeParameter):
            positive = source.form is not None and values[name] > 0  # every built-in form's parameters are
            low = (
                _parameter(name, given.min, dimension, reduced)
                if given.min
                else (_SMALLEST_SHARE * values[name] if positive else -np.inf)
            )
            free[name] = low, _parameter(name, given.max, dimension, reduced) if given.max else np.inf
            if not (low <= values[name] <= free[name][1] and low < free[name][1]):
                raise InputError(f"the start of {name} must lie between its min and its max.")
    return expression, values, free


def _parameter(name: str, text: str, dimension: str | None, reduced: bool) -> float:
    try:
        number, unit = units.split_quantity(text)
        if dimension not in (None, "any"):
            return read_quantity(text, dimension or "", reduced)
        converted = (units.convert(number, unit, trial_dimension) for trial_dimension in _ANY_DIMENSION if dimension)
        value = next((value for value in converted if value is not None), None) if unit else number
        if value is None:
            raise InputError(f"cannot use the unit '{unit}'. Give a bare number, in nm and kJ/mol.")
        return value
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def stated_energy(
    source: PotentialSource, kind: Kind, reduced: bool, kt: float
) -> tuple[Callable[[Floats], Floats], float | None]:
    """u(x), and where it ends if it is a table."""
    if source.file is None:
        expression, values, free = formula(source, kind, reduced)
        if free:
            raise InputError(
                f"{', '.join(free)} cannot be free here. Give plain values, or move the formula under fit."
            )
        return lambda x: expression({**values, GEOMETRIES[kind].variable: x}) + np.zeros_like(x), None
    unit = source.unit or ("nm" if reduced and GEOMETRIES[kind].is_length else None)
    x, u = read_potential(
        source.file, kind, unit, source.energy_unit or ("kJ/mol" if reduced else None), source.column, kt
    )
    u = source.factor * u
    if GEOMETRIES[kind].periodic:
        once = x < x[0] + 2 * np.pi - 1e-4
        return CubicSpline(np.r_[x[once], x[0] + 2 * np.pi], np.r_[u[once], u[0]], bc_type="periodic"), None
    spline = CubicSpline(x, u)
    if kind in MANY_BODY:  # straight on, as in LAMMPS
        return lambda at: spline(inside := np.clip(at, x[0], x[-1])) + spline(inside, 1) * (at - inside), None
    stiffness = kt / (x[-1] - x[0]) ** 2 * _LEAST_STIFFNESS

    def extended(at: Floats) -> Floats:
        inside = np.clip(at, x[0], x[-1])
        outside = np.minimum(at - inside, 0) if kind == "pair" else at - inside
        return spline(inside) + spline(inside, 1) * outside + np.maximum(spline(inside, 2), stiffness) * outside**2 / 2

    return extended, float(x[-1])
