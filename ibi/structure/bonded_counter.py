"""Histograms of bond lengths, angles and dihedrals."""

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.grid import Grid


def count_bonded(positions: Floats, rows: Ints, grid: Grid) -> Ints:
    """Counts (bins,) of the groups in `rows` (groups, 2 to 4), in whole molecules. Any past the end go in the last."""
    from ibi.kernels.bonded import bonded_coordinates  # planning does without numba

    bins = np.minimum((bonded_coordinates(positions, rows) - grid.start) / grid.step, grid.size - 1).astype(int)
    return np.bincount(bins, minlength=grid.size)
