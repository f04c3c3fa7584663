"""The g(r) behind a measured S(q), with the uncertainty that noise and the unmeasured range leave.

A plain transform turns noise at high q, and the end of the range, into peaks. So g is regressed on S instead. It is
expected to be empty in its core, sharp only near its first peak, and ever smoother further out. How sharp it is, and
how large each error of S is, are inferred from the curve.
"""

import itertools
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.curve import Curve
from ibi.core.estimate import Estimate
from ibi.core.likeliest_sizes import Regression
from ibi.core.variance import VarianceComponent, smooth_modes
from ibi.structure.resample import evenly_spaced
from ibi.structure.scatter import local_noise
from ibi.structure.transform import to_real, to_reciprocal

SCALE_ERROR = 0.02  # of S − 1: a sample's thickness and absorption are known to about that
_SCALES = SCALE_ERROR * np.array([0.3, 1.0, 3.0])
# The parts of g: the width of their bumps in distances of the first peak, the power of r by which they fade past it,
# and their usual height there.
_PARTS = (
    (0.025, 12, 0.01),
    (0.025, 4, 0.001),
    (0.05, 10, 0.05),
    (0.05, 4, 0.005),
    (0.1, 6, 0.3),
    (0.1, 2, 0.01),
    (0.2, 6, 1.0),
    (0.2, 2, 0.3),
    (0.7, 2, 0.05),
)
_AROUND_THE_USUAL = np.array([0.2, 1.0, 5.0])
_FAINTEST_BUMP = 1e-3  # of those at the first peak
_REACH = 12  # in distances of the first peak: a liquid at its freezing point has died away there
_MOST_POINTS = 200  # of S, which resolve that reach
_MOST_DISTANCES = 3000
_POINTS_IN_A_RIPPLE = 8  # in half a period of the highest q
_CORE, _HIGHEST_FLOOR = (0.25, 0.55), 0.6  # in distances of the first peak; and in g
_EMPTY, _HALF_CLIMBED = 0.15, 0.5  # in the g of a windowed transform
# Walls that are tried. A window moves one inwards; and Lennard-Jones's has a power near 25.
_WALL_SHIFTS, _WALL_POWERS = (1.04, 1.12), (11, 25)
_REFINEMENTS = ((1.04, 1), (0.96, 1), (1, 1.4), (1, 0.75), (1.015, 1), (0.985, 1))  # of the best so far, in turn
_NEVER_VISITED = 1e-6  # in g
_ERROR_SIZES = np.geomspace(1e-4, 0.03, 6)  # in S
_UNMEASURED_ERROR, _DENSE_LIQUID = 0.3, 0.03  # of the first S, or of that S at least
_RIPPLE_WIDTH, _RIPPLE_SIZES = 0.07, (0.001, 0.01, 0.1)  # in distances of the first peak, and in g
_TRUSTED_SHARE, _LEAST_WEIGHT = 0.5, 0.03  # of the log-evidence of a wall, whose form is only rough
_OVER_SCATTER = (0.7, 1.0, 3.0)
_SMOOTH_ERROR = 0.002  # in S. It would pass for structure, so it is never taken to be absent.
# Correlation lengths in q, times the distance of the first peak. A background's transform lies within the core.
_CORRELATED, _BACKGROUND = 0.5, 5.0
_GROWTH = 3  # correlated errors grow as this power of q, as the signal that they are divided by fades


@dataclass(frozen=True, eq=False)
class RealSpaceEstimate:
    r: Floats
    plain: Floats  # the plain transform
    g: Floats
    factor: Floats  # F (len(r), k), where F·Fᵀ is the covariance of g
    scale: Estimate  # by which S − 1 is larger than this density gives; only an empty core tells it


