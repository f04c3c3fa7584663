"""Neighbour lists from the cell search."""

from typing import NamedTuple

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.kernels.cells import Cells, gather_candidates, select_within, sort_into_cells
from ibi.kernels.compiler import kernel


class Neighbours(NamedTuple):
    """Particle i has the neighbours `particle[start[i]:start[i + 1]]`, and `vectors` point to them."""

    start: Ints
    particle: Ints
    vectors: Floats

    @property
    def owner(self) -> Ints:
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))


def within(positions: Floats, box: Box, radius: float) -> Neighbours:
    cells = sort_into_cells(np.ascontiguousarray(positions, dtype=np.float64), box, radius)
    room = int(3 * len(positions) ** 2 * radius**3 / box.volume) + 100
    while True:
        pairs, vectors = np.empty((room, 2), np.int32), np.empty((room, 3))
        if (found := _pairs(cells, radius, pairs, vectors)) <= room:
            return Neighbours(*_both_ways(len(positions), pairs[:found], vectors[:found]))
        room = found


def nearest(positions: Floats, box: Box, count: int) -> Neighbours:
    """The `count` nearest neighbours of each particle."""
    if not 0 < count < len(positions):
        raise InputError(f"Cannot take the {count} nearest neighbours among {len(positions)} particles.")
    radius = (1.6 * (count + 2) * box.volume / len(positions) / (4 * np.pi / 3)) ** (1 / 3)
    while np.diff((found := within(positions, box, radius)).start).min() < count:
        radius *= 1.2
    kept = _shortest(found.start, found.vectors, count)
    return Neighbours(count * np.arange(len(positions) + 1), found.particle[kept], found.vectors.take(kept, axis=0))


@kernel
def _pairs(cells: Cells, radius: float, pairs: Ints, vectors: Floats) -> int:
    """Each pair once. Returns how many there are, which may be more than there was room for."""
    start, particle, most = cells.start, cells.particle, cells.most_candidates
    near, squares = np.empty((3, most)), np.empty(most)
    slots, chosen = np.empty(most, np.uint32), np.empty(most, np.uint32)
    found = 0
    for cell in range(len(start) - 1):
        count = gather_candidates(cells, cell, near, slots) if start[cell] < start[cell + 1] else 0
        for own in range(start[cell + 1] - start[cell]):
            for k in range(select_within(near, own, count, radius, squares, chosen)):
                if found < len(pairs):
                    pairs[found, 0], pairs[found, 1] = particle[slots[own]], particle[slots[chosen[k]]]
                    for axis in range(3):
                        vectors[found, axis] = near[axis, chosen[k]] - near[axis, own]
                found += 1
    return found


@kernel
def _both_ways(count: int, pairs: Ints, vectors: Floats) -> tuple[Ints, Ints, Floats]:
    start = np.zeros(count + 2, np.int64)
    for particle in pairs.ravel():
        start[particle + 2] += 1
    for i in range(2, len(start)):
        start[i] += start[i - 1]
    index, directed = np.empty(2 * len(pairs), np.int32), np.empty((2 * len(pairs), 3))
    for n in range(len(pairs)):
        for side in range(2):
            slot = start[pairs[n, side] + 1]
            start[pairs[n, side] + 1] += 1
            index[slot] = pairs[n, 1 - side]
            for axis in range(3):
                directed[slot, axis] = (1 - 2 * side) * vectors[n, axis]
    return start[:-1], index, directed


@kernel
def _shortest(start: Ints, vectors: Floats, count: int) -> Ints:
    kept, squares = np.empty((len(start) - 1, count + 1), np.int64), np.empty(count + 1)
    for i in range(len(start) - 1):
        for n in range(start[i], start[i + 1]):
            square, place = (
                vectors[n, 0] ** 2 + vectors[n, 1] ** 2 + vectors[n, 2] ** 2,
                min(n - start[i], count),
            )
            while place > 0 and squares[place - 1] > square:
                squares[place], kept[i, place] = squares[place - 1], kept[i, place - 1]
                place -= 1
            squares[place], kept[i, place] = square, n
    return kept[:, :count].copy().ravel()
