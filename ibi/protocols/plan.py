"""A problem with nothing left open: its boxes, bins, knots, targets and limits. A run folder stores all of it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.estimate import Estimate
from ibi.protocols.checks import Tolerances
from ibi.protocols.interaction import EnergyFunction, Interaction
from ibi.protocols.observable import CurveObservable, Observable, ScalarObservable
from ibi.protocols.parameters import ParameterBlock, ParameterVector
from ibi.system.particles import Model

# A sampling error of half the systematic error adds 12% to the total, so less is not worth the time.
NEGLIGIBLE_SHARE = 0.5


@dataclass(frozen=True)
class Dynamics:
    timestep: float
    friction: float
    equilibration: int  # steps, for each replica
    steps: int  # sampled steps, over all replicas
    stride: int  # steps between frames
    platform: str = "cpu"
    thermostat: bool = True  # while sampling
    cooling_steps: int = 0  # for a glass: each replica is first melted, and cooled through its arrest in so many
    melt_temperature: float = 0.0  # at which the search for its melt begins
    holds_network: bool = False  # whether a glass goes on from its configurations, without being melted
    by_theory: bool = False  # whether liquid-state theory stands in for any dynamics
    nonbonded_interval: int = 1  # steps between impulses of the nonbonded forces, which only a CPU makes use of
    pair_friction_reach: float = 0.0  # on a CPU: the friction acts between pairs within it, as γ over the mean mass
    annealing: float = 0.0  # in ps: a new box of atoms is first heated and cooled, since it was packed at random

    @property
    def is_of_a_glass(self) -> bool:
        return self.cooling_steps > 0 or self.holds_network

    @property
    def is_simulated(self) -> bool:
        return self.platform != "dilute" and not self.by_theory


def impulse_interval(longest: float, timestep: float) -> int:
    """The steps between nonbonded impulses that may be `longest` apart. Past four, the bonded terms' cost decides."""
    return min(max(int(longest / timestep + 1e-9), 1), 4)


@dataclass(frozen=True)
class ReferenceSize:
    """A molecule's sizes to show beside the model's. They are not fitted."""

    radius_of_gyration: Estimate | None = None
    end_to_end: Estimate | None = None


@dataclass(frozen=True, eq=False)
class PlannedState:
    name: str
    model: Model
    observables: tuple[Observable, ...]
    dynamics: Dynamics  # of the shortest iteration
    replicas: int
    weight: float = 1.0
    expected_long_wave: float = 1.0  # the largest S that the targets give on the box's longest waves, or 1
    reference_sizes: dict[str, ReferenceSize] = field(default_factory=dict)
    density: ParameterBlock | None = None  # its logarithm, in particles per nm³, where that is inferred
    fits_density: bool = False  # or else its prior holds all that is known, and it only widens the band

    @cached_property
    def curves(self) -> dict[str, CurveObservable]:
        return {curve.name: curve for curve in self.observables if isinstance(curve, CurveObservable)}

    @cached_property
    def scalars(self) -> dict[str, ScalarObservable]:
        return {scalar.name: scalar for scalar in self.observables if isinstance(scalar, ScalarObservable)}

    @property
    def is_glass(self) -> bool:
        return self.dynamics.cooling_steps > 0

    @property
    def is_constrained(self) -> bool:
        return any(observable.is_constraint for observable in self.observables)

    def labelled(self, name: str) -> str:
        return f"{name} in {self.name}" if self.name else name


@dataclass(frozen=True)
class UpdateRule:
    method: str = "auto"
    damping: float = 1.0
    smoothing: float = 0.0  # in bins