@dataclass(frozen=True)
class _Outline:
    """What is expected of g, given where its first peak and its wall are."""

    peak: float
    wall: float  # where it is half climbed; 0 if the core is not empty
    power: float  # of r in the wall's potential
    reach: float

    def mean(self, r: Floats) -> Floats:
        """The Boltzmann factor of the wall."""
        factor = 0.5 ** ((self.wall / np.maximum(r, self.wall / 2)) ** self.power)
        return np.where(factor > _NEVER_VISITED, factor, 0.0)

    def parts(self, r: Floats) -> list[Floats]:
        """The bumps (len(r), k) of each of `_PARTS`, of about unit variance together at the first peak."""
        parts = []
        for width, power, _ in _PARTS:
            end = min(self.reach, self.peak * _FAINTEST_BUMP ** (-1 / power))
            centres = np.arange(self.wall / 2, end, width * self.peak)
            heights = (self.peak / np.maximum(centres, self.peak)) ** power
            bumps = np.exp(-(((r[:, None] - centres) / (width * self.peak)) ** 2))
            parts.append(self.mean(r)[:, None] * heights * bumps)
        return parts


def real_space_target(curve: Curve, density: float, r_max: float) -> RealSpaceEstimate:
    """It is the mean over the walls that the curve leaves open, and their spread is part of its covariance."""
    errors = () if curve.error is None else tuple(curve.error)
    fits = _regressed(tuple(curve.q), tuple(curve.s), errors, float(f"{density:.9g}"))
    r, plain = _transformed(curve, density, r_max, "none")
    weights = np.exp([regression.log_evidence - fits[0][1].log_evidence for _, regression in fits]) ** _TRUSTED_SHARE
    weights = weights[weights > _LEAST_WEIGHT] / weights[weights > _LEAST_WEIGHT].sum()
    means, factors = zip(*(_g_and_scale(r, *fit) for fit in fits[: len(weights)]), strict=True)
    mean = weights @ np.array(means)
    factor = np.hstack([factors[0], (np.array(means) - mean).T * np.sqrt(weights)])
    scale = Estimate(float(mean[-1]), float(np.linalg.norm(factor[-1])))
    return RealSpaceEstimate(r, plain, mean[:-1], factor[:-1], scale)


def _g_and_scale(r: Floats, outline: _Outline, regression: Regression) -> tuple[Floats, Floats]:
    """The mean and the factor of g on `r`, with the scale as a last row."""
    shapes = [np.eye(len(r) + 1, 1, -len(r)), *(np.pad(bumps, ((0, 1), (0, 0))) for bumps in outline.parts(r))]
    mean, factor = regression.posterior(shapes)
    scale = max(1 + float(mean[-1]), SCALE_ERROR)
    structure = mean[:-1] / scale  # the bumps have the scale in them
    of_g = (factor[:-1] - np.outer(structure, factor[-1])) / scale
    return np.r_[outline.mean(r) + structure, scale], np.vstack([of_g, factor[-1]])


def _transformed(curve: Curve, density: float, r_max: float, window: str) -> tuple[Floats, Floats]:
    q, s = evenly_spaced(curve.q, curve.s, most=1000)
    end = min(r_max, np.pi / (q[1] - q[0]))
    step = max(np.pi / q[-1] / _POINTS_IN_A_RIPPLE, end / _MOST_DISTANCES)
    r = np.arange(step / 2, end, step)
    return r, 1 + to_real(q, r, window) @ (s - 1) / density


