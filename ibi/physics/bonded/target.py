"""A bonded term's distribution: its range, its width and its grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ibi.core.arrays import Floats
from ibi.core.curve import Curve
from ibi.core.errors import InputError
from ibi.core.geometry import BONDED, GEOMETRIES, Geometry, Kind
from ibi.core.grid import Grid
from ibi.formats.curves.distributions import read_distribution
from ibi.inputs.sources import CurveOptions
from ibi.physics.tables.target import Target
from ibi.structure.resample import bin_average, even_spacing, evenly_spaced
from ibi.structure.scatter import noise_level
from ibi.system.coordinates import SampledRange

# Shares of the peak: where the spline ends, where RMSE is taken, and where the potential's error is.
_POPULATED, _SCORED, _WELL_SAMPLED = 1e-3, 0.01, 0.05
_SMOOTHING = 25  # parts of the extent: it takes off noise, and lowers a Gaussian's slope by under 1%
_GAUSSIAN_WIDTH = 0.66  # a Gaussian's width over its extent; no shape is given more
_WIDEST_ANGLE = 0.6  # in radians, so that a flat distribution still gets knots enough
_BINS_IN_A_WIDTH = 5
_ROOM_TO_STRETCH = 1.5  # a bond's grid over its longest length, for the early iterations
_PAST_STRAIGHT = 0.05  # in radians: smoothing may have spread an angle a little past 180°
_WHITE = 0.3  # smoothing over a bin or two leaves far less; the median of some twenty differences scatters that much
_FEWEST_BINS = 4  # for a cubic
_BOLTZMANN_POINTS = 20_000  # they resolve a stiff bond within half a box


@dataclass(frozen=True, eq=False)
class BondedCurve:
    kind: Kind
    x: Floats
    p: Floats
    source: str = ""
    was_even: bool = True  # uneven points, as from a traced figure, are no bins

    @property
    def geometry(self) -> Geometry:
        return GEOMETRIES[self.kind]

    @property
    def support(self) -> tuple[float, float]:
        populated = self.x[self.p > _POPULATED * self.p.max()]
        return float(populated[0]), float(populated[-1])

    @property
    def typical(self) -> float:
        return float(self.x @ self.p / self.p.sum())

    @property
    def spread(self) -> float:
        return float(np.sqrt(np.cov(self.x, aweights=self.p, ddof=0)))

    @property
    def is_raw_histogram(self) -> bool:
        """Whether it has counting noise that was never smoothed: that is as large between every other bin."""
        level, wider = self._counting_level(1), self._counting_level(2)
        return self.was_even and level > _WHITE * wider > 0

    def _counting_level(self, every: int) -> float:
        step = self.x[1] - self.x[0]
        x, density = self.x[::every], self.p[::every] / (self.p.sum() * step)
        return noise_level(x, density, np.sqrt(density / step) * (density > _SCORED * density.max()))

    @property
    def width(self) -> float:
        """Height over steepest slope: 1.65 standard deviations for a Gaussian."""
        step = self.x[1] - self.x[0]
        extent = self.p.sum() * step / self.p.max()
        smooth = gaussian_filter1d(self.p, extent / step / _SMOOTHING, mode="nearest")
        return float(
            min(
                smooth.max() * step / max(np.abs(np.diff(smooth)).max(), 1e-300),
                _GAUSSIAN_WIDTH * extent,
                np.inf if self.geometry.is_length else _WIDEST_ANGLE,
            )
        )

    def grid(self) -> Grid:
        step = max(self.width / _BINS_IN_A_WIDTH, (self.x[1] - self.x[0]) / 2)
        start, stop = self.geometry.span(_ROOM_TO_STRETCH * self.support[1])
        size = int(np.ceil((stop - start) / step))
        return Grid((stop - start) / size, size, start)

    def target(self, grid: Grid) -> Target:
        step = self.x[1] - self.x[0]
        moved = step / 2 if self.kind == "local_density" else 0.0  # a first bin that is centred on 0 stays whole
        binned = target_of(np.maximum(bin_average(self.x + moved, self.p, grid.edges + moved, radial=False), 0), grid)
        noise = self._counting_level(1) * np.sqrt(binned.values / grid.step)
        return replace(binned, noise=noise, source=self.source, notes=("normalised to 1",))


def target_of(counts: Floats, grid: Grid) -> Target:
    values = counts / (counts.sum() * grid.step)
    populated = np.flatnonzero(values > _SCORED * values.max())
    window = (np.arange(grid.size) >= populated[0]) & (np.arange(grid.size) <= populated[-1])
    return Target(values, np.ones(grid.size, bool), window, np.zeros(grid.size))


def sampled_range(target: Target, grid: Grid) -> SampledRange:
    p = target.values[target.window]
    return SampledRange(grid.centres[target.window], p > _WELL_SAMPLED * p.max(), p > 0, level=p)


def bonded_curve(kind: Kind, x: Floats, p: Floats, source: str) -> BondedCurve:
    was_even = even_spacing(x) is not None
    (x, p), geometry = evenly_spaced(x, p), GEOMETRIES[kind]
    if geometry.periodic:  # any range of one turn, repeated so that it covers −π to π
        once = x < x[0] + 2 * np.pi - (x[1] - x[0]) / 2
        step, x, p = x[1] - x[0], x[once], p[once]
        gap = np.arange(x[-1] + step, x[0] + 2 * np.pi - step / 2, step)
        x, p = np.r_[x, gap], np.r_[p, np.zeros_like(gap)]
        x, p = np.r_[x - 2 * np.pi, x, x + 2 * np.pi], np.tile(p, 3)
        x, p = x[np.abs(x) < np.pi + 3 * step], p[np.abs(x) < np.pi + 3 * step]
    curve = BondedCurve(kind, x, p, source, was_even)
    low, high = curve.support
    if not geometry.periodic and (low < 0 or high > geometry.span(np.inf)[1] + _PAST_STRAIGHT):
        raise InputError(f"{source} is populated from {low:.4g} to {high:.4g}, which no {kind} can be. Check its unit.")
    if (p > _SCORED * p.max()).sum() < _FEWEST_BINS:
        raise InputError(f"{source} has fewer than four populated bins. Use narrower bins, or hold the term fixed.")
    return curve


def boltzmann_curve(function: Callable[[Floats], Floats], kind: Kind, kt: float, reach: float) -> BondedCurve:
    """The distribution that a fixed potential would give on its own; a bond is looked for up to `reach`."""
    start, stop = BONDED[kind].span(reach)
    x = Grid((stop - start) / _BOLTZMANN_POINTS, _BOLTZMANN_POINTS, start).centres
    u = np.nan_to_num(function(x), nan=np.inf) / kt
    curve = BondedCurve(kind, x, BONDED[kind].jacobian(x) * np.exp(u.min() - u))
    if curve.geometry.is_length and curve.support[1] >= x[-1]:
        raise InputError(
            f"this potential does not hold the bond within {reach:.3g} nm. Check its parameters and units."
        )
    return curve


def read_bonded_curve(source: CurveOptions, kind: Kind, reduced: bool) -> BondedCurve:
    given = source.given
    if isinstance(given, Curve):
        low, high = GEOMETRIES[kind].span(np.inf)
        if given.x[0] < low - 1e-9 or given.x[-1] > high + 1e-9:
            raise InputError(f"{given.source} must lie between {low:.4g} and {high:.4g}. Give angles in radians.")
        return bonded_curve(kind, given.x, given.y, given.source)
    unit = source.unit or ("nm" if reduced and GEOMETRIES[kind].is_length else None)
    return bonded_curve(kind, *read_distribution(given, kind, unit, source.column), str(given))
