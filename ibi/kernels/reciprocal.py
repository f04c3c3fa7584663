"""Density modes on the reciprocal lattice."""

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import kernel, reordering

_CHUNK = 128  # particles whose phase tables fit the first-level cache


@kernel
def density_modes(fractions: Floats, indices: Ints) -> Floats:
    """Σ_j exp(2πi·n·f_j) for each integer triple n. Fastest when triples sharing n₀, n₁ are adjacent."""
    top = 0
    for n in indices.ravel():
        top = max(top, abs(n))
    modes = np.zeros(len(indices), np.complex128)
    cos, sin = np.zeros((3, 2 * top + 1, _CHUNK)), np.zeros((3, 2 * top + 1, _CHUNK))
    plane_cos, plane_sin = np.zeros(_CHUNK), np.zeros(_CHUNK)
    for first in range(0, len(fractions), _CHUNK):
        size = min(_CHUNK, len(fractions) - first)
        for axis in range(3):
            for j in range(size):
                phase = 2 * np.pi * fractions[first + j, axis]
                turn, power = complex(np.cos(phase), np.sin(phase)), 1 + 0j
                for n in range(top + 1):
                    cos[axis, top + n, j] = cos[axis, top - n, j] = power.real
                    sin[axis, top + n, j], sin[axis, top - n, j] = power.imag, -power.imag
                    power *= turn
        last_a = last_b = -1
        for k in range(len(indices)):
            a, b, c = indices[k, 0] + top, indices[k, 1] + top, indices[k, 2] + top
            if a != last_a or b != last_b:
                last_a, last_b = a, b
                for j in range(size):
                    plane_cos[j] = cos[0, a, j] * cos[1, b, j] - sin[0, a, j] * sin[1, b, j]
                    plane_sin[j] = cos[0, a, j] * sin[1, b, j] + sin[0, a, j] * cos[1, b, j]
            modes[k] += _complex_dot(plane_cos, plane_sin, cos[2, c], sin[2, c], size)
    return modes


@kernel
def modes_with_forces(fractions: Floats, forces: Floats, indices: Ints) -> Floats:
    """Σ_j exp(2πi·n·f_j), and the same with each term times n·forces_j; shaped (2, triples). For a few short n."""
    top = np.abs(indices).max()
    modes, powers = np.zeros((2, len(indices)), np.complex128), np.ones((3, 2 * top + 1), np.complex128)
    for j in range(len(fractions)):
        for axis in range(3):
            phase = np.float32(2 * np.pi * (fractions[j, axis] - np.rint(fractions[j, axis])))
            turn = complex(np.cos(phase), np.sin(phase))
            for n in range(1, top + 1):
                powers[axis, top + n] = powers[axis, top + n - 1] * turn
                powers[axis, top - n] = powers[axis, top + n].conjugate()
        for k in range(len(indices)):
            a, b, c = indices[k, 0], indices[k, 1], indices[k, 2]
            wave = powers[0, np.uint64(top + a)] * powers[1, np.uint64(top + b)] * powers[2, np.uint64(top + c)]
            modes[0, k] += wave
            modes[1, k] += (a * forces[j, 0] + b * forces[j, 1] + c * forces[j, 2]) * wave
    return modes


@reordering
def _complex_dot(a_real: Floats, a_imag: Floats, b_real: Floats, b_imag: Floats, size: int) -> complex:
    real = imag = 0.0
    for j in range(size):
        real += a_real[j] * b_real[j] - a_imag[j] * b_imag[j]
        imag += a_real[j] * b_imag[j] + a_imag[j] * b_real[j]
    return complex(real, imag)