@lru_cache(maxsize=32)  # planning reads a target several times
def _regressed(
    given_q: tuple[float, ...], given_s: tuple[float, ...], errors: tuple[float, ...], density: float
) -> list[tuple[_Outline, Regression]]:
    """With each wall that was tried, the likeliest first."""
    curve = Curve(np.array(given_q), np.array(given_s), np.array(errors) if errors else None, kind="sq")
    peak, wall = _peak_and_wall(*_transformed(curve, density, _REACH * density ** (-1 / 3) / 2, "lorch"))
    q, s, noise = _averaged(curve)
    reach = min(_REACH * peak, max(np.pi / np.median(np.diff(q)), _REACH * peak / 3))
    step = max(min(np.pi / q[-1], _PARTS[0][0] * peak) / 2, reach / _MOST_DISTANCES)
    r = np.arange(step / 2, reach, step)
    transform = density * to_reciprocal(r, q)
    smooth = _SMOOTH_ERROR * smooth_modes(q, _BACKGROUND / peak / 2)

    def fitted(outline: _Outline) -> tuple[_Outline, Regression]:
        core = transform @ (outline.mean(r) - 1)
        components = [VarianceComponent.of("scale", core, _SCALES)]  # outside the core, the bumps take it
        for bumps, (_, _, height) in zip(outline.parts(r), _PARTS, strict=True):
            components.append(VarianceComponent.of("structure", transform @ bumps, height * _AROUND_THE_USUAL))
        ripples = (1 - outline.mean(r))[:, None] * smooth_modes(r, _RIPPLE_WIDTH * peak)[
            :, : round(1 / _RIPPLE_WIDTH) + 2
        ]
        components.append(VarianceComponent.of("ripples in the core", transform @ ripples, _RIPPLE_SIZES))
        return outline, Regression.of(s - 1 - core, smooth @ smooth.T, components + _errors(q, noise, peak))

    walls = itertools.product(_WALL_SHIFTS, _WALL_POWERS) if wall else [(1.0, 1)]
    fits = [fitted(_Outline(peak, shift * wall, power, reach)) for shift, power in walls]
    for wall_factor, power_factor in _REFINEMENTS if wall else ():
        best = max(fits, key=lambda fit: fit[1].log_evidence)[0]
        fits.append(fitted(replace(best, wall=wall_factor * best.wall, power=power_factor * best.power)))
    return sorted(fits, key=lambda fit: -fit[1].log_evidence)


def _peak_and_wall(r: Floats, g: Floats) -> tuple[float, float]:
    """Where the first peak is, and where the wall before it is half climbed: 0 if the core is not empty.

    A wrong density or scale leaves a flat floor in the core, in place of 0.
    """
    excess = r * (g - 1)
    top = max(int(np.argmax(excess[: max(len(r) * 2 // 3, 1)])), 1)
    inner = g[(r > _CORE[0] * r[top]) & (r < _CORE[1] * r[top])]
    floor = float(np.median(inner)) if len(inner) else 1.0
    if floor > _HIGHEST_FLOOR:
        return float(r[top]), 0.0
    climbed = (g[:top] - floor) / (1 - floor)
    low = np.flatnonzero(climbed <= _EMPTY).max(initial=0)
    wall = r[low + np.argmax(np.r_[climbed[low:], 1] > _HALF_CLIMBED)]
    is_flat = np.std(inner) < _EMPTY * (1 - floor)
    return float(r[top]), float(wall) if floor < _EMPTY or is_flat else 0.0


def _averaged(curve: Curve) -> tuple[Floats, Floats, Floats]:
    """q, S and its noise, in groups of neighbouring points. Below its range, S is taken to stay about level."""
    noise = local_noise(curve.q, curve.s) if curve.error is None else curve.error
    edges = np.linspace(curve.q[0], curve.q[-1], _MOST_POINTS + 1)[1:-1]
    group = np.unique(np.searchsorted(edges, curve.q), return_inverse=True)[1]
    counts = np.bincount(group)
    q, s, variance = (np.bincount(group, values) / counts for values in (curve.q, curve.s, noise**2))
    below = np.linspace(0, q[0], min(round(q[0] / np.median(np.diff(q))), _MOST_POINTS // 10) + 2)[1:-1]
    first = float(np.mean(s[: max(len(s) // 50, 1)]))
    doubt = np.full(len(below), _UNMEASURED_ERROR * max(first, _DENSE_LIQUID) * np.sqrt(len(below)))
    return np.r_[below, q], np.r_[np.full(len(below), first), s], np.r_[doubt, np.sqrt(variance / counts)]


def growing_noise(q: Floats, distance: float) -> Floats:
    """Modes (len(q), k) of errors that are smooth, and of unit size at the highest q. `distance` is a neighbour's."""
    return (q[:, None] / q[-1]) ** _GROWTH * smooth_modes(q, _CORRELATED / distance)


def _errors(q: Floats, noise: Floats, peak: float) -> list[VarianceComponent]:
    return [
        VarianceComponent.of("noise", np.diag(noise), _OVER_SCATTER),
        VarianceComponent.of("unexplained", np.eye(len(q)), _ERROR_SIZES),
        VarianceComponent.of("correlated noise", growing_noise(q, peak), _ERROR_SIZES),
        VarianceComponent.of("background", smooth_modes(q, _BACKGROUND / peak), _ERROR_SIZES),
    ]
