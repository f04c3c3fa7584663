"""The regularised Gauss-Newton (inverse Monte Carlo) step, over all interactions and states at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.statistics import rms
from ibi.inversion.problem import Problem
from ibi.inversion.response import Response, energy_gradient
from ibi.observables.protocol import Condition

TRUST_RADIUS = 0.5  # RMS change of any one potential, in kT: g responds near linearly up to there
_LARGEST_CHANGE = 5.0  # anywhere in its range, in trust radii
_LEVENBERG = (0.0, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2)  # shares of the ideal-gas Hessian, tried in turn


@dataclass(frozen=True, eq=False)
class StepNorm:
    """Matrices (points, n) from a change of the parameters to the change of one potential."""

    nodes: Floats  # at its table's nodes, in kJ/mol
    bulk: Floats  # over its well-sampled range, in kT
    fringe: Floats  # wherever it is sampled, in kT

    @classmethod
    def of(cls, problem: Problem, name: str, theta: Floats) -> "StepNorm":
        sampled = problem.fitted[name].sampled
        assert sampled is not None
        on_grid, nodes = (
            energy_gradient(problem, name, theta, x) for x in (sampled.x, problem.function(name, theta).x)
        )
        if sampled.level is not None:
            level = sampled.level @ on_grid / sampled.level.sum()
            on_grid, nodes = on_grid - level, nodes - level
        return cls(nodes, on_grid[sampled.bulk] / problem.kt, on_grid[sampled.fringe] / problem.kt)


@dataclass(frozen=True, eq=False)
class Solution:
    """step = −Σ gains·residual − condition_gain·miss + the prior's pull."""

    step: Floats  # (n,)
    gains: list[Floats]  # (n, m) for each state
    condition_gain: Floats  # (n, conditions)
    inverse: Floats  # (n, n), of the Hessian, within the conditions


@dataclass(frozen=True, eq=False)
class Linearisation:
    problem: Problem
    theta: Floats
    responses: Sequence[Response]

    @cached_property
    def norms(self) -> dict[str, StepNorm]:
        return {name: StepNorm.of(self.problem, name, self.theta) for name in self.problem.fitted}

    @cached_property
    def conditions(self) -> list[Condition]:
        return [condition for response in self.responses for condition in response.conditions]

    @cached_property
    def _weighted(self) -> list[Floats]:
        """weight·Jᵀ·Σ⁻¹ (n, m) for each state."""
        return [
            state.weight * _solve_scaled(response.covariance, response.jacobian).T
            for state, response in zip(self.problem.states, self.responses, strict=True)
        ]

    @cached_property
    def full(self) -> Solution:
        return self.solve(0.0)

    def solve(self, levenberg: float) -> Solution:
        """Minimise Σ w·|r + J·δθ|²_Σ⁻¹ + |θ + δθ − θ₀|²_P + λ·|δθ|²_H over δθ, within the conditions and bounds.

        θ₀ and P are the prior's mean and precision, H the ideal-gas Hessian and λ is `levenberg`.
        """
        prior, size = self.problem.parameters, self.problem.size
        hessian, slope = prior.prior_precision.copy(), prior.prior_precision @ (self.theta - prior.prior_mean)
        for weighted, response in zip(self._weighted, self.responses, strict=True):
            hessian += weighted @ response.jacobian + levenberg * response.ideal_hessian
            slope += weighted @ response.residual
        rows, misses = [c.slope for c in self.conditions], [c.miss for c in self.conditions]
        free, held = _solve_scaled(hessian, np.eye(size)), np.zeros(size, bool)
        while True:  # a parameter that would cross a bound is held there, as one more condition
            matrix = np.reshape(rows, (len(rows), size))
            gain = _solve_scaled(matrix @ free @ matrix.T, matrix @ free).T
            inverse = free - gain @ matrix @ free
            step = -inverse @ slope - gain @ np.array(misses)
            excess = self.theta + step - np.clip(self.theta + step, prior.lowest, prior.highest)
            crossing = np.flatnonzero((excess != 0) & ~held)
            if len(crossing) == 0:
                return Solution(step, [inverse @ w for w in self._weighted], gain[:, : len(self.conditions)], inverse)
            k = crossing[0]
            held[k] = True
            rows, misses = [*rows, np.eye(size)[k]], [*misses, excess[k] - step[k]]

    def length(self, step: Floats) -> float:
        """The size of a step, in the terms of the trust radius."""
        return max(
            max(rms(norm.bulk @ step), np.abs(norm.fringe @ step).max() / _LARGEST_CHANGE)
            for norm in self.norms.values()
        )

    def trusted_step(self, radius: float) -> Floats:
        """The step, with first its long waves and then all of it cut back to fit the trust region."""
        for levenberg in _LEVENBERG:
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


def _solve_scaled(matrix: Floats, right: Floats) -> Floats:
    """Solve a symmetric system whose rows differ in scale by many orders."""
    if len(matrix) == 0:
        return right
    scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    scaled = matrix * np.outer(scale, scale) + 1e-12 * np.eye(len(matrix))
    return scale[:, None] * np.linalg.solve(scaled, scale[:, None] * right)
