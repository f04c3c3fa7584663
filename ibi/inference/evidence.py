"""Inferring the sizes of variance components from one observed vector, by Gibbs sampling."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ibi.core.arrays import Floats
from ibi.core.variance import VarianceComponent

DRAWS = 32  # their mean is then good to about a fifth of their spread
_BURN_IN = 8  # sweeps; with each size drawn exactly given the others, a chain forgets its start in a few


@dataclass(frozen=True, eq=False)
class ComponentGroup:
    """Components that act through one matrix, such as the errors of one curve. They are drawn in its few dimensions."""

    basis: Floats  # (m, q)
    components: Sequence[VarianceComponent]  # with modes (q, k)
    rows: slice | None = None  # where the basis only picks these

    def covariance(self, sizes: Floats) -> Floats:
        """(m, m), for these sizes of its components."""
        own = np.tensordot(sizes**2, self._squares, axes=1)
        if self.rows is None:
            return self.basis @ own @ self.basis.T
        whole = np.zeros((len(self.basis),) * 2)
        whole[self.rows, self.rows] = own
        return whole

    @cached_property
    def _squares(self) -> Floats:
        """B·Bᵀ of each component."""
        squares = [component.modes @ component.modes.T for component in self.components]
        return np.reshape(squares, (len(squares), *[self.basis.shape[1]] * 2))


def draw_sizes(observed: Floats, known: Floats, groups: Sequence[ComponentGroup], rough: bool = False) -> list[Floats]:
    """For each group, sizes τ (`DRAWS`, components) from p(τ | v) ∝ p(τ)·N(v; 0, C + Σ τ_k²·B_k·B_kᵀ).

    v is `observed` (m,), C the `known` covariance (m, m) and B_k each component's modes. The random numbers are
    always the same, so that the draws change only as far as the evidence does. `rough` stops after the burn-in, and
    repeats its later half.
    """
    random = np.random.default_rng(0)
    sizes = [np.array([part.sizes[len(part.sizes) // 2] for part in group.components]) for group in groups]
    free = [k for k, group in enumerate(groups) if any(len(part.sizes) > 1 for part in group.components)]
    covariances = [group.covariance(drawn) for group, drawn in zip(groups, sizes, strict=True)]
    sweeps = []
    for _ in range(_BURN_IN if rough else _BURN_IN + DRAWS):
        total = known + sum(covariances)
        for k in free:
            rest = total - covariances[k]
            sizes[k] = _redrawn(groups[k], sizes[k], observed, rest, random)
            covariances[k] = groups[k].covariance(sizes[k])
            total = rest + covariances[k]
        sweeps.append(list(sizes))
    kept = sweeps[_BURN_IN // 2 if rough else _BURN_IN :]
    return [np.array([kept[draw % len(kept)][k] for draw in range(DRAWS)]) for k in range(len(groups))]


def _redrawn(
    group: ComponentGroup, sizes: Floats, observed: Floats, rest: Floats, random: np.random.Generator
) -> Floats:
    """Each size in turn, given the others. `rest` is the covariance of all but this group."""
    whitened = _whitened(rest, np.column_stack([group.basis, observed]))
    # Only the part of the observation within the group's span depends on its sizes.
    triangle = np.asarray(np.linalg.qr(whitened, mode="r"))[: group.basis.shape[1]]
    basis, projected = triangle[:, :-1], triangle[:, -1]
    modes = [basis @ component.modes for component in group.components]
    squares = [mode @ mode.T for mode in modes]
    sizes = sizes.copy()
    total = np.eye(len(projected)) + np.tensordot(sizes**2, squares, axes=1)
    for k, component in enumerate(group.components):
        if len(component.sizes) > 1:
            total -= sizes[k] ** 2 * squares[k]
            odds = np.cumsum(_posterior(total, projected, modes[k], component))
            sizes[k] = component.sizes[np.searchsorted(odds, random.random() * odds[-1])]
            total += sizes[k] ** 2 * squares[k]
    return sizes


def _posterior(rest: Floats, observed: Floats, modes: Floats, component: VarianceComponent) -> Floats:
    """Over its sizes, unnormalised: ln L = ½·Σ [τ²·p²/(1 + τ²·λ) − ln(1 + τ²·λ)].

    λ are the eigenvalues of Bᵀ·rest⁻¹·B, and p is Bᵀ·rest⁻¹·v along their eigenvectors.
    """
    if not modes.any():
        return component.probabilities
    solved = _whitened(rest, np.column_stack([modes, observed]))
    strengths, directions = np.linalg.eigh(solved[:, :-1].T @ solved[:, :-1])
    projections, variances = directions.T @ (solved[:, :-1].T @ solved[:, -1]), component.sizes[:, None] ** 2
    gains = variances * np.maximum(strengths, 0)
    logarithms = (variances * projections**2 / (1 + gains) - np.log1p(gains)).sum(axis=1) / 2
    return component.probabilities * np.exp(logarithms - logarithms.max())


def _whitened(covariance: Floats, columns: Floats) -> Floats:
    """L⁻¹·columns, where L·Lᵀ is the covariance with its diagonal raised by more than its round-off."""
    raised, diagonal = covariance.copy(), np.diag(covariance)
    raised.flat[:: len(raised) + 1] += 1e-12 * diagonal + 1e-14 * diagonal.max()
    # LAPACK itself, since there are thousands of small ones.
    factor, failure = lapack.dpotrf(raised.T, lower=True, clean=False, overwrite_a=True)
    if failure:
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    return np.asarray(lapack.dtrtrs(factor, columns, lower=True)[0])
