"""Whether one frame is a crystal, as its Bragg peaks show."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box

_CELLS_TO_A_SPACING, _MOST_CELLS = 4, 128  # along each side
_SHORTEST_INDEX = 3  # longer waves are too few to compare with each other
_OVER_ITS_SHELL = 40  # times the median. A fluid's intensities are exponential, so one in 10¹² is that high.
_ORDERED_SHARE = 0.03  # of N, the most that an intensity can be


def has_bragg_peaks(positions: Floats, box: Box) -> bool:
    cells = min(round(_CELLS_TO_A_SPACING * len(positions) ** (1 / 3)), _MOST_CELLS)
    density = np.histogramdd(positions @ box.inverse % 1, cells, [(0, 1)] * 3)[0]
    intensity = np.abs(np.fft.rfftn(density)) ** 2 / len(positions)
    whole = np.fft.fftfreq(cells, 1 / cells)
    indices = np.stack(np.meshgrid(whole, whole, np.arange(cells // 2 + 1), indexing="ij"), axis=-1)
    shell = np.rint(np.linalg.norm(indices @ box.inverse.T, axis=-1) * box.volume ** (1 / 3))
    for index in range(_SHORTEST_INDEX, cells // 2):
        values = intensity[shell == index]
        if len(values) and values.max() > max(_OVER_ITS_SHELL * np.median(values), _ORDERED_SHARE * len(positions)):
            return True
    return False
