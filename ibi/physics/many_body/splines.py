"""Free tables for the many-body terms."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ibi.core.arrays import Floats
from ibi.physics.many_body.functions import EmbeddingFunction, TripletFunction
from ibi.physics.tables.spline import Spline
from ibi.protocols.table import Table


class TripletSpline(Spline, tag="triplet spline"):
    """Level at 0 and π. It keeps its constant, which weighs the legs and so is no mere offset."""

    kind = "triplet"
    follows_boltzmann = False
    trades_with_others = True
    trade_off = (
        "A constant in a triplet's table trades against the pairs, so use them only together. Forces, or "
        "fit: stillinger-weber, would narrow it."
    )

    def _combinations(self) -> Floats:
        columns = np.eye(len(self.knots) + 2)
        return np.column_stack([columns[:, :2].sum(axis=1), columns[:, 2:-2], columns[:, -2:].sum(axis=1)])

    def _left_out(self, x: Floats) -> list[Floats]:
        return []

    def table(self, theta: Floats) -> Table:
        return TripletFunction(self.nodes, self.basis(self.nodes) @ theta)


@dataclass(frozen=True, eq=False)
class EmbeddingSpline(Spline, tag="embedding spline"):
    """F(ρ), without the parts that change no force or that a pair potential can give."""

    combinations: Floats
    is_level: bool
    kind = "local_density"
    follows_boltzmann = False

    @classmethod
    def of(
        cls, knots: Floats, nodes: Floats, stiffness: float, counts: Floats, shares: Floats, is_level: bool
    ) -> "EmbeddingSpline":
        """Its mean over the `counts`, which have these `shares`, is zero; and if it `is_level`, its mean slope too.

        A straight F is exactly a pair potential, so a pair table beside it must be the one to take that part.
        """
        basis, x = cls(knots, nodes, 0.0, np.eye(len(knots) + 2), False)._basis, np.clip(counts, knots[0], knots[-1])
        free = linalg.null_space([shares @ basis(x, order) for order in range(1 + is_level)])
        return cls(knots, nodes, stiffness, free, is_level)

    def _combinations(self) -> Floats:
        return self.combinations

    def _left_out(self, x: Floats) -> list[Floats]:
        return [x**order for order in range(1 + self.is_level)]

    def table(self, theta: Floats) -> Table:
        return EmbeddingFunction(self.nodes, self.basis(self.nodes) @ theta + self.walls(self.nodes))
