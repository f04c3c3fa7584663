"""Cleaning a target g(r): find the excluded core, empty it, and give the wall a smooth foot."""

from dataclasses import dataclass, replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.grid import edges_around, shell_volumes
from ibi.structure.landmarks import find_landmarks, noise_profile
from ibi.structure.resample import evenly_spaced

_LARGEST_RESCALING = 0.03

# Of the neighbours given to the near, middle and far shells (rows), three ways to be wrong (columns):
# in their number, and in their lying nearer or further out.
_MISPLACEMENTS = np.array([[0.3, 1.0, 0.0], [0.0, -1.0, -0.3], [0.0, 0.0, 0.3]])


@dataclass(frozen=True, eq=False)
class CleanCurve:
    """An evenly spaced, non-negative g(r) that starts at r = 0, and its length scales in nm."""

    r: Floats
    g: Floats
    first_peak: float
    diameter: float  # where the innermost wall is half climbed; 0 for beads that pass through each other
    rise: float  # the shortest distance over which g changes by its own size
    systematic_errors: Floats | None  # columns of smooth changes, each a standard error of what the cleaning did
    notes: tuple[str, ...]
    moved_volume: float = 0.0  # ∫g dV that was taken out of the core


def clean(r: Floats, g: Floats, core: float | None = None) -> CleanCurve:
    """`core` empties the curve below that radius, in place of the search; 0 only removes negative values."""
    r, raw = _from_the_origin(*evenly_spaced(r, g))
    g, notes = raw.copy(), []
    peaks = find_landmarks(r, np.where(r < (core or 0), 0, g)).peaks
    peak = int(np.searchsorted(r, peaks[0].r)) if peaks else _where_level(r, g)
    if core:
        g[r < core] = 0
        notes.append(f"emptied below {core:.4g} nm, as asked")
    if core != 0 and (join := _last_trusted_point(r, g, peak)):
        inner = g[:join].copy()
        g[:join] = _foot(r, g, join)
        found = f"ripples from {inner.min():.2g} to {inner.max():.2g}" if inner.any() else "an abrupt start"
        notes.append(f"core: replaced {found} below {r[join]:.4g} nm by a smooth foot that falls to 0")
    if (g < 0).any():
        notes.append(f"set {(g < 0).sum()} negative values (down to {g.min():.2g}) to 0")
        g = np.maximum(g, 0)
    systematic_errors, moved = None, 0.0
    if notes and core is None:
        # Ripples move neighbours about and leave their number right. That number sets S(0), to which the
        # potential is very sensitive, so what the core held is given to the shells around it.
        volumes = shell_volumes(edges_around(r))
        shapes = g[:, None] * np.exp(-(np.divide.outer(r, r[peak] * np.array([1.0, 1.5, 2.3])) ** 2))
        moved = float((raw - g) @ volumes)
        systematic_errors = shapes * moved / (volumes @ shapes)
        systematic_errors *= min(1, 0.03 * g[peak] / max(abs(systematic_errors[peak, 1]), 1e-12))
        g = np.maximum(g + systematic_errors[:, 1], 0)
        systematic_errors = systematic_errors @ _MISPLACEMENTS
        notes.append("kept the number of neighbours by adjusting the shells around the core")
    return CleanCurve(
        r, g, float(r[peak]), _diameter(r, g, peak), _rise(r, g, peak), systematic_errors, tuple(notes), moved
    )


def tail_level(curve: CleanCurve) -> tuple[float, float] | None:
    """The value that g levels off at, and its uncertainty; None if the curve ends too soon to tell."""
    start, stop = max(2.5 * curve.first_peak, curve.r[-1] / 2), curve.r[-1]
    if stop - start < 1.8 * curve.first_peak:
        return None

    def weights(low: float, high: float) -> Floats:
        window = np.sin(np.pi * np.clip(((curve.r - start) / (stop - start) - low) / (high - low), 0, 1)) ** 4
        return window / window.sum()

    # Shells that have not died away, or a slow decay, show as a difference between stretches.
    parts = [weights(low, low + 0.7) @ curve.g for low in np.linspace(0, 0.3, 5)]
    noise = np.linalg.norm(weights(0, 1) * noise_profile(curve.r, curve.g))
    return float(weights(0, 1) @ curve.g), float(np.hypot(np.ptp(parts) / 2, noise))


def renormalised(curve: CleanCurve) -> CleanCurve | None:
    """The curve scaled so that it tends to 1, if it clearly tends to something a little different."""
    level, error = tail_level(curve) or (1.0, 0.0)
    if not max(5 * error, 1e-3) < abs(level - 1) < _LARGEST_RESCALING:
        return None
    g, size = curve.g / level, np.hypot(error, 0.1 * (level - 1))
    note = f"divided by {level:.4f}, where its tail levels off in place of 1 (clean: false keeps it)"
    systematic_errors = np.column_stack(
        [size * g] if curve.systematic_errors is None else [size * g, curve.systematic_errors]
    )
    return replace(curve, g=g, systematic_errors=systematic_errors, notes=(*curve.notes, note))


