"""How the counts of pairs change in frames that shrink with their box."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.grid import Grid

_DEGREE = 4
_FEWEST_BINS, _GROWTH, _WIDEST = 3.0, 0.3, 0.3  # half a window: in bins, of the way from the wall, and in walls


def compression_slope(grid: Grid, counts: Floats) -> Floats:
    """∂n/∂ln ρ = n + n_ideal·r·g′/3, for the mean counts n (bins,).

    The noise of g′ would pass for knowledge of the density. So g′ is that of a local polynomial, over a window that
    widens from the wall, where g has its finest features.
    """
    r, g = grid.centres, counts / grid.shell_volumes
    wall = max(r[np.argmax(g > g[-1] / 2)], grid.stop / 4)
    half_widths = np.maximum(np.minimum(_GROWTH * (r - wall), _WIDEST * wall), _FEWEST_BINS * grid.step)
    slope = np.zeros(grid.size)
    for k in np.flatnonzero(counts):
        start = np.clip(r[k] - half_widths[k], 0, grid.stop - 2 * half_widths[k])
        near = np.abs(r - start - half_widths[k]) <= 1.01 * half_widths[k]
        slope[k] = np.polynomial.polynomial.polyfit((r[near] - r[k]) / half_widths[k], g[near], _DEGREE)[1]
    return counts + grid.shell_volumes * r * slope / half_widths / 3
