"""What a user may say of any tabulated term, and of its target."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, ValidatorFunctionWrapHandler, WrapValidator

from ibi.core.curve import Curve
from ibi.core.geometry import Kind
from ibi.formats.yaml_file import Key
from ibi.inputs.fields import File, Length, Named
from ibi.inputs.schema import Schema
from ibi.inputs.sources import CurveOptions, PotentialSource
from ibi.physics.tables.prior import Prior
from ibi.protocols.problem import DeclaredInteraction, DeclaredObservable


def _form_by_name(value: Any) -> Any:
    return {"form": value} if isinstance(value, str) else value


class TableSettings(Schema):
    fixed: PotentialSource | None = None
    """Hold the potential at this, in place of fitting it."""
    fit: Annotated[PotentialSource | None, BeforeValidator(_form_by_name)] = None
    """Fit the free parameters of this formula, in place of a spline. A name is short for `{form: ...}`."""
    start: Literal["auto", "hnc", "pmf", "zero", "force-matching"] | PotentialSource = "auto"
    """First potential. `auto` is `hnc` for pairs under Newton's method, zero for many-body terms, and else the
    potential of mean force. `force-matching` needs `forces`."""


class SplineSettings(TableSettings):
    knot_spacing: Length | None = None
    """Finest spacing of the spline, for pairs and bonds. Default: half the width of the target's wall, or up to
    twice that for a noisy target."""
    temperature_dependence: Literal["none", "linear"] = "none"
    """With `linear`, the table is u₀ + (T − T₀)·u₁, and both are fitted across the `states`."""


class DeclaredTable(TableSettings, Named, DeclaredInteraction):
    kind: ClassVar[Kind]
    section: ClassVar[str]  # of a recipe

    prior: Prior
    """What is expected of a free table before its target is seen."""

    @property
    def run_name(self) -> str:
        """Its name in a run, and that of its target."""
        return self.name

    def key(self, *parts: str) -> Key:
        """How an error names one of its values."""
        return self.section, self.name, *parts


def _curve_or_file(value: Any, as_file: ValidatorFunctionWrapHandler) -> Any:
    return value.checked() if isinstance(value, Curve) else as_file(value)


class DeclaredTarget(CurveOptions, Named, DeclaredObservable):
    positional = ("name", "target")

    target: Annotated[File | None, WrapValidator(_curve_or_file)] = None
    """A `Curve`, the path of a file, or the name of a shipped curve."""

    @property
    def given(self) -> Path | Curve:
        """Its target."""
        assert self.target is not None
        return self.target


class TermDistribution(DeclaredTarget):
    """The distribution of the bonded or many-body term with its name: `TermDistribution("bond", curve)`.

    It is a plain histogram in nm or radians, with its Jacobian left in. That of a local density is `A-B.density`.
    """

    target: Annotated[File, WrapValidator(_curve_or_file)]
    """A `Curve`, the path of a file, or the name of a shipped curve."""
