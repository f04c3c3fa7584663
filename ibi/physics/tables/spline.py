"""A potential as a sum of cubic B-splines over the sampled range, with fixed walls outside it."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.interpolate import BSpline
from scipy.ndimage import gaussian_filter1d

from ibi.core.arrays import Floats
from ibi.core.geometry import GEOMETRIES, Kind
from ibi.core.grid import Grid
from ibi.core.stored import Stored
from ibi.protocols.comparison import Comparison
from ibi.protocols.interaction import Interaction
from ibi.protocols.table import Table

# Their ratio sets how much the logarithm of a histogram is smoothed: hardly at all where it is well filled.
HISTOGRAM_NOISE = 0.003
_ROUGHNESS = 0.1
_LARGEST_BOLTZMANN_STEP = 2.0  # in kT; more comes only from bins with a few counts
_EMPTY = 1e-4  # of the peak, added to both distributions so that an empty bin asks for no change
GAUSS_POINTS = (0.21, 0.79)  # of two-point quadrature over an interval


@dataclass(frozen=True, eq=False)
class Spline(Stored):
    """u(x) = Σ θ_k·φ_k(x) + walls, with θ in kJ/mol.

    Outside the knots each φ goes on in a straight line, and a parabola of curvature `stiffness` is
    added. So energy and force are continuous, and the core is finite and repulsive.
    """

    knots: Floats
    nodes: Floats
    stiffness: float
    kind: ClassVar[Kind]
    follows_boltzmann: ClassVar[bool] = True  # whether the logarithm of its distribution tells how to change it
    trade_off: ClassVar[str] = ""  # why it may be hardly determined
    trades_with_others: ClassVar[bool] = False  # whether that holds for other interactions beside it too

    def _combinations(self) -> Floats:
        """The B-splines (rows) in each φ (columns). The last is left out, which makes u = 0 at the last knot."""
        return np.eye(len(self.knots) + 2)[:, :-1]

    def _left_out(self, x: Floats) -> list[Floats]:
        """The shapes that those combinations lack."""
        return [np.ones_like(x)]

    @cached_property
    def _basis(self) -> BSpline:
        return BSpline(np.r_[[self.knots[0]] * 3, self.knots, [self.knots[-1]] * 3], self._combinations(), 3)

    @property
    def size(self) -> int:
        return int(self._basis.c.shape[1])

    def basis(self, x: Floats) -> Floats:
        """φ_k(x), shaped (len(x), size)."""
        inside = np.clip(x, self.knots[0], self.knots[-1])
        return self._basis(inside) + self._basis(inside, 1) * (x - inside)[:, None]

    def projection(self, x: Floats) -> Floats:
        """The matrix (size, len(x)) from a function's values at x to the θ of the nearest in shape."""
        return np.linalg.pinv(np.column_stack([self.basis(x), *self._left_out(x)]))[: self.size]

    def test_functions(self, x: Floats) -> Floats:
        """The basis held flat outside the knots, so that rare strays there weigh no more than others."""
        return self._basis(np.clip(x, self.knots[0], self.knots[-1]))

    def walls(self, x: Floats) -> Floats:
        return self.stiffness / 2 * (x - np.clip(x, self.knots[0], self.knots[-1])) ** 2

    def table(self, theta: Floats) -> Table:
        raise NotImplementedError

    def ramp(self) -> Floats | None:
        return None

    def differences(self, order: int) -> Floats:
        """D (2·intervals, size), with |D·θ|² the sum over intervals of the mean of (width^order·dⁿu/dxⁿ)²."""
        widths = np.diff(self.knots)
        x = np.concatenate([self.knots[:-1] + point * widths for point in GAUSS_POINTS])
        return self._basis(x, order) * np.r_[widths, widths][:, None] ** order / np.sqrt(2)

    def roughnesses(self) -> list[Floats]:
        """Forms (size, size) that measure a θ's third derivative, for cross-validation to choose from."""
        return [self.differences(3).T @ self.differences(3)]

    def fit(self, x: Floats, u: Floats, error: Floats, roughness: float) -> Floats:
        """θ that minimises Σ((φ·θ + constant − u)/error)² + Σ(third difference/roughness)², for u and error at x."""
        inside = (x >= self.knots[0]) & (x <= self.knots[-1])
        data = np.column_stack([self.basis(x[inside]), np.ones(inside.sum())]) / error[inside, None]
        smooth = np.pad(self.differences(3) / roughness, ((0, 0), (0, 1)))
        wanted = np.r_[u[inside] / error[inside], np.zeros(len(smooth))]
        return np.linalg.lstsq(np.vstack([data, smooth]), wanted, rcond=None)[0][:-1]

    def fit_logarithm(self, x: Floats, logarithm: Floats, relative_error: Floats, kt: float) -> Floats:
        """θ for u = kT·`logarithm` of a histogram, whose errors are `relative_error` times a well-filled bin's."""
        return self.fit(x, kt * logarithm, HISTOGRAM_NOISE * kt * relative_error, _ROUGHNESS * kt)


@dataclass(frozen=True, eq=False)
class SplineInteraction(Interaction, tag="spline"):
    """A free table."""

    spline: Spline
    offset_error: float = 0.0  # in kJ/mol: what the true potential may be where this one is made to end
    is_linear = True

    def at(self, theta: Floats) -> Table:
        return self.spline.table(theta)

    def gradient(self, theta: Floats, x: Floats) -> Floats:
        return self.spline.basis(x)

    def walls(self, x: Floats) -> Floats:
        return np.hypot(self.spline.walls(x), self.offset_error)

    def roughnesses(self) -> list[Floats]:
        return self.spline.roughnesses()

    def ramp(self) -> Floats | None:
        return self.spline.ramp()

    def why_undetermined(self, name: str) -> str:
        return self.spline.trade_off if name == self.name or self.spline.trades_with_others else ""

    def boltzmann_step(self, measured: Comparison, kt: float, smoothing: float) -> Floats | None:
        if not self.spline.follows_boltzmann:
            return None
        wanted = np.maximum(np.nan_to_num(measured.target), 0)
        floor = _EMPTY * wanted.max()
        change = np.log((measured.values + floor) / (wanted + floor))
        change = np.clip(change, -_LARGEST_BOLTZMANN_STEP, _LARGEST_BOLTZMANN_STEP)
        weights = np.where(np.isnan(measured.target), 1e-12, np.maximum(measured.values, wanted) / wanted.max() + 1e-8)
        if smoothing:
            mode = "wrap" if GEOMETRIES[self.spline.kind].periodic else "nearest"
            blurred = gaussian_filter1d([change * weights, weights], smoothing, mode=mode)
            change = blurred[0] / blurred[1]
        return self.spline.fit_logarithm(measured.x, change, 1 / np.sqrt(weights), kt)


FEWEST_INTERVALS = 4
_NODES_IN_A_BIN, _FEWEST_NODES = 4, 500  # so that a table's own spline is the fitted one to 1e-5 kT


def table_nodes(grid: Grid, cutoff: float | None = None) -> Floats:
    stop = cutoff or grid.stop
    return np.linspace(
        grid.start, stop, max(round(_NODES_IN_A_BIN * (stop - grid.start) / grid.step), _FEWEST_NODES) + 1
    )
