"""The peaks of a bonded term's distribution that are more than its noise."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ibi.core.arrays import Floats

_SMOOTHING = 15  # parts of its extent
_LOWEST, _DIP = 0.08, 0.3  # a peak's height, over the highest's; and the dip beside it, over its own


def peaks_of(x: Floats, p: Floats, periodic: bool) -> list[float]:
    from scipy.signal import find_peaks  # slow to import

    smooth = gaussian_filter1d(p, p.sum() / p.max() / _SMOOTHING, mode="wrap" if periodic else "constant")
    first = int(np.argmin(smooth)) if periodic else 0
    x, smooth = np.roll(x, -first), np.pad(np.roll(smooth, -first), 1)
    places, about = find_peaks(smooth, height=_LOWEST * smooth.max(), prominence=0)
    return sorted(x[places[about["prominences"] > _DIP * about["peak_heights"]] - 1].tolist())
