"""The spline of a pair potential: its range, knots and wall."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ibi.core.arrays import Floats
from ibi.core.grid import Grid
from ibi.physics.pairs.function import PairFunction
from ibi.physics.tables.spline import FEWEST_INTERVALS, GAUSS_POINTS, Spline, table_nodes
from ibi.protocols.table import Table

_WALL_POWERS = (0, 4, 9)


class PairSpline(Spline, tag="pair spline"):
    """Zero from its last knot on."""

    kind = "pair"

    def basis(self, x: Floats) -> Floats:
        return super().basis(x) * (x <= self.knots[-1])[:, None]

    def walls(self, x: Floats) -> Floats:
        return super().walls(np.minimum(x, self.knots[-1]))

    def roughnesses(self) -> list[Floats]:
        """A wall may be far rougher than a tail: the third derivative is weighed by a power of r."""
        rows, r = self.differences(3), np.tile(self.knots[1:] / self.knots[-1], len(GAUSS_POINTS))
        return [(rows.T * r ** (2 * power)) @ rows for power in _WALL_POWERS]

    def table(self, theta: Floats) -> Table:
        return PairFunction(self.nodes, self.basis(self.nodes) @ theta + self.walls(self.nodes))

    def ramp(self) -> Floats:
        return self.fit(self.nodes, 1 - self.nodes / self.nodes[-1], np.ones_like(self.nodes), 1)


_SAMPLED = 1e-3  # g below which the wall takes over
# Curvature of the walls in kT per squared width: twice Lennard-Jones's there, yet stable at the default step.
_PAIR_WALL = 40.0
_STRAY_VOLUME = 0.02  # ∫g dV over width·r², below which counts are strays: what a wall holds up to g = 0.001
_STEEP = 0.3  # of the wall's own slope; from there on, knots are at their finest


def pair_spline(
    grid: Grid,
    targets: list[Floats],
    cutoff: float,
    width: float,
    spacing: float,
    kt: float,
    walled: bool = True,
    fine_within: float = 0.0,
) -> Spline:
    """Knots lie `spacing` apart where g is steep and within `fine_within`, and up to twice that elsewhere."""
    r, envelope = grid.centres, np.max(targets, axis=0)
    # Stray counts near r = 0 do not make the range; where g stays above the threshold does.
    empty = np.flatnonzero(
        (envelope < _SAMPLED) & (np.cumsum(envelope * grid.shell_volumes) < _STRAY_VOLUME * width * r**2) & (r < cutoff)
    )
    low = float(grid.edges[empty[-1] + 1]) if len(empty) and empty[-1] > 2 else 0.0
    span = max(round(width / grid.step / 2), 1)
    slope = np.abs(np.gradient(uniform_filter1d(np.array(targets), span, axis=1), r, axis=1)).max(axis=0)
    steepness = maximum_filter1d(slope, 4 * span + 1) * width / max(envelope[r > low + width / 2].max(), 1.0)
    x, steepness = np.linspace(low, cutoff, 2001), np.where(r < fine_within, _STEEP, steepness)
    passed = np.r_[0, np.cumsum(np.interp(x[1:], r, np.clip(steepness / _STEEP, 0.5, 1)))] * (x[1] - x[0]) / spacing
    knots = np.interp(np.linspace(0, passed[-1], max(round(passed[-1]), FEWEST_INTERVALS) + 1), passed, x)
    return PairSpline(knots, table_nodes(grid, cutoff), walled * _PAIR_WALL * kt / width**2)
