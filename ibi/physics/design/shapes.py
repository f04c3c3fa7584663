"""A mapped molecule's conformations, and the terms that are being chosen for it. Beads count from 0."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.geometry import Kind
from ibi.physics.bonded.vibrations import values_of

Row = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Shapes:
    names: list[str]
    masses: Floats
    frames: Floats  # (frames, beads, 3)
    bonds: list[Row]

    @cached_property
    def neighbours(self) -> list[set[int]]:
        neighbours: list[set[int]] = [set() for _ in self.names]
        for first, second in self.bonds:
            neighbours[first].add(second)
            neighbours[second].add(first)
        return neighbours

    def values(self, row: Row) -> Floats:
        """That length, angle or dihedral in each frame."""
        return values_of(self.frames, np.array([row]))[:, 0]

    def few_frames(self, count: int) -> Floats:
        return self.frames[:: -(-len(self.frames) // count)]

    def period(self, pair: Row, kt: float) -> float:
        """Of the spring that would give that distance its spread, between those two beads alone."""
        reduced_mass = 1 / (1 / self.masses[list(pair)]).sum()
        return float(2 * np.pi * self.values(pair).std() * np.sqrt(reduced_mass / kt))

    def spread_without_correlation(self, angle: Row) -> float:
        """Of the distance between an angle's ends, if it and its two arms each went their own way."""
        random = np.random.default_rng(0)
        first, second = (random.permutation(self.values(arm)) for arm in (angle[:2], angle[1:]))
        return float(np.sqrt(first**2 + second**2 - 2 * first * second * np.cos(self.values(angle))).std())

    @cached_property
    def rings(self) -> list[Row]:
        """The smallest ring through each bond that is in one, with its beads in turn."""
        rings = {}
        for first, second in self.bonds:
            paths: dict[int, Row] = {first: (first,)}
            waiting = [first]
            for bead in waiting:
                for other in sorted(self.neighbours[bead] - paths.keys() - ({second} if bead == first else set())):
                    paths[other] = (*paths[bead], other)
                    waiting.append(other)
            if second in paths:
                rings[frozenset(paths[second])] = paths[second]
        return sorted(rings.values(), key=len)


@dataclass(eq=False)
class BondedTerm:
    """One that is to be fitted. Several molecules may share it."""

    kind: Kind
    rows: dict[str, list[Row]] = field(default_factory=dict)  # by molecule
    is_asked_for: bool = True  # or else it was chosen here

    def values(self, molecules: Mapping[str, Shapes]) -> Floats:
        of_each = [values_of(molecules[name].frames, np.array(rows)).ravel() for name, rows in self.rows.items()]
        return np.concatenate(of_each)
