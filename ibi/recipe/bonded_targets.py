"""A bonded term's distribution: its range, its width and its grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.core.term import Kind, jacobian
from ibi.formats.tables import read_distribution
from ibi.inversion.problem import Target
from ibi.recipe.sources import CurveSource
from ibi.structure.resample import bin_average, evenly_spaced

_POPULATED = 1e-3  # of the peak


@dataclass(frozen=True, eq=False)
class BondedCurve:
    kind: Kind
    x: Floats
    p: Floats
    source: str = ""

    @property
    def support(self) -> tuple[float, float]:
        populated = self.x[self.p > _POPULATED * self.p.max()]
        return float(populated[0]), float(populated[-1])

    @property
    def typical(self) -> float:
        return float(self.x @ self.p / self.p.sum())

    @property
    def width(self) -> float:
        """Height over steepest slope: 1.65 standard deviations for a Gaussian."""
        step = self.x[1] - self.x[0]
        extent = self.p.sum() * step / self.p.max()
        smooth = gaussian_filter1d(self.p, extent / step / 25, mode="nearest")
        return float(
            min(
                smooth.max() * step / max(np.abs(np.diff(smooth)).max(), 1e-300),
                0.66 * extent,
                0.6 if self.kind != "bond" else np.inf,
            )
        )

    def grid(self) -> Grid:
        step = max(self.width / 5, (self.x[1] - self.x[0]) / 2)
        start, stop = {"bond": (0.0, 1.5 * self.support[1]), "angle": (0.0, np.pi)}.get(self.kind, (-np.pi, np.pi))
        size = int(np.ceil((stop - start) / step))
        return Grid((stop - start) / size, size, start)

    def target(self, grid: Grid) -> Target:
        values = np.maximum(bin_average(self.x, self.p, grid.edges, radial=False), 0)
        values /= values.sum() * grid.step
        populated = np.flatnonzero(values > 0.01 * values.max())
        window = (np.arange(grid.size) >= populated[0]) & (np.arange(grid.size) <= populated[-1])
        return Target(values, np.ones(grid.size, bool), window, source=self.source, notes=("normalised to 1",))


def load_bonded_curve(source: CurveSource, kind: Kind, reduced: bool) -> BondedCurve:
    unit = source.unit or ("nm" if reduced and kind == "bond" else None)
    x, p = evenly_spaced(*read_distribution(source.file, kind, unit, source.column))
    if kind == "dihedral":  # any range of one turn, repeated so that it covers −π to π
        once = x < x[0] + 2 * np.pi - (x[1] - x[0]) / 2
        step, x, p = x[1] - x[0], x[once], p[once]
        gap = np.arange(x[-1] + step, x[0] + 2 * np.pi - step / 2, step)
        x, p = np.r_[x, gap], np.r_[p, np.zeros_like(gap)]
        x, p = np.r_[x - 2 * np.pi, x, x + 2 * np.pi], np.tile(p, 3)
        x, p = x[np.abs(x) < np.pi + 3 * step], p[np.abs(x) < np.pi + 3 * step]
    curve = BondedCurve(kind, x, p, str(source.file))
    low, high = curve.support
    if (kind != "dihedral" and low < 0) or (kind == "angle" and high > np.pi + 0.05):
        raise InputError(
            f"{source.file} is populated from {low:.4g} to {high:.4g}, which no {kind} can be. Check its unit."
        )
    if (p > 0.01 * p.max()).sum() < 4:
        raise InputError(
            f"{source.file} has fewer than four populated bins. Use narrower bins, or hold the {kind} fixed."
        )
    return curve


def boltzmann_curve(function: Callable[[Floats], Floats], kind: Kind, kt: float, reach: float) -> BondedCurve:
    """The distribution that a fixed potential would give on its own; a bond is looked for up to `reach`."""
    start, stop = {"bond": (0.0, reach), "angle": (0.0, np.pi)}.get(kind, (-np.pi, np.pi))
    x = Grid((stop - start) / 20_000, 20_000, start).centres
    u = np.nan_to_num(function(x), nan=np.inf) / kt
    curve = BondedCurve(kind, x, jacobian(kind, x) * np.exp(u.min() - u))
    if kind == "bond" and curve.support[1] >= x[-1]:
        raise InputError(
            f"this potential does not hold the bond within {reach:.3g} nm. Check its parameters and units."
        )
    return curve
