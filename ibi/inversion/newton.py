"""The regularised Gauss-Newton (inverse Monte Carlo) step, over all interactions and states at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ibi.core.arrays import Floats
from ibi.core.statistics import rms
from ibi.inversion.constraints import Condition
from ibi.inversion.moments import Response, gradient
from ibi.inversion.problem import Problem
from ibi.potentials.analytic import AnalyticForm

TRUST_RADIUS = 0.5  # RMS change of any one potential, in kT
_LARGEST_CHANGE = 5.0  # anywhere in its range, in trust radii
_LEVENBERG = (0.0, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2)  # shares of the ideal-gas Hessian


@dataclass(frozen=True, eq=False)
class Yardstick:
    """Turns a change of coefficients into changes of one potential."""

    nodes: Floats  # at its table's nodes, in kJ/mol
    bulk: Floats  # over its well-sampled range, in kT
    fringe: Floats  # over the whole range of RMSE(g), in kT


def yardsticks(problem: Problem, coefficients: Floats) -> dict[str, Yardstick]:
    sticks = {}
    for name, form in problem.forms.items():
        state = next(state for state in problem.states if name in state.targets)
        term, target = next(t for t in state.model.terms if t.name == name), state.targets[name]
        x, values = term.grid.centres[target.window], target.values[target.window]
        on_grid = gradient(problem, name, coefficients, x)
        nodes = gradient(problem, name, coefficients, form.table(coefficients[problem.slices[name]]).x)
        if term.kind == "pair":
            counts = values * x**2
            # Small shells hold too few pairs to say much, however large g is there.
            visited = counts > 0.01 * np.median(counts)
            bulk = (np.arange(len(x)) >= np.argmax(values >= min(0.5, values.max() / 2))) & visited
        else:  # a bonded potential is defined only up to a constant
            level = values @ on_grid / values.sum()
            on_grid, nodes = on_grid - level, nodes - level
            bulk, visited = values > 0.05 * values.max(), values > 0
        sticks[name] = Yardstick(nodes, on_grid[bulk] / problem.kt, on_grid[visited] / problem.kt)
    return sticks


@dataclass(frozen=True, eq=False)
class Solution:
    """step = −Σ gains·residual − condition_gain·miss + the prior's pull."""

    step: Floats
    gains: list[Floats]
    condition_gain: Floats
    inverse: Floats  # of the Hessian, within the conditions


@dataclass(frozen=True, eq=False)
class Linearisation:
    problem: Problem
    coefficients: Floats
    responses: Sequence[Response]
    conditions: Sequence[Condition]

    @cached_property
    def sticks(self) -> dict[str, Yardstick]:
        return yardsticks(self.problem, self.coefficients)

    @cached_property
    def precision(self) -> Floats:
        return linalg.block_diag(*(form.precision(self.problem.kt) for form in self.problem.forms.values()))

    @cached_property
    def _weighted(self) -> list[Floats]:
        """weight·Jᵀ·Σ⁻¹ for each state."""
        return [
            state.weight * _solve_scaled(response.covariance, response.jacobian).T
            for state, response in zip(self.problem.states, self.responses, strict=True)
        ]

    @cached_property
    def full(self) -> Solution:
        return self.solve(0.0)

    def solve(self, levenberg: float) -> Solution:
        expected = np.concatenate([unknown.expected for unknown in self.problem.unknowns])
        hessian, slope = self.precision.copy(), self.precision @ (self.coefficients - expected)
        for weighted, response in zip(self._weighted, self.responses, strict=True):
            hessian += weighted @ response.jacobian + levenberg * response.metric
            slope += weighted @ response.residual
        low, high = (
            np.concatenate(side) for side in zip(*(f.bounds() for f in self.problem.forms.values()), strict=True)
        )
        rows, misses = [c.slope for c in self.conditions], [c.miss for c in self.conditions]
        free = _solve_scaled(hessian, np.eye(len(hessian)))
        held = np.zeros(len(hessian), bool)
        while True:  # a coefficient that would cross a bound is held there, as one more condition
            matrix = np.reshape(rows, (len(rows), len(hessian)))
            gain = _solve_scaled(matrix @ free @ matrix.T, matrix @ free).T
            inverse = free - gain @ matrix @ free
            step = -inverse @ slope - gain @ np.array(misses)
            excess = self.coefficients + step - np.clip(self.coefficients + step, low, high)
            crossing = np.flatnonzero((excess != 0) & ~held)
            if len(crossing) == 0:
                return Solution(step, [inverse @ w for w in self._weighted], gain[:, : len(self.conditions)], inverse)
            k = crossing[0]
            held[k] = True
            rows, misses = [*rows, np.eye(len(hessian))[k]], [*misses, excess[k] - step[k]]

    def length(self, step: Floats) -> float:
        """The size of a step, in the terms of the trust radius."""
        return max(
            max(rms(stick.bulk @ step), np.abs(stick.fringe @ step).max() / _LARGEST_CHANGE)
            for stick in self.sticks.values()
        )

    def trusted_step(self, radius: float) -> Floats:
        """The step, with first its long waves and then all of it cut back to fit the trust region."""
        for levenberg in _LEVENBERG:
            step = self.solve(levenberg).step if levenberg else self.full.step
            if self.length(step) <= radius:
                break
        shares = [
            form.allowed_share(self.coefficients[part], step[part])
            for form, part in zip(self.problem.forms.values(), self.problem.slices.values(), strict=True)
            if isinstance(form, AnalyticForm)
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
