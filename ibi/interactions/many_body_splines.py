"""Free tables for the many-body terms, and what is expected of them before their targets are seen."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ibi.core.arrays import Floats
from ibi.core.variance import VarianceComponent, factor_of, matern_correlation
from ibi.interactions.many_body_tables import EmbeddingTable, TripletTable
from ibi.interactions.parameters import ParameterBlock
from ibi.interactions.spline import Spline
from ibi.interactions.table import Table

# Sizes in kT, and correlation lengths as shares of the range. mW water's angular term reaches 4 kT at 60°.
_BROAD = "broad shape", 0.6, (0.1, 0.3, 1, 3, 10)
_DETAIL = "detail", 0.12, (0.01, 0.03, 0.1, 0.3, 1)
_WELL, _WELL_OFF_CENTRE = (0.3, 1, 3, 10), 0.3  # Stillinger and Weber's shape; its θ₀ may lie 10° off the likeliest
_CONSTANT = (0.1, 0.3, 1.0), (0.6, 0.3, 0.1)  # with their probabilities; each moves the pair by four times as much
_UNDOING, _UNDOING_POWERS = 30.0, np.array([0.5, 1, 2])  # in kT, three times the well of mW water; and of the weight
_ANY_SHAPE = 0.003  # in kT, on each coefficient alone


class TripletSpline(Spline, tag="triplet spline"):
    """Level at 0 and π. It keeps its constant, which weighs the legs and so is no mere offset."""

    kind = "triplet"

    def _combinations(self) -> Floats:
        columns = np.eye(len(self.knots) + 2)
        return np.column_stack([columns[:, :2].sum(axis=1), columns[:, 2:-2], columns[:, -2:].sum(axis=1)])

    def _left_out(self, x: Floats) -> list[Floats]:
        return []

    def table(self, theta: Floats) -> Table:
        return TripletTable(self.nodes, self.basis(self.nodes) @ theta)


@dataclass(frozen=True, eq=False)
class EmbeddingSpline(Spline, tag="embedding spline"):
    """F(ρ), without the parts that change no force or that a pair potential can give."""

    combinations: Floats
    is_level: bool
    kind = "local_density"

    @classmethod
    def of(
        cls, knots: Floats, nodes: Floats, stiffness: float, counts: Floats, shares: Floats, is_level: bool
    ) -> "EmbeddingSpline":
        """Its mean over the `counts`, which have these `shares`, is zero; and if it `is_level`, its mean slope too.

        A straight F is exactly a pair potential, so a pair table beside it must be the one to take that part.
        """
        each, x = cls(knots, nodes, 0.0, np.eye(len(knots) + 2), False)._basis, np.clip(counts, knots[0], knots[-1])
        free = linalg.null_space([shares @ each(x, order) for order in range(1 + is_level)])
        return cls(knots, nodes, stiffness, free, is_level)

    def _combinations(self) -> Floats:
        return self.combinations

    def _left_out(self, x: Floats) -> list[Floats]:
        return [x**order for order in range(1 + self.is_level)]

    def table(self, theta: Floats) -> Table:
        return EmbeddingTable(self.nodes, self.basis(self.nodes) @ theta + self.walls(self.nodes))


def many_body_block(name: str, spline: Spline, start: Floats, energy: float, likeliest: float) -> ParameterBlock:
    """A sum of Gaussian processes, whose sizes are inferred. `energy` is the value that stands for a kT.

    Structure hardly tells a constant in A from a pair potential. So A is expected to vanish at the `likeliest` angle,
    as Stillinger and Weber's does: such a term only repels, and cannot make the fluid collapse.
    """
    x = np.union1d(np.linspace(spline.knots[0], spline.knots[-1], 3 * len(spline.knots)), [likeliest])
    to_theta = energy * spline.projection(x)
    pinned = to_theta - np.outer(to_theta.sum(axis=1), x == likeliest)
    parts = [
        VarianceComponent.of(label, factor_of(pinned @ matern_correlation(x, share * np.ptp(x)) @ pinned.T), sizes)
        for label, share, sizes in (_BROAD, _DETAIL)
    ]
    if isinstance(spline, TripletSpline):
        well = (np.cos(x) - np.cos(likeliest))[:, None] ** [1, 2] * [_WELL_OFF_CENTRE, 1]
        parts.append(VarianceComponent.of("cosine well", to_theta @ well, _WELL))
        parts.append(VarianceComponent("constant", to_theta.sum(axis=1, keepdims=True), *map(np.array, _CONSTANT)))
    return ParameterBlock(
        name, start, np.zeros(spline.size), np.eye(spline.size) * (_ANY_SHAPE * energy) ** 2, tuple(parts)
    )


def with_room_for(
    block: ParameterBlock, spline: Spline, weights: Callable[[Floats], Floats], kt: float
) -> ParameterBlock:
    """The prior of a pair that must undo the mean of a many-body term, whose legs have these `weights`, near 1.

    That mean can be many kT. Without this room the pair's prior, not the data, would set the many-body term's size.
    """
    r = np.linspace(spline.knots[0], spline.knots[-1], 3 * len(spline.knots))
    shapes = _UNDOING * kt * spline.projection(r) @ weights(r)[:, None] ** _UNDOING_POWERS
    return replace(block, prior_covariance=block.prior_covariance + shapes @ shapes.T)
