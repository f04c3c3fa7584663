"""Frames at the start of a trajectory that are not yet at equilibrium."""

import numpy as np
from scipy.special import stdtrit

from ibi.core.arrays import Floats

FEWEST_FRAMES = 10
_FALSE_ALARMS = 1e-6  # for independent Gaussian frames; real ones are neither, and give far more
_SETTLED = 2.0  # standard deviations
_CLEARLY_OFF = 1.5  # times the usual distance of a curve from the mean


def unsettled(series: Floats) -> int:
    """How many of the first rows of (frames, quantities) to leave out.

    The later half is taken for equilibrium. A quantity that begins far outside its scatter there is followed until it
    first comes within it.
    """
    half = len(series) // 2
    if len(series) < FEWEST_FRAMES or not series.size:
        return 0
    later = series[half:]
    spread = later.std(axis=0, ddof=1) + 1e-6 * np.abs(later).max(axis=0) + 1e-300
    distance = np.abs(series[:half] - later.mean(axis=0)) / spread
    is_off = distance[0] > -stdtrit(len(later) - 1, _FALSE_ALARMS / series.shape[1])
    has_settled = np.vstack([distance < _SETTLED, np.ones(series.shape[1], bool)])
    return int(np.argmax(has_settled, axis=0)[is_off].max(initial=0))


def unsettled_curves(r: Floats, curves: Floats) -> int:
    """The same for successive g(r), shaped (frames, bins), by their distance from the later ones' mean."""
    half = len(curves) // 2
    if len(curves) < FEWEST_FRAMES:
        return 0
    # Counting noise is even in r·g.
    distances = np.sqrt(np.mean((r * np.nan_to_num(curves - curves[half:].mean(axis=0))) ** 2, axis=1))
    count = len(curves) - half
    distances[half:] *= np.sqrt((count + 1) / (count - 1))  # they are part of the mean, and the others are not
    return unsettled(distances[:, None]) if distances[0] > _CLEARLY_OFF * np.median(distances[half:]) else 0
