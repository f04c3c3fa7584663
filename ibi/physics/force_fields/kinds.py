"""An atomistic model and its own parameters, as a user states them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ibi.inputs.fields import GivenDensity, Text
from ibi.inputs.schema import Schema
from ibi.physics.force_fields.source import ModelSource
from ibi.protocols.problem import DeclaredInteraction
from ibi.system.beads import System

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


class ForceField(System):
    """An atomistic liquid, to which a problem's pair tables are added: `ForceField("tip3p", density=33.36)`."""

    positional = ("model",)

    model: ModelSource
    """The name of a water model, or a dict like a recipe's `model`."""
    density: GivenDensity | None = None
    """Molecules per nm³, or a quantity like '0.997 g/cm^3'."""


class ForceFieldParameters(DeclaredInteraction):
    """A force field's own parameters, in place of tables: `ForceFieldParameters({"O": ["sigma", "charge"]})`."""

    positional = ("free",)

    free: Annotated[dict[Text, AtomParameters], Field(min_length=1)]
    """As a recipe's `parameters`."""
