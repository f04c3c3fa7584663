"""What the loop, the run folder and the report ask of an observable."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Generic, Protocol, TypeVar

from ibi.core.arrays import Floats, Ints
from ibi.core.estimate import Estimate
from ibi.core.formatting import Axis, TextTable, UnitNames, number
from ibi.core.stored import Stored
from ibi.core.variance import VarianceComponent
from ibi.protocols.checks import Check, Tolerances
from ibi.protocols.comparison import Comparison, Correction
from ibi.protocols.interaction import EnergyFunction
from ibi.system.coordinates import Coordinate, Weights
from ibi.system.particles import Model
from ibi.system.samples import Samples

Measured = TypeVar("Measured", Comparison, Estimate)
OUT_OF_REACH = "out of reach"  # the name of an error that is the model's, and not the target's


class Derivatives(Protocol):
    """What an observable may know of the interactions: derivatives by all n parameters, at the sampled ones."""

    @property
    def theta(self) -> Floats:
        """The sampled parameters (n,)."""
        ...

    def columns(self, interaction: str) -> Ints:
        """Which of them are that interaction's."""
        ...

    def energy(self, coordinate: str, x: Floats) -> Floats:
        """∂u(x)/∂θ (len(x), n) of the interaction on that coordinate; zero if there is none."""
        ...

    def pressure(self) -> Floats:
        """∂⟨P⟩/∂θ (n,)."""
        ...

    def inverse_structure(self) -> Floats:
        """∂(1/S(0))/∂θ (species, species, n)."""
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

    Their sampling covariance and their response to the n parameters come from the frames. An observable that is no
    sum over a frame, and so has no `weights`, gives its own `jacobian` and `covariance`.
    """

    values: Floats  # (m,)
    ideal_covariance: Floats | None = None  # (m, m), of one frame of an ideal gas: it steadies a noisy covariance
    errors: Sequence[ErrorSource] = ()  # the ways in which the target can be wrong
    unseen_errors: Floats | None = None  # (m, k), shifts that give another valid target, so that no fit can tell them
    counting_variance: Floats | None = None  # (m,), of the targets, if their noise is correlated as the frames' is
    finite_size_error: Floats | None = None  # (m,), a shift that all observables of a box have together
    jacobian: Floats | None = None  # (m, n), ∂values/∂θ beyond what the frames' fluctuations show
    covariance: Floats | None = None  # (m, m), of the values from sampling, for an observable without `weights`
    # Energies that the model may lack, in kT, as coefficients of these sums. The first coefficient is their size.
    lacking: Sequence[VarianceComponent] = ()


@dataclass(frozen=True, eq=False)
class Condition:
    """To be met exactly: miss + slope·δθ = 0."""

    miss: float
    slope: Floats  # (n,)
    blocks: Floats | None  # block means (replicas, blocks) of the quantity, where it has them
    error: float = 0.0  # its error where it has not
    slack: float = 0.0  # a miss that is allowed, where it stands against other conditions


@dataclass(frozen=True, eq=False)
class Observable(Stored, ABC, Generic[Measured]):
    """Something measured on the samples, with its target and its tolerance."""

    name: str

    is_constraint: ClassVar[bool] = False  # whether it is met exactly, at whatever cost to the others

    def coordinates(self, model: Model) -> Sequence[Coordinate]:
        """What must be counted for it in this box, if no interaction asks for that already."""
        return ()

    def weights(self, model: Model) -> Weights:
        """The m sums that it needs over each frame. Their block means come back as `samples.sums_of[name]`."""
        return {}

    def weights_under(self, model: Model, functions: Mapping[str, EnergyFunction]) -> Weights:
        """For sums that depend on the potentials, as a stress does. `weights` must then give their shapes."""
        return self.weights(model)

    def predictions(self, model: Model) -> Weights:
        """Sums that are not fitted, and whose uncertainty it wants to be told."""
        return {}

    @abstractmethod
    def compare(self, model: Model, samples: Samples) -> Measured:
        """Its sampled value, with its error."""

    @abstractmethod
    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual | Condition | None:
        """Its part in the next step; None if it is only shown."""

    def checks(self, model: Model, measured: Measured, tolerances: Tolerances) -> list[Check]:
        """Its figures against their tolerances. All must pass for a run to converge."""
        return []

    def lost_phase(self, model: Model, samples: Samples) -> str:
        """What became of the box, if it is no longer in the state that this was measured in."""
        return ""

    @property
    def dense_sums(self) -> int:
        """How many of its sums take in every coordinate. Many of those slow a run, which its estimate allows for."""
        return 0

    def expected_length(self, model: Model, frames: int, tolerances: Tolerances) -> float:
        """How many times `frames` its checks will take, as far as is known beforehand. It serves only forecasts."""
        return 1.0

    def diagnose(self, measured: Measured, failed: Check, conflicts: str) -> tuple[str, str]:
        """The cause and the cure, where the best model still fails a check. `conflicts` names other suspects."""
        cure = "Give the model more freedom, or accept the fit by raising the tolerance."
        return "unreachable", f"No parameters of this model give this target{conflicts}. {cure}"


@dataclass(frozen=True)
class CurveFigures:
    """A curve's entry under `terms` in summary.json. Kinds add their own fields."""

    kind: str

    def row(self, units: UnitNames) -> tuple[str, dict[str, str]] | None:
        """For a table of all curves of its kind: the heading of their names, and this one's cells by heading."""
        return None


