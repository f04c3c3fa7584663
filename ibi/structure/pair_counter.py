"""Pair counts between selections of particles, all from one pass over a frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.grid import Grid


class PairCounter:
    """Counts ordered pairs (i in the first set, j in the second, i ≠ j). The sets may overlap."""

    def __init__(self, selections: Sequence[tuple[Ints, Ints]], exclusions: Exclusions, grid: Grid) -> None:
        self.grid = grid
        self.sizes = np.array([(len(a), len(b)) for a, b in selections])
        self.pairs = np.array([exclusions.allowed_pairs(a, b) for a, b in selections])
        # Particles that are in the same sets form one kind, and each selection is a sum over kinds.
        label = np.zeros(len(exclusions.molecule), np.int64)
        sets = [members for selection in selections for members in selection]
        for members in {id(each): each for each in sets}.values():
            label *= 2
            label[members] += 1
            label = _renumbered(label)
        self._kept = np.flatnonzero(label)
        self._kinds = label[self._kept] - 1
        holds = np.array([np.bincount(label[members], minlength=label.max() + 1)[1:] > 0 for members in sets])
        self._weights = (holds[0::2, :, None] & holds[1::2, None, :]).reshape(len(selections), -1).astype(float)
        self.particles = len(self._kept)
        self._everything = len(self._kept) == len(label)
        self._exclusions = exclusions if self._everything else exclusions.subset(self._kept)

    def count_quickly(self, positions: Floats, box: Box) -> Floats:
        """For a sampler, to which it does not matter on which side of a bin's edge a pair falls."""
        from ibi.kernels.small_box import all_pairs_histogram, is_small
        from ibi.kernels.team import current_team

        if not is_small(box, self.grid.stop):
            return self.count(positions, box, current_team().size)
        positions = positions if self._everything else positions[self._kept]
        counts = all_pairs_histogram(positions, box, self.grid, self._kinds, self._exclusions)
        return self._weights @ counts.reshape(-1, self.grid.size)

    def count(self, positions: Floats, box: Box, threads: int = 1, may_shrink: bool = False) -> Floats:
        """Counts shaped (selections, bins). With `may_shrink`, bins that do not fit the box are NaN."""
        from ibi.kernels.histogram import pair_histogram  # planning does without numba

        fitting = int(box.max_radius / self.grid.step + 1e-6) if may_shrink else self.grid.size
        grid = self.grid if fitting >= self.grid.size else replace(self.grid, size=max(fitting, 1))
        box.require_radius(grid.stop)
        positions = positions if self._everything else positions[self._kept]
        counts = pair_histogram(positions, box, grid, self._kinds, self._exclusions, threads)
        found = self._weights @ counts.reshape(-1, grid.size)
        return (
            found
            if grid is self.grid
            else np.pad(found, ((0, 0), (0, self.grid.size - grid.size)), constant_values=np.nan)
        )


def _renumbered(label: Ints) -> Ints:
    """The same classes numbered without gaps, with 0 left as it is."""
    present = np.bincount(label) > 0
    present[0] = False
    return np.cumsum(present)[label]