@dataclass(frozen=True)
class StoppingRule:
    tolerances: Tolerances
    potential: float | None  # RMS sampling error, in kT; None turns the test off
    potential_is_auto: bool  # then sampling need not go far below the error that the target leaves
    max_iterations: int
    max_multiplier: float  # the longest iteration, in shortest ones
    negligible_share: float = NEGLIGIBLE_SHARE  # of the systematic error, for a sampling error
    is_of_a_glass: bool = False  # whose potential is only a means to its structure, and is not tested

    @property
    def follows_the_posterior(self) -> bool:
        """Whether the run goes on until little is left to gain. A stated tolerance on u stands alone."""
        return self.potential is not None and self.potential_is_auto

    @property
    def affordable(self) -> float:
        """The longest iteration that is spent on slow modes alone, which no length may be enough for."""
        return self.max_multiplier / 2

    def potential_limit(self, systematic_error: float) -> float | None:
        if self.potential is None or not self.potential_is_auto:
            return self.potential
        return None if self.is_of_a_glass else max(self.potential, self.negligible_share * systematic_error)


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
class Plan:
    """What `ibi.prepare` makes of a problem."""

    states: tuple[PlannedState, ...]
    interactions: tuple[Interaction, ...]
    update: UpdateRule
    stopping: StoppingRule
    seed: int
    matched: MatchedForces | None = None
    units: str = "real"
    task: str = "derive"  # or refine, which is reported beside its start
    warnings: tuple[str, ...] = ()  # what gave cause for doubt before anything was sampled
    notes: tuple[str, ...] = ()  # on what was chosen
    read: tuple[str, ...] = ()  # the account of each file
    prior_centre: Floats | None = None  # in place of the mean of each block's prior

    @property
    def starts_from_a_reference(self) -> bool:
        """Which knows nothing of the data."""
        return any(term.has_reference and not term.reference_is_a_model for term in self.fitted.values())

    @property
    def keeps_covariance(self) -> bool:
        """Whether each iteration stores that of all parameters, which is large."""
        return self.parameters.has_labels or any(term.depends_on_state for term in self.interactions)

    @cached_property
    def parameters(self) -> ParameterVector:
        blocks = [block for interaction in self.interactions for block in interaction.blocks]
        return ParameterVector(blocks + [state.density for state in self.states if state.density], self.prior_centre)

    def density_index(self, state: PlannedState) -> int | None:
        """Where its density lies in the one vector, if that is inferred."""
        return int(self.parameters.indices([state.density])[0]) if state.density else None

    def at(self, theta: Floats) -> "Plan":
        """With each box at the density that these parameters give it."""
        states = list(self.states)
        for k, state in enumerate(states):
            if (index := self.density_index(state)) is not None:
                states[k] = replace(state, model=state.model.at_density(float(np.exp(theta[index]))))
        return replace(self, states=tuple(states)) if any(state.density for state in states) else self

    @cached_property
    def fitted(self) -> dict[str, Interaction]:
        return {interaction.name: interaction for interaction in self.interactions if interaction.blocks}

    @cached_property
    def indices(self) -> dict[str, Ints]:
        """Where each interaction's parameters lie in the one vector."""
        return {interaction.name: self.parameters.indices(interaction.blocks) for interaction in self.interactions}

    @cached_property
    def floors(self) -> tuple[Floats, Floats]:
        """All bounds on the parameters, as a matrix (rows, n) and the least that its product with θ may be."""
        identity = np.eye(self.size)
        matrices, least = [identity, -identity], [self.parameters.lowest, -self.parameters.highest]
        for name, interaction in self.fitted.items():
            if floors := interaction.floors():
                matrices.append(floors[0] @ identity[self.indices[name]])
                least.append(floors[1])
        matrix, bounds = np.vstack(matrices), np.concatenate(least)
        return matrix[np.isfinite(bounds)], bounds[np.isfinite(bounds)]

    @property
    def size(self) -> int:
        return self.parameters.size

    @property
    def kt(self) -> float:
        """That of the coldest state. Steps and errors are given in it."""
        return min(state.model.kt for state in self.states)

    def function(self, name: str, theta: Floats) -> EnergyFunction:
        return self.fitted[name].at(theta[self.indices[name]])

    def functions(self, theta: Floats) -> dict[str, EnergyFunction]:
        return {term.name: term.at(theta[self.indices[term.name]]) for term in self.interactions}

    def acting_in(self, model: Model) -> list[Interaction]:
        """The interactions that have something to act on in this box, as they are at its state point."""
        by_name = {interaction.name: interaction for interaction in self.interactions}
        return [by_name[name].in_state(model) for name in model.coordinate if name in by_name]

    def functions_in(self, model: Model, theta: Floats) -> dict[str, EnergyFunction]:
        return {term.name: term.at(theta[self.indices[term.name]]) for term in self.acting_in(model)}

    def instabilities(self, theta: Floats) -> list[str]:
        """Why a box would collapse with these parameters."""
        causes: list[str] = []
        for state in self.states:
            for name, function in self.functions_in(state.model, theta).items():
                causes += filter(None, [function.instability(name, state.model)])
        return causes

    def energy_gradient(self, interaction: Interaction, theta: Floats, x: Floats) -> Floats:
        """∂u(x)/∂θ (len(x), n), with a column for every parameter of the plan."""
        gradient = np.zeros((len(x), self.size))
        if interaction.blocks:
            columns = self.indices[interaction.name]
            gradient[:, columns] = interaction.gradient(theta[columns], x)
        return gradient
