"""Loops over the directions to each particle's neighbours."""

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import kernel


@kernel
def mean_harmonics(start: Ints, vectors: Floats, degree: int) -> Floats:
    """The mean of √(4π/(2l+1))·Y_lm over each particle's neighbours, for m = 0..l; 0 with none.

    The associated Legendre function is carried without its sinᵐθ, which (x + iy)ᵐ supplies.
    """
    up, down, seeds = (
        np.zeros((degree + 1, degree + 1)),
        np.zeros((degree + 1, degree + 1)),
        np.ones(degree + 1),
    )
    for m in range(degree + 1):
        seeds[m] = seeds[m - 1] * np.sqrt((2 * m - 1) / (2 * m)) if m else 1.0
        for n in range(m + 1, degree + 1):
            up[m, n], down[m, n] = (
                (2 * n - 1) / np.sqrt(n * n - m * m),
                np.sqrt(((n - 1) ** 2 - m * m) / (n * n - m * m)),
            )
    means = np.zeros((len(start) - 1, degree + 1), np.complex128)
    for i in range(len(start) - 1):
        for k in range(start[i], start[i + 1]):
            inverse = 1 / np.sqrt(vectors[k, 0] ** 2 + vectors[k, 1] ** 2 + vectors[k, 2] ** 2)
            turn, z = complex(vectors[k, 0] * inverse, vectors[k, 1] * inverse), vectors[k, 2] * inverse
            phase = complex(1 / (start[i + 1] - start[i]))
            for m in range(degree + 1):
                before, value = 0.0, seeds[m]
                for n in range(m + 1, degree + 1):
                    before, value = value, up[m, n] * z * value - down[m, n] * before
                means[i, m] += value * phase
                phase *= turn
    return means


@kernel
def average_over_shell(start: Ints, index: Ints, values: Floats) -> Floats:
    """The mean of `values` over each particle and its neighbours."""
    means = values.copy()
    for i in range(len(start) - 1):
        for k in range(start[i], start[i + 1]):
            for m in range(values.shape[1]):
                means[i, m] += values[index[k], m]
        for m in range(values.shape[1]):
            means[i, m] *= 1 / (start[i + 1] - start[i] + 1)
    return means
