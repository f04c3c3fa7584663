"""The regularised Gauss-Newton (inverse Monte Carlo) step, over all interactions and states at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.linear_algebra import solve_scaled
from ibi.core.statistics import rms
from ibi.core.variance import factor_of
from ibi.inversion.posterior import Posterior, infer
from ibi.inversion.problem import Problem
from ibi.inversion.response import Response, energy_gradient
from ibi.model.particles import AtomisticModel
from ibi.observables.protocol import Condition

TRUST_RADIUS = 0.5  # RMS change of any one potential, in kT: g responds near linearly up to there
_LARGEST_CHANGE = 5.0  # anywhere in its range, in trust radii
_CANCELLING = 3.0  # likewise for pair and many-body changes, which undo each other; their sum is held to one
# Shares of the ideal-gas Hessian, tried in turn. They start so low because a mode that only the prior decides is
# stopped dead by 1e-4, and would then never move.
_LEVENBERG = (0.0, *np.geomspace(1e-10, 3e-2, 30))


@dataclass(frozen=True, eq=False)
class StepNorm:
    """Matrices (points, n) from a change of the parameters to the change of one potential."""

    nodes: Floats  # at its table's nodes, in kJ/mol
    bulk: Floats  # over its well-sampled range, in kT
    fringe: Floats  # wherever it is sampled, in kT

    @classmethod
    def of(cls, problem: Problem, name: str, theta: Floats, per_molecule: Floats) -> "StepNorm":
        """`per_molecule` (n, n) is the covariance of ∂U/∂θ/kT over the number of molecules."""
        if (sampled := problem.fitted[name].sampled) is None:
            own = np.eye(problem.size)[problem.indices[name]]
            spread = factor_of(own @ per_molecule @ own.T, 0.0).T @ own
            return cls(own, spread * np.sqrt(len(spread)), spread)
        on_grid, nodes = (
            energy_gradient(problem, name, theta, x) for x in (sampled.x, problem.function(name, theta).x)
        )
        if sampled.level is not None:
            level = sampled.level @ on_grid / sampled.level.sum()
            on_grid, nodes = on_grid - level, nodes - level
        in_kt = on_grid * sampled.weight / problem.kt
        return cls(nodes, in_kt[sampled.bulk], in_kt[sampled.fringe])


@dataclass(frozen=True, eq=False)
class Solution:
    """step = projector·(the step without conditions) − condition_gain·miss."""

    step: Floats  # (n,)
    projector: Floats  # (n, n)
    condition_gain: Floats  # (n, conditions)


@dataclass(frozen=True, eq=False)
class Linearisation:
    problem: Problem
    theta: Floats
    responses: Sequence[Response]

    @cached_property
    def norms(self) -> dict[str, StepNorm]:
        return {name: StepNorm.of(self.problem, name, self.theta, self._per_molecule) for name in self.problem.fitted}

    @cached_property
    def _per_molecule(self) -> Floats:
        sampled = zip(self.problem.states, self.responses, strict=True)
        return np.mean([own.energy_covariance / len(state.model.molecules.species) for state, own in sampled], axis=0)

    @cached_property
    def conditions(self) -> list[Condition]:
        return [condition for response in self.responses for condition in response.conditions]

    @cached_property
    def posterior(self) -> Posterior:
        return infer(self.problem, self.theta, self.responses)

    @cached_property
    def full(self) -> Solution:
        return self.solve(0.0)

    def solve(self, levenberg: float, constrained: bool = True) -> Solution:
        """Minimise |δθ − δθ̂|²_V⁻¹ + λ·|δθ|²_H over δθ, within the conditions and bounds.

        δθ̂ and V are the posterior's mean and covariance, H the ideal-gas Hessian and λ is `levenberg`.
        """
        prior, size, posterior = self.problem.parameters, self.problem.size, self.posterior
        damping = levenberg * posterior.covariance @ sum(response.ideal_hessian for response in self.responses)
        damped = np.linalg.solve(np.eye(size) + damping, np.column_stack([posterior.covariance, posterior.step]))
        covariance, free_step, held = damped[:, :-1], damped[:, -1], np.zeros(size, bool)
        conditions = self.conditions if constrained else []
        rows, misses = [c.slope for c in conditions], [c.miss for c in conditions]
        while True:  # a parameter that would cross a bound is held there, as one more condition
            matrix = np.reshape(rows, (len(rows), size))
            gain = solve_scaled(matrix @ covariance @ matrix.T, matrix @ covariance).T
            projector = np.eye(size) - gain @ matrix
            step = projector @ free_step - gain @ np.array(misses)
            excess = self.theta + step - np.clip(self.theta + step, prior.lowest, prior.highest)
            crossing = np.flatnonzero((excess != 0) & ~held)
            if len(crossing) == 0:
                return Solution(step, projector, gain[:, : len(conditions)])
            k = crossing[0]
            held[k] = True
            rows, misses = [*rows, np.eye(size)[k]], [*misses, excess[k] - step[k]]

    @cached_property
    def significance(self) -> float:
        """The RMS change that the full step makes in the sums, in their own standard errors; of the worst state.

        The RMS of a step in u is mostly the noise of its long waves, which can hide a real step in the rest.
        """
        changes = [(each.jacobian @ self.full.step, each.covariance) for each in self.responses]
        return max(
            float(np.sqrt(change @ solve_scaled(covariance, change[:, None])[:, 0] / len(change)))
            for change, covariance in changes
        )

    def length(self, step: Floats) -> float:
        """The size of a step, in the terms of the trust radius. The many pairs of two molecules' atoms add up."""
        sizes = [
            max(rms(norm.bulk @ step), np.abs(norm.fringe @ step).max() / _LARGEST_CHANGE)
            for norm in self.norms.values()
        ]
        of_atoms = isinstance(self.problem.states[0].model, AtomisticModel)
        together = float(np.sqrt(max(step @ self._per_molecule @ step, 0)))
        if self.problem.fits_many_body_terms:
            return max(max(sizes) / _CANCELLING, together)
        return max(*sizes, of_atoms * together)

    def trusted_step(self, radius: float) -> Floats:
        """The step, with first its long waves and then all of it cut back to fit the trust region.

        With many-body terms it keeps its direction. Damped, it would meet a pressure by whatever is cheapest nearby,
        such as triplets that all attract, and those make the box collapse.
        """
        for levenberg in _LEVENBERG[: 1 if self.problem.fits_many_body_terms else None]:
            step = self.solve(levenberg).step if levenberg else self.full.step
            if self.length(step) <= radius:
                break
        indices = self.problem.indices
        shares = [
            each.allowed_share(self.theta[indices[name]], step[indices[name]])
            for name, each in self.problem.fitted.items()
        ]
        share = min([radius / max(self.length(step), 1e-300), *shares])
        return step if share >= 1 else step * share