def _from_the_origin(r: Floats, g: Floats) -> tuple[Floats, Floats]:
    step = (r[-1] - r[0]) / (len(r) - 1)
    missing = int(r[0] / step + 1e-3)
    inner = np.maximum(r[0] - step * np.arange(missing, 0, -1), 0)
    return np.r_[inner, r], np.r_[np.full(missing, g[0] if missing <= 3 else 0.0), g]


def _where_level(r: Floats, g: Floats) -> int:
    """For a curve without a peak: where most of its hole or hump lies behind."""
    weight = np.cumsum((r * (g - 1)) ** 2)
    return int(np.clip(np.searchsorted(weight, 0.95 * weight[-1]), 2, len(r) - 2))


def _crossing(r: Floats, g: Floats, peak: int, level: float) -> float:
    """Where g, followed inwards from `peak`, first falls to `level`; 0 if it never does."""
    under = np.flatnonzero(g[:peak] <= level)
    if len(under) == 0:
        return 0.0
    k = under[-1]
    return float(np.interp(level, g[k : k + 2], r[k : k + 2]))


def _last_trusted_point(r: Floats, g: Floats, peak: int) -> int:
    """The innermost point of the wall that stands clear of ripples, or 0 if all can be trusted."""
    half = _crossing(r, g, peak, min(0.5, g[peak] / 2))
    if half < 0.4 * r[peak]:
        return 0
    base = int(np.searchsorted(r, half)) - 1
    while base > 0 and 0 < g[base] > g[base - 1]:
        base -= 1
    inside = g[: base + 1]
    near = inside[r[: base + 1] >= 0.6 * r[base]]
    # A histogram rises from zero once. Ripples go negative, return to zero or never reach it.
    islands = inside[: np.flatnonzero(inside <= 0).max(initial=0)]
    steep = r[peak] - half < 0.3 * half
    floor = steep and inside[r[: base + 1] < 0.6 * half].mean() > 0.005 and near.max() < 0.2
    if inside.min() < -1e-3 or (steep and 0.01 < islands.max(initial=0) < 0.5) or floor:
        level = float(np.clip(2.5 * np.abs(near).max(), 0.05, 0.3 * g[peak]))
        return base + 1 + int(np.argmax(g[base + 1 : peak + 1] >= level))
    # Cut off by its authors: a step up from zero as large as the next, on a wall several points wide.
    if g[base] == 0 and peak - base >= 5 and 0.1 < g[base + 1] < 0.3 * g[peak] and g[base + 2] < 3 * g[base + 1]:
        return base + 1
    return 0


def _foot(r: Floats, g: Floats, join: int) -> Floats:
    """Continue ln g inwards from `join` as a parabola, as a wall that keeps stiffening would."""
    end = join + max(3, int(np.argmax(g[join:] > 2.5 * g[join])) + 1)
    x, logs = r[join:end] - r[join], np.log(np.maximum(g[join:end], 1e-9))
    bend, slope, _ = np.polyfit(x, logs, 2)
    slope = max(slope, (logs[-1] - logs[0]) / x[-1], 10 / r[join])
    depth = r[:join] - r[join]
    foot = g[join] * np.exp(slope * depth + np.clip(bend, -0.4 * slope**2, -0.15 * slope**2) * depth**2)
    return np.where(foot > 1e-6, foot, 0.0)


def _diameter(r: Floats, g: Floats, peak: int) -> float:
    touching = _crossing(r, g, peak, 0.01)
    if touching < 0.3 * r[peak]:
        return 0.0
    return min(_crossing(r, g, peak, min(0.5, g[peak] / 2)), 1.1 * touching)


def _rise(r: Floats, g: Floats, peak: int) -> float:
    step = r[-1] - r[-2]
    upper, lower = (_crossing(r, g, peak, part * g[peak]) for part in (0.8, 0.2))
    rise = (upper - lower) / 0.6 if lower else r[peak] / 2
    if (touching := _crossing(r, g, peak, 0.01)) > 0.3 * r[peak]:
        rise = min(rise, 5 * (_crossing(r, g, peak, 0.1) - touching))
    # A shoulder or a well can put a sharper feature further out.
    apart = max(1, round(rise / 2 / step))
    outer = g[peak:]
    if len(outer) > apart:
        change = np.abs(outer[apart:] - outer[:-apart]) / np.maximum(np.maximum(outer[apart:], outer[:-apart]), 1)
        rise = min(rise, apart * step / max(change.max(), 1e-9))
    return float(max(rise, step))
