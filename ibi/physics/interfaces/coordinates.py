"""What is counted in a layered box: each bead's height over the layer's middle, and how a stretch moves all else."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.grid import Grid
from ibi.physics.interfaces.recognition import longest_wave
from ibi.system.coordinates import Coordinate, Counter

STRAIN = 0.005  # it moves a pair by some sub-bins, so that their edges add little noise


@dataclass(frozen=True, eq=False)
class Height(Coordinate, tag="height"):
    """Of the first of `members`, over the middle that the second mark. Its distribution is their density."""

    normal: int

    def unit_counts(self, volume: float, grid: Grid | None = None) -> Floats:
        grid = grid or self.grid
        return np.full(grid.size, volume / grid.size)

    def count(self, positions: Floats, box: Box, grid: Grid) -> Floats:
        """The bins span half of any box, and so stretch with one that changes."""
        beads, anchors = self.members
        middle = np.angle(longest_wave(positions[anchors], box, self.normal)) / (2 * np.pi)
        shares = positions[beads] @ box.inverse[:, self.normal] - middle
        bins = (2 * grid.size * np.abs(shares - np.round(shares))).astype(int)
        return np.bincount(np.minimum(bins, grid.size - 1), minlength=grid.size).astype(float)

    @classmethod
    def counter(cls, coordinates: Sequence[Self], exclusions: Exclusions, volume: float) -> Counter:
        return lambda positions, box: [height.count(positions, box, height.fine_grid) for height in coordinates]


@dataclass(frozen=True, eq=False)
class Stretched(Coordinate, tag="stretched"):
    """How another coordinate's counts change as the layer's area grows at constant volume, for each unit of ln A.

    The two strains that are compared are pure shears, which have no third moment. So a large one is still exact.
    """

    plain: Coordinate
    normal: int

    @classmethod
    def of(cls, plain: Coordinate, normal: int) -> "Stretched":
        return cls(f"{plain.name} stretched", plain.grid, plain.members, plain, normal)

    @classmethod
    def counter(cls, coordinates: Sequence[Self], exclusions: Exclusions, volume: float) -> Counter:
        normal, by_kind = coordinates[0].normal, dict[type[Coordinate], list[Coordinate]]()
        for stretched in coordinates:
            by_kind.setdefault(type(stretched.plain), []).append(stretched.plain)
        counters = [(group, kind.counter(group, exclusions, volume)) for kind, group in by_kind.items()]
        first, second = np.delete(np.eye(3), normal, axis=0) - np.eye(3)[normal]

        def counts_at(positions: Floats, box: Box, strain: Floats) -> dict[str, Floats]:
            factors, counts = np.exp(strain), dict[str, Floats]()
            for group, count in counters:
                strained = count(positions * factors, Box(box.vectors * factors))
                counts.update(zip((plain.name for plain in group), strained, strict=True))
            return counts

        def change(positions: Floats, box: Box) -> list[Floats]:
            wider, narrower = counts_at(positions, box, STRAIN * first), counts_at(positions, box, -STRAIN * second)
            names = (stretched.plain.name for stretched in coordinates)
            return [np.subtract(wider[name], narrower[name], dtype=float) / (2 * STRAIN) for name in names]

        return change
