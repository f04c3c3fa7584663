"""Peaks, minima and coordination numbers of a g(r), robust to noise."""

from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.grid import edges_around
from ibi.core.statistics import rms
from ibi.structure.resample import evenly_spaced
from ibi.structure.scatter import MAD_TO_SIGMA

LANDMARK_LABELS = {
    "first_peak_r_nm": "First peak, r",
    "first_peak_g": "First peak, g",
    "first_minimum_r_nm": "First minimum, r",
    "first_minimum_g": "First minimum, g",
    "second_peak_r_nm": "Second peak, r",
    "second_peak_g": "Second peak, g",
    "coordination": "Coordination number",
}
_FILLED, _FLOOR = 0.1, 0.3  # in g: emptier bins say nothing of the noise, and lower ones are given the latter's
_FOURTH_DIFFERENCE = 70**0.5  # its standard deviation for unit white noise
_QUIET = 0.01  # the noise in g that smoothing aims at: the width of a plotted line
_BINS_AVERAGED = 3.5  # by a Gaussian, for each bin of its width: 2√π
_WIDEST_SMOOTHING, _NARROWEST_SMOOTHING = 0.03, 0.4  # of the peak's distance, lest shells merge; in bins, lest it idle
_CLEAR_TURN, _FAINTEST_TURN = 6, 0.004  # in noise levels, which thousands of bins do not reach by chance; and in g
_FIRST_SHELL = 0.2  # of the largest r·(g − 1): a lower bump before it is a ripple
# Unless it is over 1, this deep a gap follows, and it lies past this share of the distance: a hydrogen bond's peak.
_DEEP_GAP, _NEAREST_SHELL = 0.5, 0.45
_SPIKY, _FEW_SHELLS = 0.3, 12  # a share of the bins; and too few spikes to be mistaken for stray pairs
_RIPPLE = 0.25  # of a later swing


@dataclass(frozen=True)
class Extremum:
    r: float
    g: float


@dataclass(frozen=True)
class Landmarks:
    """Peaks from the first shell outwards, the minimum after each, and the neighbours within each minimum."""

    peaks: tuple[Extremum, ...]
    minima: tuple[Extremum, ...]
    coordination: tuple[float, ...]

    def figures(self) -> dict[str, float | None]:
        """The figures that two curves are compared by."""
        found: dict[str, float | None] = {}
        for name, points in (
            ("first_peak", self.peaks[:1]),
            ("first_minimum", self.minima[:1]),
            ("second_peak", self.peaks[1:2]),
        ):
            found[f"{name}_r_nm"] = points[0].r if points else None
            found[f"{name}_g"] = points[0].g if points else None
        found["coordination"] = self.coordination[0] if self.coordination else None
        return found


def noise_profile(r: Floats, g: Floats) -> Floats:
    """Point-to-point noise of an evenly spaced g(r): counting noise, which falls off as 1/r."""
    shape = np.sqrt(np.maximum(g, _FLOOR)) / np.maximum(r, r[1] - r[0])
    filled = np.flatnonzero(g[2:-2] > _FILLED)
    if len(filled) < 8:
        return np.zeros_like(g)
    scaled = np.abs(np.diff(g, 4))[filled] / shape[2:-2][filled]
    return MAD_TO_SIGMA * np.median(scaled) / _FOURTH_DIFFERENCE * shape


