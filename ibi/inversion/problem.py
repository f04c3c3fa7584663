"""What is to be fitted to what, and when that counts as done. A run folder stores all of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from ibi.core.arrays import Floats, Ints
from ibi.interactions.parameters import ParameterVector
from ibi.interactions.protocol import EnergyFunction, Interaction
from ibi.interactions.spline import SplineInteraction
from ibi.inversion.records import Accuracy
from ibi.model.particles import Model
from ibi.observables.checks import Tolerances
from ibi.observables.constraints import Constraint
from ibi.observables.protocol import CurveObservable, Observable, ScalarObservable
from ibi.simulation.protocol import Dynamics

# A sampling error or a step of half the systematic error adds 12% to the total, so less is not worth the time.
NEGLIGIBLE_SHARE = 0.5
_AFFORDABLE_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class State:
    name: str
    model: Model
    observables: tuple[Observable, ...]
    dynamics: Dynamics  # of the shortest iteration
    replicas: int
    weight: float = 1.0
    expected_long_wave: float = 1.0  # the largest S that the targets give on the box's longest waves, or 1

    @cached_property
    def curves(self) -> dict[str, CurveObservable]:
        return {each.name: each for each in self.observables if isinstance(each, CurveObservable)}

    @cached_property
    def scalars(self) -> dict[str, ScalarObservable]:
        return {each.name: each for each in self.observables if isinstance(each, ScalarObservable)}

    def acting(self, functions: Mapping[str, EnergyFunction]) -> dict[str, EnergyFunction]:
        """Those that have something to act on in this state's box."""
        return {name: functions[name] for name in self.model.coordinate if name in functions}

    @property
    def is_constrained(self) -> bool:
        return any(isinstance(each, Constraint) for each in self.observables)


@dataclass(frozen=True)
class UpdateRule:
    method: Literal["auto", "newton", "ibi", "force-matching"] = "auto"
    damping: float = 1.0
    smoothing: float = 0.0  # in bins


@dataclass(frozen=True)
class StoppingRule:
    tolerances: Tolerances
    potential: float | None  # RMS sampling error, in kT; None turns the test off
    potential_is_auto: bool  # then sampling need not go far below the error that the target leaves
    max_iterations: int
    max_multiplier: float  # the longest iteration, in shortest ones
    negligible_share: float = NEGLIGIBLE_SHARE  # of the systematic error, for a sampling error or a step

    @property
    def affordable(self) -> float:
        """The longest iteration that is spent on slow modes alone, which no length may be enough for."""
        return _AFFORDABLE_SHARE * self.max_multiplier

    def potential_limit(self, accuracy: Accuracy) -> float | None:
        if self.potential is None or not self.potential_is_auto:
            return self.potential
        return max(self.potential, self.negligible_share * accuracy.systematic_error)


@dataclass(frozen=True, eq=False)
class MatchedForces:
    """How the first parameters were fitted to forces. Their covariances are kept if they are also the last."""

    frames: int
    rms_force: float
    rms_residual: float  # on frames that were left out of the fit
    temperature_ratio: float | None  # of the temperature that the forces give to the stated one
    notes: list[str]
    sampling: Floats | None = None
    smoothing: Floats | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    states: tuple[State, ...]
    interactions: tuple[Interaction, ...]
    update: UpdateRule
    stopping: StoppingRule
    seed: int
    matched: MatchedForces | None = None

    @property
    def is_force_matching(self) -> bool:
        return self.update.method == "force-matching"

    @cached_property
    def parameters(self) -> ParameterVector:
        return ParameterVector(block for each in self.interactions for block in each.blocks)

    @cached_property
    def fitted(self) -> dict[str, Interaction]:
        return {each.name: each for each in self.interactions if each.blocks}

    @cached_property
    def indices(self) -> dict[str, Ints]:
        """Where each interaction's parameters lie in the one vector."""
        return {each.name: self.parameters.indices(each.blocks) for each in self.interactions}

    @property
    def size(self) -> int:
        return self.parameters.size

    @property
    def kt(self) -> float:
        return min(state.model.kt for state in self.states)

    @property
    def fits_many_body_terms(self) -> bool:
        return any(name in state.model.many_body for state in self.states for name in self.fitted)

    @property
    def has_only_splines(self) -> bool:
        return all(isinstance(each, SplineInteraction) for each in self.fitted.values())

    def function(self, name: str, theta: Floats) -> EnergyFunction:
        return self.fitted[name].at(theta[self.indices[name]])

    def functions(self, theta: Floats) -> dict[str, EnergyFunction]:
        return {each.name: each.at(theta[self.indices[each.name]]) for each in self.interactions}
