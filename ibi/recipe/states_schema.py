"""The list of state points that `ibi analyze scaling` and `expansion` read."""

from typing import Annotated

from pydantic import Field

from ibi.inputs.fields import Diffusivity, GivenDensity, Mass, Temperature, Viscosity
from ibi.inputs.schema import Schema
from ibi.inputs.sources import CurveSource


class MeasuredState(Schema):
    """One state point."""

    temperature: Temperature
    """A bare number is in kelvin."""
    density: GivenDensity | None = None
    """Default: the one that the curve's file records."""
    curve: CurveSource | None = None
    """Its g(r)."""
    s2: float | None = None
    """Its two-body excess entropy over k_B, in place of a curve."""
    diffusion: Diffusivity | None = None
    """Such as `2.3e-9 m^2/s`. Where it is left out, it is predicted."""
    viscosity: Viscosity | None = None
    """Such as `0.9 mPa*s`. Likewise."""


class States(Schema):
    """The top level."""

    mass: Mass | None = None
    """Of one particle, for `scaling`."""
    states: Annotated[list[MeasuredState], Field(min_length=2)]
    """The state points."""