def roughness(values: Floats) -> float:
    """The RMS point-to-point noise of a g(r), from its fourth differences beyond the wall and first peak."""
    outer = values[min(int(np.argmax(values)) + 2, len(values) // 3) :]
    return rms(np.diff(outer, 4)) / _FOURTH_DIFFERENCE


def running_coordination(r: Floats, g: Floats, density: float, at: Floats) -> Floats:
    """4πρ∫g·r² dr up to each radius in `at`; `density` is that of the neighbours."""
    volumes = 4 * np.pi / 3 * edges_around(r) ** 3
    return density * np.interp(4 * np.pi / 3 * at**3, volumes, np.r_[0, np.cumsum(g * np.diff(volumes))])


def _smoothed(g: Floats, width: float) -> Floats:
    if width <= _NARROWEST_SMOOTHING:
        return g
    from scipy.ndimage import gaussian_filter1d  # slow to import

    return np.asarray(gaussian_filter1d(g, width, mode="nearest"))


def find_landmarks(r: Floats, g: Floats, density: float | None = None) -> Landmarks:
    """The peaks and minima that stand above the noise of `g`, which like `r` in nm is shaped (n,).

    Coordination numbers are 4πρ∫g·r² dr up to each minimum, and need the neighbours' `density` in nm⁻³. Where a minimum
    is flat, as water's first is, its place is uncertain, and that number with it.
    """
    r, g = evenly_spaced(np.asarray(r, float), np.asarray(g, float))
    noise, contact = noise_profile(r, g), int(np.argmax(g > 1))
    if gapped := bool(g[contact] > 1 and (g[contact:] == 0).any() and g.min() == 0):
        # The scatter of a crystal's sharp shells is no noise. Its emptiest filled bin tells what one pair is worth.
        one_pair = 0.0 if _is_perfect_crystal(r, g) else (g * r**2)[g > 0].min()
        noise = np.minimum(noise, np.sqrt(np.maximum(g, 1) * one_pair) / np.maximum(r, r[1] - r[0]))
    # Smooth until the noise is small beside the structure, but never so far as to merge shells.
    tallest = int(np.argmax(r * (g - 1) - 3 * r * noise))
    widest = _WIDEST_SMOOTHING * (r[contact] / 2 if gapped else r[tallest]) / (r[1] - r[0])
    width = min((noise[tallest] / _QUIET) ** 2 / _BINS_AVERAGED, widest)
    smooth = _smoothed(g, width)
    threshold = np.maximum(_CLEAR_TURN * noise / np.sqrt(max(1, _BINS_AVERAGED * width)), _FAINTEST_TURN)
    # r·(g − 1) evens out noise and transform ripples, which both grow as 1/r.
    excess = r * (smooth - 1)
    turns = _turning_points(smooth, threshold)
    tops = [k for k in turns[::2] if smooth[k] > 1 and excess[k] >= _FIRST_SHELL * excess[turns[::2]].max()]
    if not tops:
        return Landmarks((), (), ())
    bonded = [
        k
        for k, after in zip(turns[::2], turns[1::2], strict=False)
        if r[k] > _NEAREST_SHELL * r[tops[0]] and smooth[k] > max(1, smooth[after] + _DEEP_GAP)
    ]
    turns = turns[turns.index(min(tops[:1] + bonded[:1])) :]
    turns = turns if gapped else _without_ripples(turns, excess)
    swings = np.abs(np.diff(smooth[turns], prepend=0, append=np.inf))
    # However noisy the curve, an extremum is fitted over no more than the nearest third of its own flanks.
    levels = np.minimum(_CLEAR_TURN * noise[turns], np.minimum(swings[:-1], swings[1:]) / 3)
    points = [_refined(r, g, smooth, k, levels[n], (-1) ** n) for n, k in enumerate(turns)]
    minima = np.array([point.r for point in points[1::2]])
    numbers = running_coordination(r, g, density, minima).tolist() if density else []
    return Landmarks(tuple(points[::2]), tuple(points[1::2]), tuple(numbers))


def _is_perfect_crystal(r: Floats, g: Floats) -> bool:
    """Whether it is mostly empty between its shells, and not because its bins hold single pairs."""
    filled = np.flatnonzero(g > 0)
    if len(filled) < 2 or len(filled) > _SPIKY * (len(g) - filled[0]):
        return False
    counts = (g * r**2)[filled]
    return bool(len(filled) < _FEW_SHELLS or np.mean(counts < 1.2 * counts.min()) < _SPIKY) and g[filled[0]] > 1


def _turning_points(y: Floats, threshold: Floats) -> list[int]:
    """Maxima and minima in turn, from a maximum; each is confirmed by a retreat past the threshold."""
    turns, sign, best = [], -1, 0
    for k in range(len(y)):
        if sign * y[k] > sign * y[best]:
            best = k
        elif sign * (y[best] - y[k]) > threshold[k]:
            turns.append(best)
            sign, best = -sign, k
    return turns[1:]


def _without_ripples(turns: list[int], excess: Floats) -> list[int]:
    """Drop swings that are small beside a larger one further out: real shells only decay."""
    while len(turns) > 2:
        swings = np.abs(np.diff(excess[turns]))
        later = np.maximum.accumulate(swings[::-1])[::-1]
        k = int(np.argmin(swings / later))
        if swings[k] > _RIPPLE * later[k]:
            break
        if k == 0:
            turns = turns[2:] if excess[turns[2]] > excess[turns[0]] else turns[:1] + turns[3:]
        else:
            turns = turns[:k] + turns[k + 2 :]
    return turns


def _refined(r: Floats, g: Floats, smooth: Floats, k: int, within: float, sign: int) -> Extremum:
    """Fit a polynomial over the stretch that noise cannot tell from the extremum."""
    level = np.r_[False, np.abs(smooth - smooth[k]) <= within + 1e-9, False]
    low = k + 1 - int(np.argmin(level[k + 1 :: -1]))
    high = k + int(np.argmin(level[k + 1 :]))
    if sign < 0 and smooth[k] < 1e-6:  # an empty gap between shells
        return Extremum(float(r[(low + high - 1) // 2]), 0.0)
    span = slice(max(min(low, k - 1), 0), max(high, k + 2))
    fit = np.polynomial.Polynomial.fit(r[span], g[span], 2 if len(r[span]) < 7 else 3)
    trial = np.linspace(r[span][0], r[span][-1], 201)
    best = trial[np.argmax(sign * fit(trial))]
    return Extremum(float(best), float(fit(best)))
