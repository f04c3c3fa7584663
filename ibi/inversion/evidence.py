"""Inferring the sizes of variance components from one observed vector, by Gibbs sampling."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ibi.core.arrays import Floats
from ibi.core.variance import VarianceComponent

DRAWS = 32  # their mean is then good to about a fifth of their spread
_BURN_IN = 8  # sweeps; with each size drawn exactly given the others, a chain forgets its start in a few
_OPERATIONS = 3e10  # about two seconds; a problem too large for all sweeps gets fewer
_FEWEST_SWEEPS = 4


def draw_sizes(observed: Floats, known: Floats, components: Sequence[VarianceComponent], rough: bool = False) -> Floats:
    """Sizes τ (`DRAWS`, components) from p(τ | v) ∝ p(τ)·N(v; 0, C + Σ τ_k²·B_k·B_kᵀ).

    v is `observed` (m,), C the `known` covariance (m, m) and B_k each component's modes (m, k). The random
    numbers are always the same, so that the draws change only as far as the evidence does. `rough` takes few sweeps.
    """
    whiten = _whitening(known)
    observed, modes = whiten @ observed, [whiten @ each.modes for each in components]
    squares = [each @ each.T for each in modes]
    free = [k for k, each in enumerate(components) if len(each.sizes) > 1]
    sizes = np.array([each.sizes[len(each.sizes) // 2] for each in components])
    most = _BURN_IN if rough else _BURN_IN + DRAWS
    sweeps = int(np.clip(_OPERATIONS / max(len(free) * len(observed) ** 3, 1), _FEWEST_SWEEPS, most))
    random, draws = np.random.default_rng(0), []
    for _ in range(sweeps if free else 1):
        total = np.eye(len(observed)) + sum(size**2 * square for size, square in zip(sizes, squares, strict=True))
        for k in free:
            total -= sizes[k] ** 2 * squares[k]
            odds = np.cumsum(_posterior(total, observed, modes[k], components[k]))
            sizes[k] = components[k].sizes[np.searchsorted(odds, random.random() * odds[-1])]
            total += sizes[k] ** 2 * squares[k]
        draws.append(sizes.copy())
    kept = draws[len(draws) * _BURN_IN // (_BURN_IN + DRAWS) :]
    return np.array([kept[k % len(kept)] for k in range(DRAWS)])


def _posterior(rest: Floats, observed: Floats, modes: Floats, component: VarianceComponent) -> Floats:
    """Over its sizes, unnormalised: ln L = ½·Σ [τ²·p²/(1 + τ²·λ) − ln(1 + τ²·λ)].

    λ are the eigenvalues of Bᵀ·rest⁻¹·B, and p is Bᵀ·rest⁻¹·v along their eigenvectors.
    """
    solved = linalg.solve_triangular(
        _cholesky(rest), np.column_stack([modes, observed]), lower=True, check_finite=False
    )
    strengths, directions = np.linalg.eigh(solved[:, :-1].T @ solved[:, :-1])
    projections, variances = directions.T @ (solved[:, :-1].T @ solved[:, -1]), component.sizes[:, None] ** 2
    gains = variances * np.maximum(strengths, 0)
    logarithms = (variances * projections**2 / (1 + gains) - np.log1p(gains)).sum(axis=1) / 2
    return component.probabilities * np.exp(logarithms - logarithms.max())


def _cholesky(matrix: Floats) -> Floats:
    """With the diagonal raised by more than the round-off in its largest entries."""
    return np.linalg.cholesky(matrix + np.diag(1e-12 * np.diag(matrix) + 1e-14 * np.diag(matrix).max()))


def _whitening(covariance: Floats) -> Floats:
    scale = 1 / np.sqrt(np.diag(covariance))
    return linalg.solve_triangular(_cholesky(covariance * np.outer(scale, scale)), np.diag(scale), lower=True)
