"""What an iteration leaves behind. Run folders store these fields by name: add to them, never rename."""

import math
from dataclasses import dataclass, field

from ibi.core.arrays import Floats
from ibi.simulation.protocol import Configuration


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float


@dataclass(frozen=True, eq=False)
class Spectrum:
    q: Floats
    s: Floats
    error: Floats
    target: Floats
    rmse: float
    noise: float
    rmse_error: float = 0.0


@dataclass(frozen=True, eq=False)
class Comparison:
    """One term's measured distribution beside its target, both as bulk estimates."""

    kind: str
    x: Floats
    values: Floats
    error: Floats
    target: Floats
    window: tuple[float, float]
    rmse: float
    noise: float  # the RMSE that sampling noise alone would give
    chi: float | None = None  # RMS residual in units of the target's own errors
    overlap: float | None = None  # bonded terms: ∫min(P, P_target)
    spectrum: Spectrum | None = None
    density: float | None = None  # of the neighbours
    kirkwood_buff: Estimate | None = None


@dataclass(frozen=True, eq=False)
class StateResult:
    name: str
    comparisons: dict[str, Comparison]
    pressure: Estimate
    compressibility: Estimate
    frames: int
    phase: str  # fluid, frozen or phase_separated

    def _pairs(self) -> list[Comparison]:
        return [comparison for comparison in self.comparisons.values() if comparison.kind == "pair"]

    @property
    def rmse_g(self) -> float:
        return max((pair.rmse for pair in self._pairs()), default=0.0)

    @property
    def rmse_sq(self) -> float:
        return max((pair.spectrum.rmse for pair in self._pairs() if pair.spectrum), default=0.0)


@dataclass(frozen=True, eq=False)
class Plan:
    """What to sample next."""

    coefficients: Floats
    method: str  # how they came about: start, guess, newton, ibi or rollback
    effort: float  # length of the sampling, in shortest iterations
    trust: float  # the share of the full trust radius or damping in use
    timesteps: list[float]
    starts: list[list[Configuration]]  # for each state and replica; empty for a new box
    variance: dict[str, Floats] = field(default_factory=dict)  # sampling variance they inherit, per table node
    noise: dict[str, float] = field(default_factory=dict)  # the same as an RMS in kT
    rejections: int = 0


@dataclass(frozen=True, eq=False)
class Accuracy:
    """How well one potential is known. The scalars are RMS values in kT over its well-sampled range."""

    error: Floats  # standard error at each table node, in kJ/mol
    sampling_error: float
    lasting_error: float  # from the target and the box: more sampling would not remove it
    step: float  # how far these samples say it should still move
    step_noise: float  # how far noise alone would say so

    @property
    def rms_error(self) -> float:
        return math.hypot(self.sampling_error, self.lasting_error)


@dataclass(frozen=True, eq=False)
class Iteration:
    """Fresh samples of one potential, and what follows from them."""

    number: int
    coefficients: Floats
    method: str
    effort: float
    steps: int
    seconds: float
    accepted: bool
    states: list[StateResult]
    accuracy: dict[str, Accuracy]
    covariance: Floats | None  # of the coefficients of analytic forms
    unconstrained_rmse_g: float  # predicted, were the moments matched exactly
    fallback: Floats | None  # coefficients after a damped IBI step from here
    notes: list[str]
    next: Plan

    @property
    def rmse_g(self) -> float:
        return max(state.rmse_g for state in self.states)

    @property
    def rmse_sq(self) -> float:
        return max(state.rmse_sq for state in self.states)

    @property
    def overlap(self) -> float | None:
        overlaps = (c.overlap for state in self.states for c in state.comparisons.values())
        return min((overlap for overlap in overlaps if overlap is not None), default=None)
