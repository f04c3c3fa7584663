"""A potential as a sum of cubic B-splines over the sampled range, with fixed walls outside it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from ibi.core.arrays import Floats
from ibi.core.term import Kind
from ibi.potentials.table import Table

# How far, in kT, a potential is expected to lie from its starting guess: overall, and in its
# second difference from knot to knot. This decides only where the data say little.
_PRIOR_SIZE = 1.0
_PRIOR_BEND = 0.15


@dataclass(frozen=True, eq=False)
class SplineForm:
    """u(x) = Σ θ_k·φ_k(x) + walls, with θ in kJ/mol and u = 0 at the last knot.

    Outside the knots each φ goes on in a straight line, and a parabola of curvature `stiffness` is
    added. So energy and force are continuous, and the core is finite and repulsive.
    """

    kind: Kind
    knots: Floats
    nodes: Floats
    stiffness: float

    @cached_property
    def _basis(self) -> BSpline:
        knots, intervals = self.knots, len(self.knots) - 1
        if self.kind == "dihedral":
            wrapped = np.r_[knots[-4:-1] - 2 * np.pi, knots, knots[1:4] + 2 * np.pi]
            return BSpline(wrapped, np.eye(intervals)[np.arange(intervals + 3) % intervals, :-1], 3)
        coefficients = np.eye(intervals + 3)[:, :-1]
        if self.kind == "angle":  # no force on a straight or folded angle, where it would have no direction
            if knots[-1] > np.pi - 1e-9:
                coefficients = coefficients[:, :-1]
            if knots[0] < 1e-9:
                coefficients = np.column_stack([coefficients[:, :2].sum(axis=1), coefficients[:, 2:]])
        return BSpline(np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3], coefficients, 3)

    @property
    def size(self) -> int:
        return int(self._basis.c.shape[1])

    def basis(self, x: Floats) -> Floats:
        """φ_k(x), shaped (len(x), size)."""
        inside = np.clip(x, self.knots[0], self.knots[-1])
        values = self._basis(inside) + self._basis(inside, 1) * (x - inside)[:, None]
        return values * (x <= self.knots[-1])[:, None] if self.kind == "pair" else values

    def gradient(self, coefficients: Floats, x: Floats) -> Floats:
        return self.basis(x)

    def probes(self, x: Floats) -> Floats:
        """The basis held flat outside the knots, so that rare strays there weigh no more than others."""
        return self._basis(np.clip(x, self.knots[0], self.knots[-1]))

    def walls(self, x: Floats) -> Floats:
        top = np.inf if self.kind == "pair" else self.knots[-1]
        return self.stiffness / 2 * (x - np.clip(x, self.knots[0], top)) ** 2

    def table(self, coefficients: Floats) -> Table:
        u = self.basis(self.nodes) @ coefficients + self.walls(self.nodes)
        return Table(self.nodes, u if self.kind == "pair" else u - u.min(), self.kind)

    def bounds(self) -> tuple[Floats, Floats]:
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    def _differences(self, order: int) -> Floats:
        """Rows that give the derivative of that order in each interval, in units of its width."""
        widths = np.diff(self.knots)
        x = np.r_[self.knots[:-1] + 0.21 * widths, self.knots[:-1] + 0.79 * widths]
        return self._basis(x, order) * np.r_[widths, widths][:, None] ** order / np.sqrt(2)

    def precision(self, kt: float) -> Floats:
        """The inverse covariance of the prior on θ."""
        size, bend = self._differences(0) / _PRIOR_SIZE, self._differences(2) / _PRIOR_BEND
        return (size.T @ size / len(self.knots) + bend.T @ bend) / kt**2

    def fit(self, x: Floats, u: Floats, error: Floats, roughness: float) -> Floats:
        """θ that best gives `u` within `error`, up to a constant; third differences cost as `roughness`."""
        inside = (x >= self.knots[0]) & (x <= self.knots[-1])
        data = np.column_stack([self.basis(x[inside]), np.ones(inside.sum())]) / error[inside, None]
        smooth = np.pad(self._differences(3) / roughness, ((0, 0), (0, 1)))
        wanted = np.r_[u[inside] / error[inside], np.zeros(len(smooth))]
        return np.linalg.lstsq(np.vstack([data, smooth]), wanted, rcond=None)[0][:-1]
