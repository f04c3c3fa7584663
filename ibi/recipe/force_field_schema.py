"""The entries under `parameters` and `properties`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ibi.recipe.fields import Density, Energy, Measured, Schema

ParameterKind = Literal["sigma", "epsilon", "charge"]


class AtomParameter(Schema):
    """One of an atom type's own parameters. σ and ε carry their units; a charge is in elementary charges."""

    start: str | None = None
    """First value, and the centre of its prior. Default: the force field's."""
    min: str | None = None
    """Lowest value allowed. Default: 0.7 of the start for σ, a fiftieth for ε, and 1 below for a charge."""
    max: str | None = None
    """Highest value allowed. Default: 1.4 times the start for σ, fifty times for ε, and 1 above for a charge."""
    prior: str | None = None
    """Standard deviation of its prior. Default: 10% for σ, a factor of 2 for ε, and 0.2 for a charge."""


def _by_name(value: Any) -> Any:
    if isinstance(value, str | list):
        return {str(name): {} for name in (value if isinstance(value, list) else [value])}
    return value


AtomParameters = Annotated[dict[ParameterKind, AtomParameter], BeforeValidator(_by_name), Field(min_length=1)]


class MeasuredDensity(Measured):
    """A density with its error. The density alone is short for `{value: ...}`."""

    value: Density
    """By mass, or molecules per volume."""
    error: Density | None = None
    """How far the model may miss it, as a standard error. Default: 0.1%."""


class MeasuredEnergy(Measured):
    """An energy with its error. The energy alone is short for `{value: ...}`."""

    value: Energy
    """Per mole of molecules."""
    error: Energy | None = None
    """How far the model may miss it, as a standard error. Default: 1%."""


class Properties(Schema):
    """Bulk properties that `parameters` are fitted to, beside the structure."""

    density: MeasuredDensity | None = None
    """Under NPT, at the recipe's `pressure` or else 1 atm."""
    vaporisation_enthalpy: MeasuredEnergy | None = None
    """Of a pure liquid: kT less the energy between molecules. Apply any correction for polarisation to this value."""
