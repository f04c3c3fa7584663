"""The ways in which a g(r) can be wrong, each with the sizes seen in published curves.

The fit infers which are there and how large, and carries what it cannot tell into the band.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ibi.core.arrays import Floats
from ibi.core.statistics import rms
from ibi.core.variance import VarianceComponent, smooth_modes
from ibi.structure.cleaning import CleanCurve

# The chance of each error. A curve that still has its counting noise is a raw histogram, which only its
# normalisation can have spoilt much; any other has been transformed, smoothed or traced.
_IN_A_HISTOGRAM, _IN_A_PROCESSED_CURVE = 0.25, 0.6
_SMOOTH_SIZES = np.geomspace(1e-4, 2e-2, 7)  # in g: from what a long simulation can tell to what a plot shows
_RIPPLE_SIZES = (3e-4, 1e-3, 3e-3)  # larger ones are too fine to become a ramp, so u may as well follow them
_TAPER_SIZES = (0.03, 0.1, 0.3, 1.0)  # of g − 1 at the curve's end
# Only a curve that dies away toward its end can have been windowed; any other gets the smallest size alone.
_END_AND_MIDDLE, _DIED_AWAY = ((0.96, 1.0), (0.55, 0.8)), 0.15
_CONTRAST_SIZES = (0.001, 0.003, 0.01)  # of g − 1: the error of a density, or of the scale of S(q)
# The standard deviation of a smoothing: about one of the usual bins, but never so much that it flattens the wall.
_BLUR, _MOST_BLUR = 0.017, 0.2  # in distances of the first peak, and in widths of the wall
_AXIS_ERROR = 0.001  # of r: a pixel of a figure
_PIXELS = (0.001, 0.003, 0.005)  # in distances of the first peak
_JITTERS, _PIXEL_IN_G = (0.0005, 0.0015, 0.004), 2.0  # likewise; and in g for each of those
_FIRST_SHELL_SIZES = (0.015, 0.03)  # in g, as far as published curves of one liquid differ there
_FIRST_SHELL_POWER, _FIRST_SHELL_LENGTH = 4, 0.25  # they differ over two shells, and from peak to minimum
_PEAK_OVER_WALL = 1.15  # in a simple liquid
_FIRST_SHELL_CHANCE = {True: 0.05, False: 0.5}  # in a histogram, or not: the curve beyond says little of this error
# Correlation lengths, in distances of the first peak.
_DRIFT_LENGTH, _SHELL_LENGTH, _RIPPLE_LENGTH = 1.5, 0.4, 0.08
SEPARATION = "separation"
_SEPARATION_LENGTH, _SEPARATION_SIZES, _CHANCE_OF_SEPARATION = 0.12, (0.03, 0.1, 0.3), 0.3
_TAPER_POWER, _TAPER_LENGTH = 3, 0.2  # a window acts on the last third of a curve, in about two stretches
_SHELLS = np.array([1.0, 1.5, 2.3])  # how far from the core its neighbours may belong, in distances of the first peak
_RIPPLES_OUTSIDE = 0.5  # of their size in the core: they do not stop at the wall, but only fade
_FOOT_ERROR = 0.3  # of a foot that was extrapolated


def inferred_errors(
    r: Floats, g: Floats, curve: CleanCurve, is_histogram: bool, is_constrained: bool
) -> list[VarianceComponent]:
    """Shapes on the bins `r`, where the cleaned target is `g`. A constraint needs the first shells to give way."""
    chance, peak = _IN_A_HISTOGRAM if is_histogram else _IN_A_PROCESSED_CURVE, curve.first_peak
    outside, fading = _outside_core(g), np.minimum(peak / r, 1)[:, None]
    return [
        VarianceComponent.of("normalisation", g, _SMOOTH_SIZES, _IN_A_PROCESSED_CURVE),
        VarianceComponent.of("baseline", outside * smooth_modes(r, _DRIFT_LENGTH * peak), _SMOOTH_SIZES, chance),
        VarianceComponent.of(
            "slow waves", outside * fading * smooth_modes(r, _SHELL_LENGTH * peak), _SMOOTH_SIZES, chance
        ),
        VarianceComponent.of(
            "ripples", outside * fading * smooth_modes(r, _RIPPLE_LENGTH * peak), _RIPPLE_SIZES, chance
        ),
        VarianceComponent.of(
            "first shells",
            _near_the_wall(r, g, peak),
            _FIRST_SHELL_SIZES,
            1.0 if is_constrained and not is_histogram else _FIRST_SHELL_CHANCE[is_histogram],
        ),
        VarianceComponent.of("contrast", (g[:, None] - 1) * outside, _CONTRAST_SIZES, chance),
    ]


def separation_error(r: Floats, g: Floats, curve: CleanCurve) -> VarianceComponent:
    """A measured partial is a small difference of totals. It can be so far off that no mixture has all of them."""
    height = np.sqrt(np.maximum(g, _outside_core(g)[:, 0]) * np.minimum(curve.first_peak / r, 1))
    modes = height[:, None] * smooth_modes(r, _SEPARATION_LENGTH * curve.first_peak)
    return VarianceComponent.of(SEPARATION, modes, _SEPARATION_SIZES, _CHANCE_OF_SEPARATION)


def tapered_tail(r: Floats, g: Floats, curve: CleanCurve, is_histogram: bool) -> VarianceComponent:
    """A factor on g − 1 that grows toward the curve's end: a window, or an instrument's resolution in q."""
    end, chance = float(curve.r[-1]), _IN_A_HISTOGRAM if is_histogram else _IN_A_PROCESSED_CURVE
    factors = _outside_core(g) * (r[:, None] / end) ** _TAPER_POWER * smooth_modes(r, _TAPER_LENGTH * end)
    last, earlier = (
        rms(curve.g[(curve.r >= low * end) & (curve.r <= high * end)] - 1) for low, high in _END_AND_MIDDLE
    )
    return VarianceComponent.of(
        "tapered tail", factors, _TAPER_SIZES[: None if last < _DIED_AWAY * earlier else 1], chance
    )


def tracing_errors(r: Floats, g: Floats, curve: CleanCurve) -> list[VarianceComponent]:
    """A traced curve's origin and scale of r are each off by a pixel or so, which resizes the beads as a ramp would.

    Its points also snap to pixels. That makes stairs, which the scatter between neighbouring points does not show.
    """
    slope = np.gradient(gaussian_filter1d(g, 1.0, mode="nearest"), r)
    stairs = np.hypot(curve.first_peak * slope, _PIXEL_IN_G * _outside_core(g)[:, 0])
    return [
        VarianceComponent.of("traced axis", np.column_stack([curve.first_peak * slope, r * slope / 3]), _PIXELS),
        VarianceComponent.of("jitter", np.diag(stairs)[:, stairs > 0], _JITTERS),
    ]


def unseen_errors(r: Floats, g: Floats, curve: CleanCurve) -> Floats:
    """Shifts (bins, 2) from a smoothing, ½·s²·g″, and from a stretch of r. Either gives another fluid's g(r)."""
    smooth = gaussian_filter1d(g, 0.5, mode="nearest")
    bend = np.r_[0, np.diff(smooth, 2), 0] / (r[1] - r[0]) ** 2
    return np.column_stack(
        [
            min(_BLUR * curve.first_peak, _MOST_BLUR * curve.rise) ** 2 / 2 * bend,
            _AXIS_ERROR * r * np.gradient(smooth, r),
        ]
    )


