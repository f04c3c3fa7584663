"""The splines of bonds, angles and dihedrals."""

from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from ibi.core.arrays import Floats
from ibi.core.geometry import BONDED, Kind
from ibi.core.grid import Grid
from ibi.physics.bonded.function import BondedFunction
from ibi.physics.tables.spline import FEWEST_INTERVALS, Spline, table_nodes
from ibi.protocols.table import Table

_BONDED_WALL = 8.0


class BondedSpline(Spline):
    trade_off = "The terms of a ring can trade against each other while all their distributions stay right."

    def table(self, theta: Floats) -> Table:
        u = self.basis(self.nodes) @ theta + self.walls(self.nodes)
        return BondedFunction(self.nodes, u - u.min(), self.kind)


class BondSpline(BondedSpline, tag="bond spline"):
    kind = "bond"


class AngleSpline(BondedSpline, tag="angle spline"):
    """Without force on a straight or folded angle, where that would have no direction."""

    kind = "angle"

    def _combinations(self) -> Floats:
        columns = super()._combinations()
        if self.knots[-1] > np.pi - 1e-9:
            columns = columns[:, :-1]
        if self.knots[0] < 1e-9:
            columns = np.column_stack([columns[:, :2].sum(axis=1), columns[:, 2:]])
        return columns


class DihedralSpline(BondedSpline, tag="dihedral spline"):
    kind = "dihedral"

    @cached_property
    def _basis(self) -> BSpline:
        knots, intervals = self.knots, len(self.knots) - 1
        wrapped = np.r_[knots[-4:-1] - 2 * np.pi, knots, knots[1:4] + 2 * np.pi]
        return BSpline(wrapped, np.eye(intervals)[np.arange(intervals + 3) % intervals, :-1], 3)


SPLINES: dict[Kind, type[Spline]] = {each.kind: each for each in (BondSpline, AngleSpline, DihedralSpline)}


def bonded_spline(
    kind: Kind, grid: Grid, support: tuple[float, float], width: float, spacing: float, kt: float
) -> Spline:
    low, high = support
    if bounds := BONDED[kind].bounds:
        # A dihedral needs its whole circle. sin θ empties an angle's ends without any help from the potential.
        margin = np.inf if BONDED[kind].periodic else width / 2
        low, high = bounds[0] if low < bounds[0] + margin else low, bounds[1] if high > bounds[1] - margin else high
    knots = np.linspace(low, high, max(round((high - low) / spacing), FEWEST_INTERVALS) + 1)
    return SPLINES[kind](knots, table_nodes(grid), _BONDED_WALL * kt / width**2)
