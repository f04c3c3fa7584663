"""What the loop, the run folder and the report ask of an observable."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol, TypeVar

from ibi.core.arrays import Floats
from ibi.core.formatting import Axis, TextTable, UnitNames
from ibi.core.stored import Stored
from ibi.core.variance import VarianceComponent
from ibi.model.coordinates import Weights
from ibi.model.particles import Model
from ibi.model.samples import Samples
from ibi.observables.checks import Check, Tolerances
from ibi.observables.records import Comparison, Correction, Estimate

Seen = TypeVar("Seen", Comparison, Estimate)


class Derivatives(Protocol):
    """What an observable may know of the interactions: derivatives by all n parameters, at the sampled ones."""

    def energy(self, coordinate: str, x: Floats) -> Floats:
        """∂u(x)/∂θ (len(x), n) of the interaction on that coordinate; zero if there is none."""
        ...

    def pressure(self) -> Floats:
        """∂⟨P⟩/∂θ (n,)."""
        ...


@dataclass(frozen=True, eq=False)
class ErrorSource:
    """One way in which an observable's m sums may miss their targets, though the parameters are right."""

    observable: str
    component: VarianceComponent  # with modes (m, k)
    shapes: Floats | None = None  # (bins, k), if it is an error of the target's curve that can be taken off it
    is_shared: bool = False  # whether all of a state's errors with its name have one size


@dataclass(frozen=True, eq=False)
class Residual:
    """The means of an observable's m sums less their targets, to be made small in the least-squares sense.

    Their sampling covariance and their response to the n parameters come from the frames.
    """

    values: Floats  # (m,)
    ideal_covariance: Floats  # (m, m), of one frame of an ideal gas: it sets the scale for regularising
    errors: Sequence[ErrorSource] = ()
    unseen_errors: Floats | None = None  # (m, k), shifts that no data could tell: they only widen the band
    counting_variance: Floats | None = None  # (m,), of the targets, if their noise is correlated as the frames' is
    unsampled_response: Floats | None = None  # (m, n), to add to cov(sums, ∂U/∂θ) for what no frame reached
    ideal_hessian: Floats | None = None  # (n, n), of one frame of an ideal gas: it damps long steps
    finite_size_error: Floats | None = None  # (m,), a shift that all observables of a box have together


@dataclass(frozen=True, eq=False)
class Condition:
    """To be met exactly: miss + slope·δθ = 0."""

    miss: float
    slope: Floats  # (n,)
    blocks: Floats | None  # block means (replicas, blocks) of the quantity, where it has them
    error: float = 0.0  # its error where it has not


@dataclass(frozen=True, eq=False)
class Observable(Stored, ABC, Generic[Seen]):
    """Something measured on the samples, with its target and its tolerance."""

    name: str

    def weights(self, model: Model) -> Weights:
        """The m sums that it needs over each frame."""
        return {}

    def predictions(self, model: Model) -> Weights:
        """Sums that are not fitted, and whose uncertainty it wants to be told."""
        return {}

    @abstractmethod
    def compare(self, model: Model, samples: Samples) -> Seen: ...

    @abstractmethod
    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual | Condition | None:
        """Its part in the next step; None if it is only shown."""

    @abstractmethod
    def checks(self, model: Model, seen: Seen, tolerances: Tolerances) -> list[Check]: ...


@dataclass(frozen=True)
class CurveFigures:
    """A curve's entry under `terms` in summary.json. Kinds add their own fields."""

    kind: str


@dataclass(frozen=True)
class Description:
    """What the report says beside a curve's plot."""

    topic: str
    paragraphs: Sequence[str]
    tables: Sequence[TextTable] = ()
    spectrum_title: str = ""


@dataclass(frozen=True, eq=False)
class CurveObservable(Observable[Comparison]):
    source: str
    notes: tuple[str, ...]  # on what was done to the target

    folder: ClassVar[str] = "distributions"  # of its CSV file
    symbol: ClassVar[str] = "p"  # its column there
    label: ClassVar[str] = "probability density"
    plot: ClassVar[str] = "distribution"  # which of the report's pictures suits it: also total, or prediction

    @property
    @abstractmethod
    def axis(self) -> Axis: ...

    def corrected(self, model: Model, samples: Samples, correction: Correction) -> Comparison:
        """The comparison with the target less its inferred errors. A kind whose errors have shapes needs it."""
        raise NotImplementedError

    def with_band(self, model: Model, seen: Comparison, covariance: Floats) -> Comparison:
        """Given the covariance that the parameters' uncertainty gives its `predictions`."""
        return seen

    def inferred(self, seen: Comparison) -> str:
        """A sentence on the errors that were inferred in its target."""
        return ""

    def warnings(self, model: Model, seen: Comparison, energy: Callable[[Floats], Floats] | None) -> list[str]:
        """Reasons to distrust the result. `energy` is the whole potential of the same name, if there is one."""
        return []

    def given_points(self) -> tuple[Floats, Floats] | None:
        """The target as its file has it, for the plot."""
        return None

    def rmse_after(self, model: Model, seen: Comparison, change: Floats) -> float:
        """The RMSE that it would have if its sums changed by `change` (m,)."""
        return seen.rmse

    @abstractmethod
    def figures(self, seen: Comparison) -> CurveFigures: ...

    @abstractmethod
    def describe(self, seen: Comparison, units: UnitNames) -> Description: ...


@dataclass(frozen=True, eq=False)
class ScalarObservable(Observable[Estimate]):
    target: float

    unit: ClassVar[str] = ""  # that it is shown in
    scale: ClassVar[float] = 1.0  # shown value over internal value

    def _miss(self, seen: Estimate, limit: float) -> Check:
        figures = abs(seen.value - self.target), seen.error, limit
        miss, noise, shown_limit = (self.scale * figure for figure in figures)
        return Check(f"the miss in {self.name} ({self.unit})", miss, noise, shown_limit)
