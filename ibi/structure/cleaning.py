"""Cleaning a target g(r): find the excluded core, empty it, and give the wall a smooth foot."""

from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.grid import edges_around, shell_volumes
from ibi.core.statistics import rms
from ibi.structure.landmarks import find_landmarks
from ibi.structure.resample import evenly_spaced
from ibi.structure.scatter import noise_level

# Heights in g.
_HALF_CLIMBED = 0.5
_TOUCHING = 0.01
_EMPTY = 1e-6
_NEGATIVE = -1e-3  # a rounded zero is not below it
_HIGHEST_BASELINE = 0.2  # a higher floor is a soft core
_LOWEST_JOIN = 0.05  # of a foot to the wall
_CLEAR_OF_RIPPLES = 2.5  # times their height
_HIGHEST_JOIN = 0.3  # of the peak

_SOFT = 0.4  # a wall half climbed within this share of the first peak's distance leaves no core to clean
_STEEP = 0.3  # from half climbed to the peak, over the distance of the former: Lennard-Jones has 0.2
_DEEP = 0.6  # of the wall's distance: a steep wall lets nothing in so far
# The curvature of a foot's ln g over its squared slope, as walls from r⁻⁶ to r⁻²⁰ have it.
_FOOT_BENDS = (-0.4, -0.15)
_LEAST_SLOPE = 10.0  # of ln g against ln r, at the top of a foot
_FOOT_FITTED_TO = 2.5  # times g at its top: about 1 kT of the wall
_ABRUPT = 0.1  # a first value above it was cut off, not counted
_MOSTLY_BEHIND = 0.95  # of ∫r²(g − 1)² dr
_PENETRABLE = 0.3  # beads that touch within this share of the first peak's distance have no diameter
_DIAMETER_OVER_TOUCHING = 1.1  # at most, as for Lennard-Jones: more is a shoulder and not the wall
_WALL_SPAN = (0.8, 0.2)  # of the peak: between them a wall is nearly straight
_FOOT_TOP, _FEET_IN_A_WALL = 0.1, 5  # g climbs from touching to the first within a fifth of a wall's width
_QUIET, _BINS_TO_THE_PEAK = 0.02, 30  # a noise in g that hides no wall; and the fewest bins that still resolve one


@dataclass(frozen=True, eq=False)
class CleanCurve:
    """An evenly spaced, non-negative g(r) that starts at r = 0, and its length scales in nm."""

    r: Floats
    g: Floats
    first_peak: float
    diameter: float  # where the innermost wall is half climbed; 0 for beads that pass through each other
    rise: float  # the shortest distance over which g changes by its own size
    notes: tuple[str, ...]
    moved_volume: float  # ∫g dV that was taken out of the core
    foot_end: float  # below it, g was extrapolated
    ripples: float  # the RMS of what was taken out of the core, near the wall


def clean(r: Floats, g: Floats, core: float | None = None) -> CleanCurve:
    """`core` empties the curve below that radius, in place of the search; 0 only removes negative values."""
    r, raw = _from_the_origin(*evenly_spaced(r, g))
    g, notes = raw.copy(), []
    peaks = find_landmarks(r, np.where(r < (core or 0), 0, g)).peaks
    peak = int(np.searchsorted(r, peaks[0].r)) if peaks else _where_level(r, g)
    if core:
        g[r < core] = 0
        notes.append(f"emptied below {core:.4g} nm, as asked")
    if join := 0 if core == 0 else _last_trusted_point(r, g, peak):
        inner = g[:join].copy()
        g[:join] = _foot(r, g, join)
        found = f"ripples from {inner.min():.2g} to {inner.max():.2g}" if inner.any() else "an abrupt start"
        notes.append(f"core: replaced {found} below {r[join]:.4g} nm by a smooth foot that falls to 0")
    if (g < 0).any():
        notes.append(f"set {(g < 0).sum()} negative values (down to {g.min():.2g}) to 0")
        g = np.maximum(g, 0)
    moved = float((raw - g) @ shell_volumes(edges_around(r))) if core is None else 0.0
    ripples = rms((raw - g)[(r >= _DEEP * r[join]) & (r < r[join])]) if core is None else 0.0
    return CleanCurve(
        r,
        g,
        float(r[peak]),
        _diameter(r, g, peak),
        _rise(*_quietened(r, g, peak)),
        tuple(notes),
        moved,
        float(r[join]),
        ripples,
    )


def _from_the_origin(r: Floats, g: Floats) -> tuple[Floats, Floats]:
    step = (r[-1] - r[0]) / (len(r) - 1)
    missing = int(r[0] / step + 1e-3)
    inner = np.maximum(r[0] - step * np.arange(missing, 0, -1), 0)
    return np.r_[inner, r], np.r_[np.full(missing, g[0] if missing <= 3 else 0.0), g]


