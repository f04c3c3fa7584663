"""Gaussian effects whose shapes are known and whose sizes are not."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats

_SMALLEST_MODE = 1e-5  # of the largest one's variance; the rest together hold next to none


@dataclass(frozen=True, eq=False)
class VarianceComponent:
    """The vector τ·modes·z, with z standard normal. The size τ is one of `sizes`, with the prior `probabilities`."""

    name: str
    modes: Floats  # (length of the vector, k)
    sizes: Floats
    probabilities: Floats

    @classmethod
    def of(
        cls, name: str, modes: Floats, sizes: Sequence[float] | Floats = (1.0,), chance: float = 1.0
    ) -> "VarianceComponent":
        """Present with that `chance`, and then as likely to have one of the `sizes` as another."""
        probabilities = np.r_[1 - chance, np.full(len(sizes), chance / len(sizes))]
        possible = probabilities > 0
        return cls(name, np.reshape(modes, (len(modes), -1)), np.r_[0.0, sizes][possible], probabilities[possible])

    def through(self, matrix: Floats) -> "VarianceComponent":
        """The effect on matrix·vector."""
        return VarianceComponent(self.name, matrix @ self.modes, self.sizes, self.probabilities)


def factor_of(covariance: Floats, smallest: float = _SMALLEST_MODE) -> Floats:
    """F (n, k) with F·Fᵀ = covariance (n, n), and no more columns than matter."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    variances, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = variances >= smallest * variances[-1]
    return scale[:, None] * vectors[:, kept] * np.sqrt(np.maximum(variances[kept], 0))


def smooth_modes(x: Floats, length: float) -> Floats:
    """Gaussian bumps (len(x), k) that sum to unit variance, with the correlation exp(−Δx²/2·length²)."""
    centres = np.arange(x[0] - length, x[-1] + 2 * length, length)
    bumps = np.exp(-(((x[:, None] - centres) / length) ** 2))
    return bumps / np.linalg.norm(bumps, axis=1, keepdims=True)


def gaussian_correlation(x: Floats, length: float) -> Floats:
    """exp(−Δx²/2·length²), shaped (len(x), len(x)): a function with no detail finer than `length`."""
    return np.exp(-(((x[:, None] - x) / length) ** 2) / 2)


def matern_correlation(x: Floats, length: float) -> Floats:
    """(1 + d)·exp(−d) with d = √3·|Δx|/length, shaped (len(x), len(x)): a function with a slope, but no smoother."""
    distance = np.sqrt(3) * np.abs(x[:, None] - x) / length
    return (1 + distance) * np.exp(-distance)
