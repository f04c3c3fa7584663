"""A g(r) for a target that was measured as S(q), with the uncertainty of what was not measured."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ibi.core.arrays import Floats
from ibi.core.curve import Curve
from ibi.structure.resample import evenly_spaced
from ibi.structure.scatter import noise_level
from ibi.structure.transform import to_real

_RELATIVE_ERROR = 0.005  # assumed where the file gives none
_UNMEASURED_ERROR = 0.2  # of the first value, for S below the measured range
_FURTHEST = 2.5  # times the measured range; a tail that decays as q⁻³ has no weight beyond
_CLEAR_OF_NOISE, _FEWEST_AVERAGED = 3.0, 20  # (S − 1)² over the noise's, from which S is faded out; and in points
_POINTS_IN_A_RIPPLE = 8  # in half a period of the highest q
_EMPTY, _SURELY_CORE = 0.02, 0.95  # the core ends a little inside where the plain transform last is this low


def _drowned(s: Floats, noise: float) -> Floats:
    """From 0 to 1: past where S − 1 has died away into its noise, whose transform would bury the wall."""
    peak = int(np.argmax(s))
    power = uniform_filter1d((s - 1) ** 2, max(2 * peak, _FEWEST_AVERAGED), mode="nearest")
    share = np.clip(_CLEAR_OF_NOISE * noise**2 / np.maximum(power, 1e-300) - 1, 0, 1)
    return np.maximum.accumulate(share * (np.arange(len(s)) > peak))


def real_space_target(curve: Curve, density: float, r_max: float) -> tuple[Floats, Floats, Floats, Floats]:
    """r, the plain transform, the estimate of g, and a matrix F (len(r), k) whose F·Fᵀ is the covariance of g.

    S is known to its error over the measured range and hardly at all outside. The result is the
    Gaussian estimate given also that the core, if the plain transform shows one, is empty.
    """
    q, s = evenly_spaced(curve.q, curve.s, most=1000)
    dq = (q[-1] - q[0]) / (len(q) - 1)
    error = np.interp(q, curve.q, curve.error) if curve.error is not None else _RELATIVE_ERROR * np.abs(s)
    scatter = noise_level(q, s, np.ones_like(s))
    error = error if curve.error is not None else np.maximum(error, scatter)
    below = np.arange(q[0] - dq, 0, -dq)[::-1]
    above = np.arange(q[-1] + dq, _FURTHEST * q[-1], dq)
    # Unmeasured oscillations go on decaying, and stay coherent over about half a period.
    coherent = np.sqrt(max(q[np.argmax(s)] / 2 / dq, 1))
    tail = coherent * np.std(s[-max(len(s) // 4, 3) :]) * (q[-1] / above) ** 3
    spread = np.r_[np.full(len(below), _UNMEASURED_ERROR * s[0] * np.sqrt(len(below))), np.maximum(error, 1e-4), tail]

    step = np.pi / q[-1] / _POINTS_IN_A_RIPPLE
    r = np.arange(0.5 * step, min(r_max, np.pi / dq), step)
    matrix = to_real(np.r_[below, q, above], r) / density
    g = 1 + matrix @ (np.r_[np.full(len(below), s[0]), s, np.ones(len(above))] - 1)
    plain, factor = g.copy(), matrix * spread
    g -= matrix[:, len(below) : len(below) + len(q)] @ ((s - 1) * _drowned(s, scatter))
    wall = int(np.argmax((r * (g - 1))[: max(len(r) * 2 // 3, 1)]))
    empty = np.flatnonzero(g[:wall] <= _EMPTY)
    if len(empty) and r[empty[-1]] > 0.5 * r[wall]:
        core = r < _SURELY_CORE * r[empty[-1]]
        rows = factor[core]
        gain = np.linalg.solve(rows @ rows.T + 1e-6 * np.eye(len(rows)), rows).T
        g, factor = g - factor @ (gain @ g[core]), factor - (factor @ gain) @ rows
        g[core], factor[core] = 0.0, 0.0
    return r, plain, g, factor