def _where_level(r: Floats, g: Floats) -> int:
    """For a curve without a peak: where most of its hole or hump lies behind."""
    weight = np.cumsum((r * (g - 1)) ** 2)
    return int(np.clip(np.searchsorted(weight, _MOSTLY_BEHIND * weight[-1]), 2, len(r) - 2))


def _crossing(r: Floats, g: Floats, peak: int, level: float) -> float:
    """Where g, followed inwards from `peak`, first falls to `level`; 0 if it never does."""
    under = np.flatnonzero(g[:peak] <= level)
    if len(under) == 0:
        return 0.0
    k = under[-1]
    return float(np.interp(level, g[k : k + 2], r[k : k + 2]))


def _last_trusted_point(r: Floats, g: Floats, peak: int) -> int:
    """The innermost point of the wall that stands clear of ripples, or 0 if all can be trusted."""
    half = _crossing(r, g, peak, min(_HALF_CLIMBED, g[peak] / 2))
    if half < _SOFT * r[peak]:
        return 0
    base = int(np.searchsorted(r, half)) - 1
    while base > 0 and 0 < g[base] > g[base - 1]:
        base -= 1
    inside = g[: base + 1]
    near = inside[r[: base + 1] >= _DEEP * r[base]]
    # A histogram rises from zero once. Ripples go negative, return to zero or never reach it.
    islands = inside[: np.flatnonzero(inside <= 0).max(initial=0)]
    steep = r[peak] - half < _STEEP * half
    deep = g[r < _DEEP * half]
    floor = steep and np.median(deep) > _EMPTY and near.max() < _HIGHEST_BASELINE
    if inside.min() < _NEGATIVE or (steep and _TOUCHING < islands.max(initial=0) < _HALF_CLIMBED) or floor:
        level = float(np.clip(_CLEAR_OF_RIPPLES * np.abs(near).max(), _LOWEST_JOIN, _HIGHEST_JOIN * g[peak]))
        return base + 1 + int(np.argmax(g[base + 1 : peak + 1] >= level))
    # Cut off by its authors: a step up from zero as large as the next, on a wall several points wide.
    if (
        g[base] == 0
        and peak - base >= 5
        and _ABRUPT < g[base + 1] < _HIGHEST_JOIN * g[peak]
        and g[base + 2] < 3 * g[base + 1]
    ):
        return base + 1
    return 0


def _foot(r: Floats, g: Floats, join: int) -> Floats:
    """Continue ln g inwards from `join` as a parabola, as a wall that keeps stiffening would."""
    end = join + max(3, int(np.argmax(g[join:] > _FOOT_FITTED_TO * g[join])) + 1)
    x, logs = r[join:end] - r[join], np.log(np.maximum(g[join:end], 1e-9))
    bend, slope, _ = np.polyfit(x, logs, 2)
    slope = max(slope, (logs[-1] - logs[0]) / x[-1], _LEAST_SLOPE / r[join])
    depth = r[:join] - r[join]
    foot = g[join] * np.exp(slope * depth + np.clip(bend, *np.multiply(_FOOT_BENDS, slope**2)) * depth**2)
    return np.where(foot > _EMPTY, foot, 0.0)


def _diameter(r: Floats, g: Floats, peak: int) -> float:
    touching = _crossing(r, g, peak, _TOUCHING)
    if touching < _PENETRABLE * r[peak]:
        return 0.0
    return min(_crossing(r, g, peak, min(_HALF_CLIMBED, g[peak] / 2)), _DIAMETER_OVER_TOUCHING * touching)


def _quietened(r: Floats, g: Floats, peak: int) -> tuple[Floats, Floats, int]:
    """A noisy curve on wider bins, so that its noise does not pass for a steep wall."""
    noise = noise_level(r, g, 1.0 * ((g > _FOOT_TOP) & (r < 2 * r[peak])))
    merge = max(min(round((noise / _QUIET) ** 2), peak // _BINS_TO_THE_PEAK), 1)
    wide_r, wide_g = (values[: len(r) // merge * merge].reshape(-1, merge).mean(axis=1) for values in (r, g))
    return wide_r, wide_g, min(peak // merge, len(wide_r) - 1)


def _rise(r: Floats, g: Floats, peak: int) -> float:
    step = r[-1] - r[-2]
    upper, lower = (_crossing(r, g, peak, part * g[peak]) for part in _WALL_SPAN)
    rise = (upper - lower) / np.subtract(*_WALL_SPAN) if lower else r[peak] / 2
    if (touching := _crossing(r, g, peak, _TOUCHING)) > _PENETRABLE * r[peak]:
        rise = min(rise, _FEET_IN_A_WALL * (_crossing(r, g, peak, _FOOT_TOP) - touching))
    # A shoulder or a well can put a sharper feature further out.
    apart = max(1, round(rise / 2 / step))
    outer = g[peak:]
    if len(outer) > apart:
        change = np.abs(outer[apart:] - outer[:-apart]) / np.maximum(np.maximum(outer[apart:], outer[:-apart]), 1)
        rise = min(rise, apart * step / max(change.max(), 1e-9))
    return float(max(rise, step))
