"""A potential as a sum of cubic B-splines over the sampled range, with fixed walls outside it."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.interpolate import BSpline

from ibi.core.arrays import Floats
from ibi.core.stored import Stored
from ibi.core.variance import VarianceComponent, factor_of
from ibi.interactions.parameters import ParameterBlock
from ibi.interactions.protocol import Interaction
from ibi.interactions.table import BondedTable, PairTable, Table
from ibi.model.geometry import Kind

# How far, in kT, a bonded potential is expected to lie from its starting guess: overall, and in its
# second difference from knot to knot. This decides only where the data say little.
_PRIOR_SIZE = 1.0
_PRIOR_BEND = 0.15
_PRIOR_WIDENINGS = (1, 3, 10, 30)
# From this height in kT, a guess is rough: each coefficient may miss by this share of what is above it.
_FLANK, _FLANK_DETAIL = 3.0, 0.4
# Their ratio sets how much the logarithm of a histogram is smoothed: hardly at all where it is well filled.
HISTOGRAM_NOISE = 0.003
_ROUGHNESS = 0.1
_WALL_POWERS = (0, 4, 9)
_GAUSS_POINTS = (0.21, 0.79)  # of two-point quadrature over an interval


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
        u = self.basis(self.nodes) @ theta + self.walls(self.nodes)
        return BondedTable(self.nodes, u - u.min(), self.kind)

    def _differences(self, order: int) -> Floats:
        """D (2·intervals, size), with |D·θ|² the sum over intervals of the mean of (width^order·dⁿu/dxⁿ)²."""
        widths = np.diff(self.knots)
        x = np.concatenate([self.knots[:-1] + point * widths for point in _GAUSS_POINTS])
        return self._basis(x, order) * np.r_[widths, widths][:, None] ** order / np.sqrt(2)

    def roughnesses(self) -> list[Floats]:
        """Forms (size, size) that measure a θ's third derivative, for cross-validation to choose from."""
        return [self._differences(3).T @ self._differences(3)]

    def broad_prior(self, name: str, start: Floats, guess: Floats, kt: float) -> ParameterBlock:
        """θ about a guess, with a width that is inferred. Too narrow a one would bend other potentials to help it."""
        size, bend = self._differences(0) / _PRIOR_SIZE, self._differences(2) / _PRIOR_BEND
        covariance = kt**2 * np.linalg.inv(size.T @ size / len(self.knots) + bend.T @ bend)
        wider = VarianceComponent.of("width", factor_of(covariance, 0.0), _PRIOR_WIDENINGS)
        x = np.linspace(self.knots[0], self.knots[-1], 4 * len(self.knots))
        basis = self.basis(x)
        flanks = _FLANK_DETAIL * np.maximum(basis @ guess - (basis @ guess).min() - _FLANK * kt, 0)
        # The B-spline that is left out moves against all the others.
        shapes = np.column_stack([basis, np.maximum(1 - basis.sum(axis=1), 0)])
        *own, last = flanks @ shapes / np.maximum(shapes.sum(axis=0), 1e-9)
        return ParameterBlock(name, start, guess, covariance + np.diag(np.square(own)) + last**2, (wider,))

    def fit(self, x: Floats, u: Floats, error: Floats, roughness: float) -> Floats:
        """θ that minimises Σ((φ·θ + constant − u)/error)² + Σ(third difference/roughness)², for u and error at x."""
        inside = (x >= self.knots[0]) & (x <= self.knots[-1])
        data = np.column_stack([self.basis(x[inside]), np.ones(inside.sum())]) / error[inside, None]
        smooth = np.pad(self._differences(3) / roughness, ((0, 0), (0, 1)))
        wanted = np.r_[u[inside] / error[inside], np.zeros(len(smooth))]
        return np.linalg.lstsq(np.vstack([data, smooth]), wanted, rcond=None)[0][:-1]

    def fit_logarithm(self, x: Floats, logarithm: Floats, relative_error: Floats, kt: float) -> Floats:
        """θ for u = kT·`logarithm` of a histogram, whose errors are `relative_error` times a well-filled bin's."""
        return self.fit(x, kt * logarithm, HISTOGRAM_NOISE * kt * relative_error, _ROUGHNESS * kt)


class PairSpline(Spline, tag="pair spline"):
    """Zero from its last knot on."""

    kind = "pair"

    def basis(self, x: Floats) -> Floats:
        return super().basis(x) * (x <= self.knots[-1])[:, None]

    def walls(self, x: Floats) -> Floats:
        return super().walls(np.minimum(x, self.knots[-1]))

    def roughnesses(self) -> list[Floats]:
        """A wall may be far rougher than a tail: the third derivative is weighed by a power of r."""
        rows, r = self._differences(3), np.tile(self.knots[1:] / self.knots[-1], len(_GAUSS_POINTS))
        return [(rows.T * r ** (2 * power)) @ rows for power in _WALL_POWERS]

    def table(self, theta: Floats) -> Table:
        return PairTable(self.nodes, self.basis(self.nodes) @ theta + self.walls(self.nodes))


class BondSpline(Spline, tag="bond spline"):
    kind = "bond"


class AngleSpline(Spline, tag="angle spline"):
    """Without force on a straight or folded angle, where that would have no direction."""

    kind = "angle"

    def _combinations(self) -> Floats:
        columns = super()._combinations()
        if self.knots[-1] > np.pi - 1e-9:
            columns = columns[:, :-1]
        if self.knots[0] < 1e-9:
            columns = np.column_stack([columns[:, :2].sum(axis=1), columns[:, 2:]])
        return columns


class DihedralSpline(Spline, tag="dihedral spline"):
    kind = "dihedral"

    @cached_property
    def _basis(self) -> BSpline:
        knots, intervals = self.knots, len(self.knots) - 1
        wrapped = np.r_[knots[-4:-1] - 2 * np.pi, knots, knots[1:4] + 2 * np.pi]
        return BSpline(wrapped, np.eye(intervals)[np.arange(intervals + 3) % intervals, :-1], 3)


SPLINES: dict[Kind, type[Spline]] = {each.kind: each for each in (PairSpline, BondSpline, AngleSpline, DihedralSpline)}


@dataclass(frozen=True, eq=False)
class SplineInteraction(Interaction, tag="spline"):
    spline: Spline

    def at(self, theta: Floats) -> Table:
        return self.spline.table(theta)

    def gradient(self, theta: Floats, x: Floats) -> Floats:
        return self.spline.basis(x)

    def walls(self, x: Floats) -> Floats:
        return self.spline.walls(x)
