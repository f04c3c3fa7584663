"""What an iteration leaves behind. Run folders store these fields by name: add to them, or say what they were."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ibi.core.arrays import Floats
from ibi.core.estimate import Estimate
from ibi.protocols.comparison import Comparison, MoleculeSize
from ibi.system.particles import Configuration

_NEAR_THE_PEAK = 10.0  # what is left to gain, over what is negligible


@dataclass(frozen=True)
class Relaxation:
    """The slowest mode of the distributions."""

    of: str
    time: float  # in ps
    share: float  # of one replica's sampling


@dataclass(frozen=True, eq=False)
class EarlierFrames:
    covariance: Floats  # of the sums, from frame to frame
    frames: float  # their effective number


@dataclass(frozen=True)
class BulkUncertainty:
    """Whole standard errors: from sampling, and from all that the data leave open in the parameters."""

    pressure: float
    compressibility: float
    density: float | None = None  # relative, where it is inferred
    density_step: float = 0.0  # how far these samples say that its logarithm should still move
    density_step_noise: float = 0.0


@dataclass(frozen=True, eq=False)
class StateResult:
    name: str
    comparisons: dict[str, Comparison]
    pressure: Estimate
    compressibility: Estimate
    frames: int
    phase: str  # fluid or glass; or by accident, frozen or phase_separated
    properties: dict[str, Estimate] = field(default_factory=dict)
    sizes: dict[str, MoleculeSize] = field(default_factory=dict)
    relaxation: Relaxation | None = None
    uncertainty: BulkUncertainty | None = None  # None where only the sampling errors are known
    melt_temperature: float | None = None  # that a glass was cooled from
    configurations: int | None = None  # of a glass
    is_held_together: bool = False  # whether the fit was kept from potentials that would tear the liquid

    @property
    def is_sound(self) -> bool:
        """Whether the box stayed in the phase that was asked for."""
        return self.phase in ("fluid", "glass")

    @property
    def slowest_time(self) -> float:
        times = [size.relaxation_time for size in self.sizes.values()]
        return max([*times, self.relaxation.time if self.relaxation else 0.0])

    @property
    def seen(self) -> dict[str, Comparison | Estimate]:
        """Of every observable."""
        return {**self.comparisons, **self.properties}


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a linearisation expects of a step. Distances are in standard deviations along the posterior's axes."""

    residual: Floats  # (m,), of all states and conditions, before the step
    change: Floats  # (m,), that the step should make in it
    distance: Floats  # (n,), to the posterior's peak before the step
    advance: Floats  # (n,), how much of that the step should cover
    response: Floats  # (n, m), how an unforeseen residual moves the peak
    allowance: float  # what noise alone may take off the gain


@dataclass(frozen=True, eq=False)
class Inheritance:
    """The error that parameters have from the whole Newton step that gave them."""

    noise: Floats  # (n, n), its sampling covariance
    step: Floats  # (n,)


@dataclass(frozen=True, eq=False)
class Networks:
    """The quenches of a glass that its last iterations keep. Lists have an entry for each state."""

    parameters: Floats  # that they were quenched with
    covariances: list[Floats]  # of the sums, by which a new quench would respond
    melt_temperatures: list[float]
    iterations: int = 1  # that have kept them, with this one


@dataclass(frozen=True, eq=False)
class Proposal:
    """What to sample next."""

    parameters: Floats = field(metadata={"formerly": "coefficients"})
    method: str  # how they came about: start, guess, newton, cautious, ibi, rollback or hold
    multiplier: float = field(metadata={"formerly": "effort"})  # length of the sampling, in shortest iterations
    trust: float  # the trust radius, or the damping of IBI, over its first value
    timesteps: list[float]
    starts: list[list[Configuration]]  # for each state and replica; empty for a new box
    prediction: Prediction | None = None
    inherited: Inheritance | None = None
    rejections: int = 0
    relaxation_times: list[float] = field(default_factory=list)  # the slowest of each state, in ps
    earlier: list[EarlierFrames | None] = field(default_factory=list)  # of each state
    needed: dict[str, float] = field(default_factory=dict)  # the multiplier that each test asks for in the end
    networks: Networks | None = None  # once a glass is no longer melted
    tore_at: dict[str, float] = field(default_factory=dict)  # the highest pressure at which each state has torn


@dataclass(frozen=True)
class Gain:
    """What is left to gain in the log-posterior, by a whole Newton step."""

    left: float
    noise: float  # what sampling noise alone would show
    negligible: float  # as much as this is small beside the posterior and the noise
    is_spent: bool = False  # whether whole steps have stopped reducing it, and are small beside the band

    @property
    def excess(self) -> float:
        return self.left / self.negligible

    @property
    def is_small(self) -> bool:
        """Whether the fit is about as good as it will get."""
        return self.excess < _NEAR_THE_PEAK

    @property
    def is_negligible(self) -> bool:
        return self.excess <= 1 or self.is_spent


@dataclass(frozen=True, eq=False)
class Accuracy:
    """How well one potential is known. The scalars are RMS values in kT over its well-sampled range."""

    error: Floats  # standard error at each table node, in kJ/mol
    sampling_error: float
    systematic_error: float = field(metadata={"formerly": "lasting_error"})  # what sampling would not remove
    step: float  # how far these samples say it should still move
    step_noise: float  # how far noise alone would say so
    prior_error: float = 0.0  # the part of the systematic error that only the prior bounds
    error_given_compressibility: float | None = None  # what the systematic error would then be
    second_virial: Estimate | None = None  # in nm³, at the first state's temperature

    @property
    def rms_error(self) -> float:
        return math.hypot(self.sampling_error, self.systematic_error)


@dataclass(frozen=True, eq=False)
class Iteration:
    """Fresh samples of one potential, and what follows from them."""

    number: int
    parameters: Floats = field(metadata={"formerly": "coefficients"})
    method: str
    multiplier: float = field(metadata={"formerly": "effort"})
    steps: int
    seconds: float
    accepted: bool
    states: list[StateResult]
    accuracy: dict[str, Accuracy]
    covariance: Floats | None  # of the parameters, where some have labels
    unconstrained_rmse_g: float  # predicted, after a Newton step without the constraints
    notes: list[str]
    next: Proposal
    seconds_per_step: float = 0.0  # of one replica, once it is running
    gain: Gain | None = None
    agreement: float | None = None  # actual over predicted gain, of the step that led here
    held_networks: bool = False  # whether a glass went on from earlier quenches
    expected: dict[str, float] = field(default_factory=dict)  # rmse_g and r_factor after the next step

    @property
    def is_sound(self) -> bool:
        return all(state.is_sound for state in self.states)

    @property
    def largest_step(self) -> float:
        return max((accuracy.step for accuracy in self.accuracy.values()), default=0.0)


def last_accepted(history: Sequence[Iteration]) -> Iteration:
    """The iteration whose potential is handed over: the last that was not rolled back."""
    return next(iteration for iteration in reversed(history) if iteration.accepted)
