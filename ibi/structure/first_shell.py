"""The first shell of each atom: how many neighbours it has, and the angles between its bonds."""

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.grid import Grid

ANGLES = Grid(2.0, 90)  # in degrees
MOST_NEIGHBOURS = 40  # more are counted as that many


class FirstShells:
    """Of one configuration. `radii` (kinds, kinds) are where each pair's first shell ends."""

    def __init__(self, positions: Floats, box: Box, kinds: Ints, radii: Floats) -> None:
        from ibi.kernels.neighbours import within

        near = within(positions, box, float(radii.max()))
        inside = np.linalg.norm(near.vectors, axis=1) < radii[kinds[near.owner], kinds[near.particle]]
        self._kinds = kinds
        self.centres, self.neighbours, self.vectors = near.owner[inside], near.particle[inside], near.vectors[inside]

    def _bonds(self, centre: int, neighbour: int) -> Ints:
        return np.flatnonzero((self._kinds[self.centres] == centre) & (self._kinds[self.neighbours] == neighbour))

    def coordination(self, centre: int, neighbour: int) -> Floats:
        """The share of the centres that have 0, 1, 2, … such neighbours."""
        counts = np.bincount(self.centres[self._bonds(centre, neighbour)], minlength=len(self._kinds))
        counts = np.minimum(counts[self._kinds == centre], MOST_NEIGHBOURS)
        return np.bincount(counts, minlength=MOST_NEIGHBOURS + 1) / len(counts)

    def angles(self, first: int, centre: int, last: int) -> Floats:
        """Counts on `ANGLES`, with the Jacobian left in."""
        ones, others = self._bonds(centre, first), self._bonds(centre, last)  # both in the order of their centres
        begin = np.searchsorted(self.centres[others], self.centres[ones], "left")
        repeats = np.searchsorted(self.centres[others], self.centres[ones], "right") - begin
        partners = np.arange(repeats.sum()) + np.repeat(begin - (np.cumsum(repeats) - repeats), repeats)
        one, other = np.repeat(ones, repeats), others[partners]
        directions = self.vectors / np.linalg.norm(self.vectors, axis=1, keepdims=True)
        cosines = np.clip((directions[one] * directions[other]).sum(axis=1), -1, 1)[one != other]
        return np.histogram(np.degrees(np.arccos(cosines)), ANGLES.edges)[0] / (1 + (first == last))
