"""What happens to a g(r) on its way into print, at sizes seen in published curves. None of it uses ibi's code."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from ibi.core.arrays import Floats

Spoil = Callable[[Floats, Floats, float, Generator], tuple[Floats, Floats]]  # r, g, the cutoff


def _peak(r: Floats, g: Floats) -> float:
    return float(r[np.argmax(r * (g - 1))])


def _signed(random: Generator, low: float, high: float) -> float:
    return float(random.choice([-1, 1]) * random.uniform(low, high))


def normalisation(r: Floats, g: Floats, cutoff: float, random: Generator) -> tuple[Floats, Floats]:
    """From N(N−1) with 500 particles to VOTCA's LJ1-LJ2 targets, which level off at 0.991."""
    return r, g * (1 + _signed(random, 0.002, 0.01))


def baseline(r: Floats, g: Floats, cutoff: float, random: Generator) -> tuple[Floats, Floats]:
    """An offset, and the slow waves that errors at low q give."""
    waves = sum(random.normal(0, 0.01) * np.sinc(r / _peak(r, g) * random.uniform(0.3, 1.5)) for _ in range(3))
    return r, g + _signed(random, 0.001, 0.003) + waves


def smooth_factor(r: Floats, g: Floats, cutoff: float, random: Generator) -> tuple[Floats, Floats]:
    """An error of about 0.3% that leaves the core empty and the noise as it was, so that nothing gives it away."""
    centres = random.uniform(_peak(r, g), 1.4 * cutoff, 4)
    bumps = np.exp(-(((r[:, None] - centres) / (_peak(r, g) * random.uniform(0.3, 1, 4))) ** 2))
    return r, g * (1 + bumps @ random.normal(0, 0.003, 4))


def truncated_transform(r: Floats, g: Floats, cutoff: float, random: Generator) -> tuple[Floats, Floats]:
    """q_max times the first peak's distance is 43 for Yarnell's argon, and 70 for Skinner's water."""
    q_max, step = random.uniform(43, 70) / _peak(r, g), r[1] - r[0]
    q = np.arange(q_max, max(np.pi / step, q_max), np.pi / r[-1] / 4)
    sines, faded = np.sin(np.outer(q, r)), r * (g - 1) * np.clip(3 - 3 * r / r[-1], 0, 1)
    return r, g - sines.T @ (sines @ faded) * step / (2 * r[-1]) / r


def tapered_tail(r: Floats, g: Floats, cutoff: float, random: Generator) -> tuple[Floats, Floats]:
    """Soper and Benmore's water is brought to exactly 1 at 1.1 times the usual cutoff."""
    end = random.uniform(1.1, 1.3) * cutoff
    start, kept = random.uniform(0.65, 0.85) * end, r <= end
    return r[kept], (1 + (g - 1) * np.cos(np.pi / 2 * np.clip((r - start) / (end - start), 0, 1)) ** 2)[kept]


def smoothing(r: Floats, g: Floats, cutoff: float, random: Generator) -> tuple[Floats, Floats]:
    """A Gaussian of 0.03 to 0.07 Å for water: one or two of the usual bins."""
    return r, gaussian_filter1d(g, random.uniform(0.01, 0.025) * _peak(r, g) / (r[1] - r[0]), mode="nearest")


def tracing(r: Floats, g: Floats, cutoff: float, random: Generator) -> tuple[Floats, Floats]:
    """About 90 points from a figure of 700 by 500 pixels, each good to half a pixel, as are its axes."""
    kept = (np.cumsum(g > 0.02) > 0) & (r < 1.4 * cutoff)
    pixel = np.array([1.4 * cutoff / 700, 1.2 * g.max() / 500])
    along = np.cumsum(np.hypot(np.gradient(r) / pixel[0], np.gradient(g) / pixel[1] / 2)[kept])
    x = np.interp(along[0] + np.ptp(along) * (np.arange(90) + random.uniform(0.2, 0.8, 90)) / 90, along, r[kept])
    points = np.column_stack([x, CubicSpline(r, g)(x)])
    points += pixel / 2 * (random.normal(size=points.shape) + random.normal(size=2))
    points *= 1 + random.normal(0, 0.001, 2)
    return tuple(np.vstack([[0, 0], points[np.argsort(points[:, 0])]]).T)


def several(r: Floats, g: Floats, cutoff: float, random: Generator) -> tuple[Floats, Floats]:
    """As a diffraction experiment gives it."""
    for spoil in (truncated_transform, baseline, tapered_tail):
        r, g = spoil(r, g, cutoff, random)
    return r, g


SPOILS: dict[str, Spoil] = {
    each.__name__.replace("_", " "): each
    for each in (normalisation, baseline, smooth_factor, truncated_transform, tapered_tail, smoothing, tracing, several)
}