@dataclass(frozen=True)
class Description:
    """What the report says beside a curve's plot."""

    topic: str
    paragraphs: Sequence[str]
    tables: Sequence[TextTable] = ()
    spectrum_title: str = ""


@dataclass(frozen=True, eq=False)
class CurveObservable(Observable[Comparison]):
    """An observable that is a curve. It gets a CSV file and a plot."""

    source: str = field(default="", kw_only=True)  # where its target is from
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # on what was done to the target

    folder: ClassVar[str] = "distributions"  # of its CSV file
    symbol: ClassVar[str] = "p"  # its column there
    label: ClassVar[str] = "probability density"
    plot: ClassVar[str] = "distribution"  # which of the report's pictures suits it: also total, or prediction
    section: ClassVar[str] = "terms"  # of the summary

    @property
    @abstractmethod
    def axis(self) -> Axis:
        """How files and plots name its abscissa."""

    @property
    def alias(self) -> str:
        """Another name under which the summary also gives its overlap."""
        return ""

    def corrected(self, model: Model, samples: Samples, correction: Correction) -> Comparison:
        """The comparison with the target less its inferred errors. A kind whose errors have shapes needs it."""
        raise NotImplementedError

    def with_band(self, model: Model, measured: Comparison, covariance: Floats) -> Comparison:
        """Given the covariance that the parameters' uncertainty gives its `predictions`, or else its sums."""
        return measured

    def inferred(self, measured: Comparison) -> str:
        """A sentence on the errors that were inferred in its target."""
        return ""

    def warnings(self, model: Model, measured: Comparison, energy: Callable[[Floats], Floats] | None) -> list[str]:
        """Reasons to distrust the result. `energy` is the whole potential of the same name, if there is one."""
        return []

    def given_points(self) -> tuple[Floats, Floats] | None:
        """The target as its file has it, for the plot."""
        return None

    def rmse_g_after(self, model: Model, measured: Comparison, change: Floats | None) -> float:
        """The RMSE(g) that it would have if its sums changed by `change` (m,); 0 if it is no g(r)."""
        return 0.0

    def change_of_g(self, model: Model, measured: Comparison, change: Floats) -> Floats | None:
        """In each bin, if its `predictions`, or else its sums, changed by `change`; None if it is no g(r)."""
        return None

    def scores(self, measured: Comparison) -> dict[str, float | None]:
        """What it adds to a run's headline figures: `rmse_g`, `rmse_g_raw`, `rmse_sq`, `overlap` or `r_factor`."""
        return {}

    def figures(self, measured: Comparison, first: Comparison) -> CurveFigures:
        """Its entry in the summary. `first` is its comparison in the first iteration."""
        return CurveFigures(measured.kind)

    def describe(self, measured: Comparison, units: UnitNames) -> Description:
        """What the report says beside its plot."""
        return Description(
            "Curve", [f"RMSE is {number(measured.rmse, 2)}, where noise gives {number(measured.noise, 2)}."]
        )


@dataclass(frozen=True, eq=False)
class ScalarObservable(Observable[Estimate]):
    """An observable that is one number."""

    target: float

    unit: ClassVar[str] = ""  # that it is shown in
    scale: ClassVar[float] = 1.0  # shown value over internal value

    @property
    def target_error(self) -> float | None:
        """The standard error of its target, if that has one."""
        return None

    def warnings(self, measured: Estimate) -> list[str]:
        """Reasons to distrust the result."""
        return []

    def _miss(self, measured: Estimate, limit: float) -> Check:
        figures = abs(measured.value - self.target), measured.error, limit
        miss, noise, shown_limit = (self.scale * figure for figure in figures)
        return Check(f"the miss in {self.name} ({self.unit})", miss, noise, shown_limit)
