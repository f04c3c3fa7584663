"""Least squares on the forces, with each table's smoothing chosen by cross-validation over blocks of frames."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.linear_algebra import solve_scaled
from ibi.inference.force_sums import ForceBasis
from ibi.protocols.interaction import Interaction
from ibi.protocols.parameters import ParameterVector

_STRENGTHS = np.geomspace(1e-9, 1e3, 19)  # of a penalty, over the data's weight in the same coefficients
_FIRST_STRENGTH = 1e-4
_SWEEPS = 2  # over the tables, whose best smoothings hardly depend on each other
_MOST_STEPS, _SETTLED = 100, 1e-12  # of a formula; and the share of the forces' variance that a last step gains
_LEAST_NOISE = 1e-14  # of the forces' variance: the round-off in their sums


@dataclass(frozen=True, eq=False)
class ForceFit:
    """Covariances are (n, n)."""

    theta: Floats
    sampling: Floats  # from leaving out each block in turn
    smoothing: Floats  # what only the penalty and the prior bound
    rms_force: float
    rms_residual: float  # on blocks that were left out


@dataclass(frozen=True, eq=False)
class _Equations:
    """|F − Σ forces(θ)|² = vᵀ·sums·v for each block, with v = (θ, 1), linearised about some θ."""

    sums: Floats  # (blocks, n + 1, n + 1)

    @cached_property
    def total(self) -> Floats:
        return self.sums.sum(axis=0)

    def misfit(self, theta: Floats) -> float:
        return float(np.r_[theta, 1] @ self.total @ np.r_[theta, 1])


def _minimum(form: Floats) -> Floats:
    """The θ that minimises (θ, 1)ᵀ·form·(θ, 1)."""
    return -solve_scaled(form[:-1, :-1], form[:-1, -1:])[:, 0]


class ForceLeastSquares:
    def __init__(
        self,
        interactions: Sequence[Interaction],
        basis: ForceBasis,
        ranges: Mapping[str, Floats],
        blocks: Floats,
        components: int,
    ) -> None:
        """`ranges` are the knots between which each term was sampled; `blocks` come from `ForceSums`."""
        self._interactions = [interaction for interaction in interactions if interaction.name in basis.knots]
        self._parameters = ParameterVector(block for interaction in interactions for block in interaction.blocks)
        self._basis, self._blocks, self._components = basis, blocks, components
        self._projections = {name: basis.projection(name, knots) for name, knots in ranges.items()}
        self._variance = float(blocks[:, -1, -1].sum())

    def _indices(self, interaction: Interaction) -> Ints:
        return self._parameters.indices(interaction.blocks)

    def _linearised(self, theta: Floats) -> _Equations:
        to_basis = np.zeros((self._basis.size + 1, len(theta) + 1))
        to_basis[-1, -1] = -1
        for interaction in self._interactions:
            (x, matrix), rows, indices = (
                self._projections[interaction.name],
                self._basis.columns[interaction.name],
                self._indices(interaction),
            )
            to_basis[rows, indices] = slopes = matrix @ interaction.gradient(theta[indices], x)
            if not interaction.is_linear:
                to_basis[rows, -1] = matrix @ interaction.at(theta[indices]).energy(x) - slopes @ theta[indices]
        return _Equations(to_basis.T @ self._blocks @ to_basis)

    def _prior(self, noise: float) -> Floats:
        """As a form in (θ, 1). It is at its widest, and so decides only what no frame reaches."""
        prior = self._parameters
        covariance = prior.prior_covariance + sum(c.sizes.max() ** 2 * c.modes @ c.modes.T for c in prior.components)
        shift = np.column_stack([np.eye(prior.size), -prior.prior_mean])
        return noise * shift.T @ solve_scaled(covariance, shift)

    def _noise(self, equations: _Equations, theta: Floats) -> float:
        return max(equations.misfit(theta), _LEAST_NOISE * self._variance) / self._components

    def _penalty(self, chosen: Mapping[str, Floats], noise: float) -> Floats:
        form = self._prior(noise)
        for interaction in (interaction for interaction in self._interactions if interaction.name in chosen):
            form[np.ix_(*[self._indices(interaction)] * 2)] += chosen[interaction.name]
        return form

    def _settled(self, theta: Floats, chosen: Mapping[str, Floats]) -> tuple[Floats, _Equations, Floats]:
        """Gauss-Newton steps, of which tables need one. Returns θ, the equations there, and the penalty."""
        low, high, equations = self._parameters.lowest, self._parameters.highest, self._linearised(theta)
        noise = _LEAST_NOISE * self._variance / self._components
        for count in range(_MOST_STEPS):
            form = equations.total + (penalty := self._penalty(chosen, noise))
            step = np.clip(_minimum(form), low, high) - theta
            held = np.r_[(theta + step == low) | (theta + step == high), False]
            if held.any():  # the others make up for one that is at its bound
                pinned = np.eye(len(form))[:, ~held]
                pinned[held, -1] = (theta + step)[held[:-1]]
                step = np.clip((pinned @ np.r_[_minimum(pinned.T @ form @ pinned), 1])[:-1], low, high) - theta
            noise = self._noise(equations, theta + step)
            step *= min(
                interaction.allowed_share(theta[indices := self._indices(interaction)], step[indices])
                for interaction in self._interactions
            )
            theta, gain = theta + step, step @ form[:-1, :-1] @ step
            if self._parameters.has_labels:  # those of formulas
                equations = self._linearised(theta)
            if count and gain < _SETTLED * self._variance + 1e-4 * noise:
                break
        return theta, equations, penalty

    def fit(self) -> ForceFit:
        theta, candidates, chosen = self._parameters.start, {}, {}
        total = self._linearised(theta).total
        for table in (tables := [table for table in self._interactions if table.roughnesses()]):
            weight = np.diag(total)[self._indices(table)].sum()
            shapes = np.array([weight * shape / np.trace(shape) for shape in table.roughnesses()])
            candidates[table.name], chosen[table.name] = (
                np.concatenate([s * shapes for s in _STRENGTHS]),
                _FIRST_STRENGTH * shapes[0],
            )
        for _ in range(_SWEEPS):
            theta, equations = self._settled(theta, chosen)[:2]
            for table in tables:
                others = self._penalty(
                    {n: p for n, p in chosen.items() if n != table.name}, self._noise(equations, theta)
                )
                errors = _left_out_errors(equations, others, self._indices(table), candidates[table.name])
                chosen[table.name] = candidates[table.name][np.argmin(errors)]
        return self._with_errors(*self._settled(theta, chosen))

    def _with_errors(self, theta: Floats, equations: _Equations, penalty: Floats) -> ForceFit:
        without = np.array([_minimum(equations.total - block + penalty) for block in equations.sums])
        missed = sum(
            np.r_[refitted, 1] @ block @ np.r_[refitted, 1]
            for refitted, block in zip(without, equations.sums, strict=True)
        )
        inverse = solve_scaled((equations.total + penalty)[:-1, :-1], np.eye(len(theta)))
        return ForceFit(
            theta=theta,
            sampling=(len(without) - 1) * np.atleast_2d(np.cov(without, rowvar=False, ddof=0)),
            smoothing=self._noise(equations, theta) * inverse @ penalty[:-1, :-1] @ inverse,
            rms_force=float(np.sqrt(self._variance / self._components)),
            rms_residual=float(np.sqrt(max(missed, 0) / self._components)),
        )


def _left_out_errors(equations: _Equations, others: Floats, own: Ints, candidates: Floats) -> Floats:
    """For each of the `candidates` (c, k, k) as the penalty on θ[own]: each block's misfit to the fit without it."""
    size, errors = len(others), np.zeros(len(candidates))
    kept = np.r_[own, size - 1]
    rest = np.setdiff1d(np.arange(size), kept)
    for block in equations.sums:
        form, whole = equations.total - block + others, np.eye(size)[:, kept]
        if len(rest):  # the other parameters follow these, so each candidate needs only a small solve
            whole[rest] = -solve_scaled(form[np.ix_(rest, rest)], form[np.ix_(rest, kept)])
        reduced, tested = whole.T @ form @ whole, whole.T @ block @ whole
        solutions = -np.linalg.solve(reduced[:-1, :-1] + candidates, reduced[None, :-1, -1:])[..., 0]
        solutions = np.column_stack([solutions, np.ones(len(solutions))])
        errors += ((solutions @ tested) * solutions).sum(axis=1)
    return errors
