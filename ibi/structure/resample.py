"""Moving a distribution to other bins without losing counts."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.grid import edges_around

_ROUNDING = 0.03  # of a step: what writing r with few digits does to even spacing
_MOST_POINTS = 4000  # they resolve any liquid's wall over thirty shells
_EMPTY, _HALF_CLIMBED = 0.01, 0.5  # in g
_FOOT_LENGTH = 3.0  # over that of a straight wall, since a real one bends to meet 0
_PIECES = 4  # that the typical gap between uneven points is filled with


def bin_average(x: Floats, y: Floats, edges: Floats, radial: bool = True) -> Floats:
    """Averages of a curve over bins, weighted by r² if `radial`. The curve is 0 outside its range.

    Evenly spaced values are taken as averages over their own bins. The running count is what is interpolated,
    so bins that coincide come back unchanged and no neighbour is gained or lost.
    """
    from scipy.interpolate import CubicHermiteSpline, CubicSpline  # slow to import, and an even curve needs none

    x, y = filled_in(x, y)
    power = 3 if radial else 1
    given_edges = edges_around(x)
    amounts = y * np.diff(given_edges**power)
    running = np.r_[0.0, np.cumsum(amounts)]
    slopes = CubicSpline(given_edges, running)(given_edges, 1)
    # Hyman's filter keeps the count from running backwards at the foot of a wall.
    secants = amounts / np.diff(given_edges)
    smaller = np.minimum(np.r_[secants[0], secants], np.r_[secants, secants[-1]])
    slopes = np.where(smaller >= 0, np.clip(slopes, 0, 3 * np.abs(smaller)), slopes)
    counts = CubicHermiteSpline(given_edges, running, slopes)(np.clip(edges, given_edges[0], given_edges[-1]))
    return np.diff(counts) / np.diff(edges**power)


def bin_errors(x: Floats, error: Floats, edges: Floats) -> Floats:
    """Errors of `bin_average`: independent errors σ on points Δ apart give σ·√(Δ/w) on bins of width w."""
    given_edges = edges_around(x)
    return np.sqrt(
        np.diff(np.interp(edges, given_edges, np.r_[0, np.cumsum((error * np.diff(given_edges)) ** 2)]))
    ) / np.diff(edges)


def even_spacing(x: Floats) -> float | None:
    """The step of evenly spaced values, allowing for rounding in a file; None if they are uneven."""
    step = (x[-1] - x[0]) / (len(x) - 1)
    return float(step) if np.abs(x - x[0] - step * np.arange(len(x))).max() < _ROUNDING * step else None


def filled_in(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """An even curve as it is. Uneven points are samples of a curve, not bins: they are interpolated, on a fine grid.

    The interpolant never overshoots, so a long gap in an empty core stays empty.
    """
    if len(x) < 3 or even_spacing(x):
        return x, y
    from scipy.interpolate import PchipInterpolator

    count = min(round(_PIECES * (x[-1] - x[0]) / np.median(np.diff(x))), max(_PIECES * len(x), 4 * _MOST_POINTS))
    fine = x[0] + (x[-1] - x[0]) * (np.arange(count) + 0.5) / count
    return fine, PchipInterpolator(*_with_a_foot(x, y))(fine)


def _with_a_foot(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Whoever traces a g(r) skips its core. The gap must stay empty up to the wall, and not rise all along."""
    first = int(np.argmax(y > _EMPTY))
    top = first + int(np.argmax(y[first:] > max(_HALF_CLIMBED, 2 * y[first])))
    if first == 0 or top == first:
        return x, y
    foot = x[first] - _FOOT_LENGTH * y[first] * (x[top] - x[first]) / (y[top] - y[first])
    if foot <= x[first - 1]:
        return x, y
    return np.insert(x, first, foot), np.insert(y, first, y[first - 1])


def evenly_spaced(x: Floats, y: Floats, most: int = _MOST_POINTS) -> tuple[Floats, Floats]:
    """The curve as it is if evenly spaced and not too long, or else averaged onto even bins."""
    if even_spacing(x) and len(x) <= most:
        return x, y
    span = edges_around(x) if even_spacing(x) else x
    step = max(float(np.median(np.diff(x))), (span[-1] - span[0]) / most)
    edges = np.arange(span[0], span[-1] + 1e-9 * step, step)
    return (edges[1:] + edges[:-1]) / 2, bin_average(x, y, edges, radial=False)