def stated_error(r: Floats, g: Floats, curve: CleanCurve, size: float) -> list[VarianceComponent]:
    """A smooth error of that RMS in g, in equal parts a normalisation, a baseline and slow waves."""
    smooth = [
        _outside_core(g) * smooth_modes(r, length * curve.first_peak) for length in (_DRIFT_LENGTH, _SHELL_LENGTH)
    ]
    return [VarianceComponent.of("as stated", np.column_stack([g, *smooth]) / np.sqrt(3), [size])]


def core_errors(r: Floats, g: Floats, shell_volumes: Floats, curve: CleanCurve) -> list[VarianceComponent]:
    """Ripples move neighbours about and leave their number right, so those cleaned from the core may belong outside."""
    if not curve.moved_volume:
        return []
    shells = g[:, None] * np.exp(-(np.divide.outer(r, curve.first_peak * _SHELLS) ** 2))
    misplaced = shells * curve.moved_volume / (shell_volumes @ shells)
    outside = _RIPPLES_OUTSIDE * curve.ripples * _near_the_wall(r, g, curve.first_peak)
    return [VarianceComponent.of("core", np.column_stack([misplaced, outside, _FOOT_ERROR * g * (r < curve.foot_end)]))]


def _near_the_wall(r: Floats, g: Floats, peak: float) -> Floats:
    """Smooth modes (bins, k) over the first shells, which start at the wall even if the highest peak is further out."""
    outside = _outside_core(g)
    contact = float(np.clip(_PEAK_OVER_WALL * r[np.argmax(outside >= 1)], peak / 2, peak))
    fading = np.minimum(contact / r, 1)[:, None] ** _FIRST_SHELL_POWER
    return outside * fading * smooth_modes(r, _FIRST_SHELL_LENGTH * contact)


def _outside_core(g: Floats) -> Floats:
    """(bins, 1): 0 where g is, and 1 from the wall on. Cleaning has taken any error out of an empty core."""
    return np.maximum.accumulate(np.clip(2 * g, 0, 1))[:, None]
