"""The structure of a solution of one kind of particle from its potential, by Ornstein and Zernike's equation.

The closure is the hypernetted chain's for repulsion. An attraction enters through its Mayer function alone, which
leaves out triangles of bound particles: those are what a solution that stays dissolved does not form.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dst

from ibi.core.arrays import Floats

_MOST_ITERATIONS, _SETTLED = 200, 1e-5
_MEMORY, _MIXING = 6, 0.4  # of Anderson's acceleration
_LARGEST_S = 100.0


@dataclass(frozen=True, eq=False)
class Solution:
    indirect: Floats  # γ = h − c
    q: Floats
    s: Floats


def closure(energy: Floats, indirect: Floats, is_attractive: bool) -> Floats:
    """g, from u/kT and γ. Where there is attraction, γ is too large to stand in an exponent."""
    if not is_attractive:
        return np.exp(np.minimum(indirect - energy, np.log(_LARGEST_S)))
    exponent = indirect - np.maximum(energy, 0)
    return np.exp(np.minimum(exponent, 0)) + np.maximum(exponent, 0) + np.expm1(np.maximum(-energy, 0))


def solved(energy: Floats, step: float, density: float, is_attractive: bool) -> Solution | None:
    """For u/kT at r = step, 2·step, and so on. None where the theory has no solution."""
    count = np.arange(1, len(energy) + 1)
    r, q = step * count, np.pi * count / (step * (len(energy) + 1))
    indirect, tried, misses = np.zeros(len(r)), list[Floats](), list[Floats]()
    for _ in range(_MOST_ITERATIONS):
        direct = 2 * np.pi * step * dst(r * (closure(energy, indirect, is_attractive) - 1 - indirect), 1) / q
        s = 1 / np.maximum(1 - density * direct, 1 / _LARGEST_S)
        miss = q[0] * dst(q * direct * (s - 1), 1) / (4 * np.pi**2 * r) - indirect
        if np.abs(miss).max() < _SETTLED:
            return Solution(indirect, q, s) if s.max() < _LARGEST_S else None
        tried, misses = [*tried[-_MEMORY:], indirect], [*misses[-_MEMORY:], miss]
        changes, steps = np.diff(misses, axis=0).T, np.diff(tried, axis=0).T
        weights = np.linalg.lstsq(changes, miss, rcond=1e-8)[0]
        indirect = indirect + _MIXING * miss - (steps + _MIXING * changes) @ weights
    return None
