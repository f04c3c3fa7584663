"""An atomistic model and its own parameters, as a user states them."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from ibi.core.errors import InputError
from ibi.inputs.fields import File, GivenDensity, Name, Text
from ibi.inputs.schema import Schema
from ibi.inputs.sources import FrameSource, FreeParameter, Selection
from ibi.physics.force_fields.source import ModelSource
from ibi.protocols.problem import DeclaredInteraction, DeclaredObservable
from ibi.system.beads import System

ParameterKind = Literal["sigma", "epsilon", "charge", "position", "length", "angle"]


class AtomParameter(Schema):
    """An atom type's σ, ε or charge; a virtual site's `position`, which is its distance from its atom; or the `length`
    of a bond `A-B`, or an `angle` `A-B-C`. Each carries its unit, but a charge is in elementary charges."""

    start: str | None = None
    """First value, and the centre of its prior. Default: the force field's."""
    min: str | None = None
    """Lowest value allowed. Default: 0.7 of the start for σ, a fiftieth for ε, 1 below for a charge, and likewise
    far for the rest."""
    max: str | None = None
    """Highest value allowed. Default: 1.4 times the start for σ, fifty times for ε, 1 above for a charge, and likewise
    far for the rest."""
    prior: str | None = None
    """Standard deviation of its prior. Default: 10% for σ, a factor of 2 for ε, 0.2 for a charge, 0.1 Å for a position,
    0.05 Å for a length and 6° for an angle."""


def _by_name(value: Any) -> Any:
    if isinstance(value, str | list):
        return {str(name): {} for name in (value if isinstance(value, list) else [value])}
    return value


AtomParameters = Annotated[dict[ParameterKind, AtomParameter], BeforeValidator(_by_name), Field(min_length=1)]


class PairForm(Schema):
    """What a pair `A-B` has in place of Lennard-Jones: one of `form` and `expression`."""

    form: str | None = None
    """One of a pair's built-in forms, such as `exp-6` or `double-exponential`."""
    expression: str | None = None
    """A formula in `r` (nm) that gives kJ/mol, like `a*exp(-b*r) - c/(r^6 + d^6)`."""
    parameters: dict[Name, FreeParameter | str] = Field(default_factory=dict)
    """A value holds a number, and `{start, min, max}` frees it. Those of a `form` may be left out: they then start
    from the Lennard-Jones that it replaces, and are free."""

    @model_validator(mode="after")
    def _one_source(self) -> "PairForm":
        if (self.form is None) == (self.expression is None):
            raise InputError("give exactly one of form and expression.")
        return self


def _one_or_the_other(value: Any, _: ValidatorFunctionWrapHandler, info: Any) -> Any:
    """By its keys, so that an error speaks of the one that was meant."""
    if isinstance(value, PairForm) or (isinstance(value, dict) and value.keys() & PairForm.model_fields.keys()):
        return PairForm.model_validate(value, context=info.context)
    return TypeAdapter(AtomParameters).validate_python(value, context=info.context)


Freed = Annotated[AtomParameters | PairForm, WrapValidator(_one_or_the_other)]


class TrajectorySource(FrameSource):
    """Frames of the same liquid, whose g(r) between molecules are the targets. A path is short for
    `{trajectory: ...}`."""

    trajectory: File
    """Any trajectory that names its elements, such as an ab initio one."""
    topology: File | None = None
    """Names its atoms, if it does not. Without bonds, molecules are found in the first frame."""
    box: str | None = None
    """The box of a trajectory that has none, as for `ibi rdf --box`."""
    unit: str | None = None
    """The unit of length of a trajectory that states none."""
    select: dict[Name, Selection] = Field(default_factory=dict)
    """For each pair, selections that replace the pair's own."""


class ReferenceTrajectory(TrajectorySource, DeclaredObservable):
    """Frames that stand for a force field's targets: `ReferenceTrajectory("aimd.xyz", box="12.42 A")`."""

    positional = ("trajectory",)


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

    free: Annotated[dict[Text, Freed], Field(min_length=1)]
    """As a recipe's `parameters`."""
