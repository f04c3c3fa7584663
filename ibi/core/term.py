"""One distribution to be measured, and the interaction that shapes it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.grid import Grid

Kind = Literal["pair", "bond", "angle", "dihedral"]
BONDED_SIZES: dict[Kind, int] = {"bond": 2, "angle": 3, "dihedral": 4}

# Frames are counted on this many sub-bins of each bin, so that sums over pairs of any smooth
# function (energy, virial, basis function) follow from the one histogram.
SUB_BINS = 8


@dataclass(frozen=True, eq=False)
class Term:
    """A pair holds two sets of particles in `members`; a bonded term, one array per position."""

    name: str
    kind: Kind
    grid: Grid
    members: tuple[Ints, ...]

    @cached_property
    def alike(self) -> bool:
        return self.kind == "pair" and np.array_equal(self.members[0], self.members[1])

    @property
    def fine_grid(self) -> Grid:
        return self.grid.subdivided(SUB_BINS)

    def unit_counts(self, volume: float, grid: Grid | None = None) -> Floats:
        """Counts per frame and bin where g, normalised by N_a·N_b, or the probability density is 1."""
        grid = grid or self.grid
        if self.kind != "pair":
            return np.full(grid.size, len(self.members[0]) * grid.step)
        pairs = len(self.members[0]) * len(self.members[1]) / (2 if self.alike else 1)
        return pairs * grid.shell_volumes / volume


def jacobian(kind: Kind, x: Floats) -> Floats:
    """The shape of a term's distribution where its potential is flat."""
    if kind == "bond":
        return x**2
    return np.sin(x) if kind == "angle" else np.ones_like(x)
