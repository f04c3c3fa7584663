"""Sine transforms between g(r) and S(q)."""

from collections.abc import Callable

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.curve import Curve
from ibi.core.errors import InputError, suggestion
from ibi.core.grid import edges_around, shell_volumes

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
    q_max = min(5 * 2 * np.pi / r_peak, np.pi / step)
    return np.linspace(np.pi / r_max, max(q_max, 6 * np.pi / r_max), 200)


def transform(curve: Curve, density: float, window: str = "none", at: Floats | None = None) -> Curve:
    """S(q) from a g(r), or g(r) from an S(q), at the points `at`; `density` is in nm⁻³.

    For a partial, give the total density and get the Faber-Ziman S_ab. `window` is none, lorch, hann
    or taper: the last three trade resolution for smaller truncation ripples.
    """
    if not 0 < density < np.inf:
        raise InputError(f"The density must be above 0; got {density}.")
    if at is None:
        step = np.pi / curve.x[-1] / 8
        first_peak = max(curve.x[np.argmax(curve.x * (curve.y - 1))], curve.x[-1] / 100)
        at = step * np.arange(1, min(np.pi / np.median(np.diff(curve.x)), 60 / first_peak) / step)
    at = np.asarray(at, dtype=float)
    values, variances = [], []
    for part in np.array_split(at, len(at) * len(curve.x) // 4_000_000 + 1):
        forward = curve.kind == "g"
        matrix = to_reciprocal(curve.x, part, window) * density if forward else to_real(curve.x, part, window) / density
        values.append(1 + matrix @ (curve.y - 1))
        variances.append(matrix**2 @ curve.error**2 if curve.error is not None else np.zeros(len(part)))
    error = None if curve.error is None else np.sqrt(np.concatenate(variances))
    return Curve(
        at,
        np.concatenate(values),
        error,
        "sq" if curve.kind == "g" else "g",
        curve.source,
        total_density=density,
    )
