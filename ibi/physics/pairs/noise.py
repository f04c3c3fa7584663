"""The noise of a g(r): as its file states it, or as its scatter shows it."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.curve import Curve
from ibi.core.grid import Grid, edges_around
from ibi.structure.cleaning import CleanCurve
from ibi.structure.resample import bin_errors, even_spacing
from ibi.structure.scatter import noise_level

_FILLED = 0.1  # in g; emptier bins have too few counts for their noise to be normal
# The noise of a bin at the first peak and as wide as its distance. Ten million particle-frames of a liquid give it.
_QUIETEST_HISTOGRAM = 4e-5
_WHITE = 0.6  # neighbours scatter at least this share as much as next neighbours, unless a curve was smoothed
_BORNE_OUT = 0.8  # of an error column: a scatter is measured to about that
_STEEP = 0.1  # of the steepest slope: there a traced point's error in r outweighs that in g


def _counting_shape(r: Floats, g: Floats, widths: Floats | float, r_peak: float) -> Floats:
    """Counting noise goes as √(g/width)/r."""
    return np.sqrt(np.maximum(g, 0) * r_peak / widths) * r_peak / np.maximum(r, widths)


def _counting_level(file: Curve, r_peak: float, every: int = 1) -> float:
    shape = _counting_shape(file.x, file.y, np.diff(edges_around(file.x)), r_peak) * (file.y > _FILLED)
    return noise_level(file.x[::every], file.y[::every], shape[::every])


def is_raw_histogram(file: Curve, cleaned: CleanCurve) -> bool:
    """Whether it has even bins, a core that needed no cleaning, and counting noise that was never smoothed."""
    if file.kind != "g" or cleaned.moved_volume or not even_spacing(file.x):
        return False
    level, wider = (_counting_level(file, cleaned.first_peak, every) for every in (1, 2))
    return level > max(_QUIETEST_HISTOGRAM, _WHITE * wider)


def on_bins(file: Curve, g: Floats, grid: Grid, r_peak: float) -> tuple[Floats, Floats | None]:
    """The standard errors (bins,) of the target `g`: those that its scatter bears out, and those that it states.

    Only the first weigh the fit. A curve that is smoother than its error column has no noise to be smoothed away.
    """
    if file.kind != "g":
        return np.zeros(grid.size), None
    if file.error is not None:
        stated = _rebinned(file, file.error, g, grid)
        return stated * min(noise_level(file.x, file.y, file.error * (file.y > _FILLED)) / _BORNE_OUT, 1.0), stated
    if even_spacing(file.x):
        return _counting_level(file, r_peak) * _counting_shape(grid.centres, g, grid.step, r_peak), None
    return _rebinned(file, _tracing_error(file, grid, g), g, grid), None


def _rebinned(file: Curve, error: Floats, g: Floats, grid: Grid) -> Floats:
    """An empty core has none."""
    return bin_errors(file.x, error, grid.edges) * np.sqrt(np.minimum(g / _FILLED, 1))


def _tracing_error(file: Curve, grid: Grid, g: Floats) -> Floats:
    """√(σ_g² + (σ_r·dg/dr)²) at each point, with σ_g from the flat stretches and σ_r from the steep ones."""
    slope = np.interp(file.x, grid.centres, np.abs(np.gradient(g, grid.step)))
    steep = slope > _STEEP * slope.max()
    in_g = noise_level(file.x, file.y, 1.0 * (~steep & (file.y > _FILLED)))
    return np.hypot(in_g, slope * noise_level(file.x, file.y, slope * steep))
