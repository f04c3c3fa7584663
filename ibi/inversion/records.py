"""What an iteration leaves behind. Run folders store these fields by name: add to them, or say what they were."""

import math
from dataclasses import dataclass, field

from ibi.core.arrays import Floats
from ibi.model.particles import Configuration
from ibi.observables.records import Comparison, Estimate, MoleculeSize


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


@dataclass(frozen=True, eq=False)
class StateResult:
    name: str
    comparisons: dict[str, Comparison]
    pressure: Estimate
    compressibility: Estimate
    frames: int
    phase: str  # fluid, frozen or phase_separated
    properties: dict[str, Estimate] = field(default_factory=dict)
    sizes: dict[str, MoleculeSize] = field(default_factory=dict)
    relaxation: Relaxation | None = None

    @property
    def slowest_time(self) -> float:
        times = [size.relaxation_time for size in self.sizes.values()]
        return max([*times, self.relaxation.time if self.relaxation else 0.0])

    @property
    def pairs(self) -> list[Comparison]:
        return [comparison for comparison in self.comparisons.values() if comparison.kind == "pair"]

    @property
    def totals(self) -> dict[str, Comparison]:
        return {name: seen for name, seen in self.comparisons.items() if seen.kind == "total"}

    @property
    def rmse_g(self) -> float:
        return max((pair.rmse for pair in self.pairs), default=0.0)

    @property
    def rmse_g_raw(self) -> float | None:
        return max((pair.rmse_raw for pair in self.pairs if pair.rmse_raw is not None), default=None)

    @property
    def rmse_sq(self) -> float:
        return max((pair.spectrum.rmse for pair in self.pairs if pair.spectrum), default=0.0)


@dataclass(frozen=True, eq=False)
class Proposal:
    """What to sample next."""

    parameters: Floats = field(metadata={"formerly": "coefficients"})
    method: str  # how they came about: start, guess, newton, ibi or rollback
    multiplier: float = field(metadata={"formerly": "effort"})  # length of the sampling, in shortest iterations
    trust: float  # the share of the full trust radius or damping in use
    timesteps: list[float]
    starts: list[list[Configuration]]  # for each state and replica; empty for a new box
    variance: dict[str, Floats] = field(default_factory=dict)  # sampling variance they inherit, per table node
    noise: dict[str, float] = field(default_factory=dict)  # the same as an RMS in kT
    rejections: int = 0
    relaxation_times: list[float] = field(default_factory=list)  # the slowest of each state, in ps
    earlier: list[EarlierFrames | None] = field(default_factory=list)  # of each state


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
    significance: float = 0.0  # of the next step: how far it moves the sums, in their standard errors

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
    fallback: Floats | None  # parameters after a damped IBI step from here
    notes: list[str]
    next: Proposal
    seconds_per_step: float = 0.0  # of one replica, once it is running

    @property
    def rmse_g(self) -> float:
        return max(state.rmse_g for state in self.states)

    @property
    def rmse_sq(self) -> float:
        return max(state.rmse_sq for state in self.states)

    @property
    def rmse_g_raw(self) -> float | None:
        return max((raw for state in self.states if (raw := state.rmse_g_raw) is not None), default=None)

    @property
    def r_factor(self) -> float | None:
        """The mean over all scattering sets."""
        squares = [seen.rmse**2 for state in self.states for seen in state.totals.values()]
        return sum(squares) / len(squares) if squares else None

    @property
    def overlap(self) -> float | None:
        overlaps = (c.overlap for state in self.states for c in state.comparisons.values())
        return min((overlap for overlap in overlaps if overlap is not None), default=None)

    @property
    def largest_step(self) -> float:
        return max(found.step for found in self.accuracy.values())
