"""The ways in which a g(r) can be wrong, each with the sizes seen in published curves.

The fit infers which are there and how large, and carries what it cannot tell into the band.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ibi.core.arrays import Floats
from ibi.core.variance import VarianceComponent, smooth_modes
from ibi.structure.cleaning import CleanCurve

# The chance of each error. A curve that still has its counting noise is a raw histogram, which only its
# normalisation can have spoilt much; any other has been transformed, smoothed or traced.
_IN_A_HISTOGRAM, _IN_A_PROCESSED_CURVE = 0.25, 0.6
_SMOOTH_SIZES = np.geomspace(1e-4, 2e-2, 7)  # in g: from what a long simulation can tell to what a plot shows
_TAPER_SIZES = (0.03, 0.1, 0.3, 1.0)  # of g − 1 at the curve's end
_CONTRAST_SIZES = (0.001, 0.003, 0.01)  # of g − 1: the error of a density, or of the scale of S(q)
_BLURS = np.array([0.06, 0.12, 0.2, 0.3])  # standard deviations of a smoothing, in widths of the wall
_AXIS_SIZES = (0.001, 0.003)  # of r: a pixel or two of a figure
# Correlation lengths, in distances of the first peak.
_DRIFT_LENGTH, _SHELL_LENGTH, _RIPPLE_LENGTH = 1.5, 0.4, 0.08
_TAPER_POWER, _TAPER_LENGTH = 3, 0.2  # a window acts on the last third of a curve, in about two stretches
_SHELLS = np.array([1.0, 1.5, 2.3])  # how far from the core its neighbours may belong, in distances of the first peak
_FOOT_ERROR = 0.3  # of a foot that was extrapolated


def inferred_errors(r: Floats, g: Floats, curve: CleanCurve, is_histogram: bool) -> list[VarianceComponent]:
    """Shapes on the bins `r`, where the cleaned target is `g`."""
    chance, peak = _IN_A_HISTOGRAM if is_histogram else _IN_A_PROCESSED_CURVE, curve.first_peak
    processed = 0.0 if is_histogram else chance
    outside, fading = _outside_core(g), np.minimum(peak / r, 1)[:, None]
    smooth = gaussian_filter1d(g, 0.5, mode="nearest")
    slope, bend = np.gradient(smooth, r), np.r_[0, np.diff(smooth, 2), 0] / (r[1] - r[0]) ** 2
    possible = [
        VarianceComponent.of("normalisation", g, _SMOOTH_SIZES, _IN_A_PROCESSED_CURVE),
        VarianceComponent.of("baseline", outside * smooth_modes(r, _DRIFT_LENGTH * peak), _SMOOTH_SIZES, chance),
        VarianceComponent.of(
            "slow waves", outside * fading * smooth_modes(r, _SHELL_LENGTH * peak), _SMOOTH_SIZES, chance
        ),
        VarianceComponent.of(
            "ripples", outside * fading * smooth_modes(r, _RIPPLE_LENGTH * peak), _SMOOTH_SIZES, chance
        ),
        VarianceComponent.of("contrast", (g[:, None] - 1) * outside, _CONTRAST_SIZES, chance),
        VarianceComponent.of("smoothing", bend * outside[:, 0], (_BLURS * curve.rise) ** 2 / 2, processed),
        VarianceComponent.of("r axis", r * slope, _AXIS_SIZES, processed / 2),
    ]
    return [each for each in possible if each.sizes.any()]


def tapered_tail(r: Floats, g: Floats, curve: CleanCurve, is_histogram: bool) -> VarianceComponent:
    """A factor on g − 1 that grows toward the curve's end: a window, or an instrument's resolution in q."""
    end, chance = float(curve.r[-1]), _IN_A_HISTOGRAM if is_histogram else _IN_A_PROCESSED_CURVE
    factors = _outside_core(g) * (r[:, None] / end) ** _TAPER_POWER * smooth_modes(r, _TAPER_LENGTH * end)
    return VarianceComponent.of("tapered tail", factors, _TAPER_SIZES, chance)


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
    return [VarianceComponent.of("core", np.column_stack([misplaced, _FOOT_ERROR * g * (r < curve.foot_end)]))]


def _outside_core(g: Floats) -> Floats:
    """(bins, 1): 0 where g is, and 1 from the wall on. Cleaning has taken any error out of an empty core."""
    return np.maximum.accumulate(np.clip(2 * g, 0, 1))[:, None]
