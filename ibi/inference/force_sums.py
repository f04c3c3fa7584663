"""The normal equations of force matching, gathered frame by frame in memory that does not grow."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.grid import Grid
from ibi.core.statistics import RunningBlocks
from ibi.system.particles import BeadModel

FEWEST_BLOCKS = 8  # they give an error to a quarter
_POINTS_PER_KNOT = 4


@dataclass(frozen=True, eq=False)
class ForceBasis:
    """Cubic B-splines on the even `knots` of each term, end to end. Any form of a term is projected onto them."""

    knots: Mapping[str, Grid]

    @cached_property
    def columns(self) -> dict[str, slice]:
        stops = np.cumsum([grid.size + 3 for grid in self.knots.values()]).tolist()
        return {
            name: slice(stop - grid.size - 3, stop)
            for (name, grid), stop in zip(self.knots.items(), stops, strict=True)
        }

    @property
    def size(self) -> int:
        return sum(grid.size + 3 for grid in self.knots.values())

    def projection(self, name: str, knots: Floats) -> tuple[Floats, Floats]:
        """Points x between those of its `knots`, and the matrix from a function's values there to its coefficients."""
        grid = self.knots[name]
        x = np.linspace(knots[0], knots[-1], 2 * _POINTS_PER_KNOT * (len(knots) - 1) + 1)[1::2]
        design = BSpline.design_matrix(x, grid.start + grid.step * np.arange(-3, grid.size + 4), 3).toarray()
        return x, np.linalg.pinv(design)


class ForceSums:
    """Block means of MᵀM, where M (3·particles, columns + 1) holds each basis function's forces, then the frame's own.

    A trajectory of few frames has each cut into `parts` by particle, so that there are blocks enough.
    """

    def __init__(self, basis: ForceBasis, model: BeadModel, reach: float, parts: int) -> None:
        self._basis, self._model, self._reach, self._parts = basis, model, reach, parts
        self._terms = [model.coordinate[name] for name in basis.knots if name in model.coordinate]
        self._design = np.zeros((len(model.masses), 3, basis.size + 1))
        self.running = RunningBlocks(most_blocks=2 * FEWEST_BLOCKS)
        # A bead feels only the terms of its own type, and the product costs the square of their columns.
        self._by_type = [self._felt_by(np.flatnonzero(model.kinds == kind)) for kind in np.unique(model.kinds)]

    def _felt_by(self, beads: Ints) -> tuple[Ints, Ints]:
        felt = [term.name for term in self._terms if any(np.isin(members, beads).any() for members in term.members)]
        return beads, np.r_[*(self._basis.columns[name] for name in felt), self._basis.size]

    def add(self, positions: Floats, box: Box, forces: Floats) -> None:
        from ibi.kernels.force_design import Basis
        from ibi.kernels.shells import shells_of

        design, size = self._design, self._basis.size + 1
        shells = shells_of(positions, box, self._reach, self._model.exclusions) if self._reach else None
        design.fill(0.0)
        design[:, :, -1] = forces
        for term in self._terms:
            grid = self._basis.knots[term.name]
            basis = Basis(float(grid.start), float(grid.step), grid.size, self._basis.columns[term.name].start)
            term.add_force_design(positions, shells, basis, design)
        for part in range(self._parts):
            product = np.zeros((size, size))
            for beads, columns in self._by_type:
                of_part = (
                    design[part :: self._parts] if len(beads) == len(design) else design[beads[part :: self._parts]]
                )
                rows = of_part.reshape(-1, size) if len(columns) == size else of_part.reshape(-1, size)[:, columns]
                product[np.ix_(columns, columns)] += rows.T @ rows
            self.running.add(product)

    @property
    def components(self) -> int:
        """Of all the forces that were added."""
        return 3 * len(self._design) * self.running.count // self._parts

    def blocks(self) -> Floats:
        """Sums over `FEWEST_BLOCKS` stretches of the trajectory, shaped (blocks, columns + 1, columns + 1)."""
        sums = self.running.sums
        return np.array([sum(sums[k] for k in indices) for indices in np.array_split(range(len(sums)), FEWEST_BLOCKS)])
