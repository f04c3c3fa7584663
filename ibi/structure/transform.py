"""Sine transforms between g(r) and S(q)."""

from collections.abc import Callable

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.curve import Curve
from ibi.core.errors import InputError, suggestion
from ibi.core.grid import edges_around, shell_volumes
from ibi.structure.resample import filled_in

_COMPARED_PEAKS, _COMPARED_POINTS = 5, 200  # past five times its first peak's q, a liquid's S(q) is within 0.02 of 1
_POINTS_IN_A_RIPPLE = 8  # by default, in half a period of the truncation
_DEFAULT_RANGE = 60  # over the first peak's place: about eight peaks of the transform
_MOST_TERMS = 4_000_000  # of a matrix, which then takes 32 MB

WINDOWS: dict[str, Callable[[Floats], Floats]] = {
    "none": np.ones_like,
    "lorch": np.sinc,
    "hann": lambda t: np.cos(np.pi * t / 2) ** 2,
    "taper": lambda t: np.cos(np.pi * np.clip(2 * t - 1, 0, 1) / 2) ** 2,  # flat over the first half
}


def _window(name: str, fraction: Floats) -> Floats:
    if name not in WINDOWS:
        raise InputError(f"There is no window '{name}'. {suggestion(name, WINDOWS)}")
    return WINDOWS[name](fraction)


def to_reciprocal(r: Floats, q: Floats, window: str = "none") -> Floats:
    """The matrix M with S(q) − 1 = ρ·M·(g − 1), that is 4πρ∫r²(g − 1)·w·sin(qr)/(qr) dr.

    Below its first point the curve is taken to keep its first value.
    """
    edges = edges_around(r)
    weights = _window(window, r / edges[-1])
    matrix = np.sinc(np.outer(q, r) / np.pi) * (shell_volumes(edges) * weights)
    if edges[0] > 1e-6 * edges[-1]:
        inner = np.linspace(0, edges[0], 201)
        centres = (inner[1:] + inner[:-1]) / 2
        matrix[:, 0] += np.sinc(np.outer(q, centres) / np.pi) @ (
            shell_volumes(inner) * _window(window, centres / edges[-1])
        )
    return matrix


def to_real(q: Floats, r: Floats, window: str = "none") -> Floats:
    """The matrix M with g(r) − 1 = M·(S − 1)/ρ."""
    # r²Δq in place of the exact shell: S is known at points, and at large r the difference shows.
    edges = edges_around(q)
    exact = to_reciprocal(q, r, window)
    point = np.sinc(np.outer(r, q) / np.pi) * _window(window, q / edges[-1])
    return (exact + point * (4 * np.pi * q**2 * np.diff(edges) - shell_volumes(edges))) / (2 * np.pi) ** 3


def comparison_wavenumbers(r_max: float, r_peak: float, step: float) -> Floats:
    """Where two structure factors are compared: up to five times the first peak's wavenumber."""
    q_max = min(_COMPARED_PEAKS * 2 * np.pi / r_peak, np.pi / step)
    return np.linspace(np.pi / r_max, max(q_max, 6 * np.pi / r_max), _COMPARED_POINTS)


def transform(curve: Curve, density: float, window: str = "none", at: Floats | None = None) -> Curve:
    """S(q) from a g(r), or g(r) from an S(q), at the points `at`; `density` is in nm⁻³.

    S(q) = 1 + 4πρ∫r²·(g − 1)·sin(qr)/(qr) dr. The integral ends where the curve does, so one that has not yet
    settled to 1 gives ripples, worst at low q and in the core.

    For a partial, give the total density and get the Faber-Ziman S_ab. `window` is none, lorch, hann
    or taper: the last three trade resolution for smaller truncation ripples.
    """
    curve.in_three_dimensions()
    if not 0 < density < np.inf:
        raise InputError(f"The density must be above 0; got {density}.")
    if at is None:
        step = np.pi / curve.x[-1] / _POINTS_IN_A_RIPPLE
        first_peak = max(curve.x[np.argmax(curve.x * (curve.y - 1))], curve.x[-1] / 100)
        at = step * np.arange(1, min(np.pi / np.median(np.diff(curve.x)), _DEFAULT_RANGE / first_peak) / step)
    at = np.asarray(at, dtype=float)
    values, variances, (x, y) = [], [], filled_in(curve.x, curve.y)
    weights, scale = (to_reciprocal, density) if curve.kind == "g" else (to_real, 1 / density)
    for part in np.array_split(at, len(at) * len(x) // _MOST_TERMS + 1):
        matrix = weights(x, part, window) * scale
        values.append(1 + matrix @ (y - 1))
        if curve.error is not None:  # each point's error counts once, however finely its gap was filled
            variances.append((matrix if x is curve.x else weights(curve.x, part, window) * scale) ** 2 @ curve.error**2)
    error = None if curve.error is None else np.sqrt(np.concatenate(variances))
    return Curve(
        at,
        np.concatenate(values),
        error,
        "sq" if curve.kind == "g" else "g",
        curve.source,
        total_density=density,
    )
