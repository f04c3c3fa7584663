"""The neighbour search behind every measurement: cell lists in float64, for any periodic cell."""

from typing import NamedTuple

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.kernels.compiler import borrowing, kernel
from ibi.kernels.selection import copy_eight, select_eight
from ibi.kernels.simd import WIDTH

_PARTICLES_PER_CELL = 4.0


class Cells(NamedTuple):
    """Wrapped particles sorted by cell, with the first lattice direction running fastest."""

    xyz: Floats  # (3, n + WIDTH)
    particle: Ints  # the original index of each sorted particle
    start: Ints  # the first particle of each cell
    shape: Ints
    reach: Ints  # cells to look through on each side
    vectors: Floats
    most_candidates: int


def sort_into_cells(positions: Floats, box: Box, radius: float) -> Cells:
    cell = box.reduced
    side = max(radius / 3, (_PARTICLES_PER_CELL * cell.volume / max(len(positions), 1)) ** (1 / 3))
    # A side that divides the radius wastes no layer of cells.
    side = radius / round(radius / side) if side < radius else side
    shape = np.maximum(cell.widths / side, 1).astype(np.int64)
    reach = np.ceil(radius * shape / cell.widths - 1e-12).astype(np.int64)
    xyz, particle, start, fullest = _sort(positions, cell.vectors, cell.inverse, shape)
    if fullest < 0:
        raise InputError("Some coordinates are NaN or infinite.")
    span = 2 * reach + 1
    most = min(fullest * int(span.prod()), len(positions) * int((span // shape + 1).prod()))
    return Cells(xyz, particle, start, shape, reach, cell.vectors, (most // WIDTH + 2) * WIDTH)


@kernel
def _sort(positions: Floats, vectors: Floats, inverse: Floats, shape: Ints) -> tuple[Floats, Ints, Ints, int]:
    count = len(positions)
    xyz, particle = np.zeros((3, count + WIDTH)), np.empty(count, np.int32)
    home, images = np.empty(count, np.int32), np.empty((count, 3))
    start = np.zeros(shape[0] * shape[1] * shape[2] + 2, np.int64)
    for i in range(count):
        cell = 0
        for axis in range(2, -1, -1):
            f = positions[i, 0] * inverse[0, axis] + positions[i, 1] * inverse[1, axis]
            f += positions[i, 2] * inverse[2, axis]
            if not abs(f) < 1e15:
                return xyz, particle, start, -1
            images[i, axis] = np.floor(f)
            cell = cell * shape[axis] + min(int((f - images[i, axis]) * shape[axis]), shape[axis] - 1)
        home[i] = cell
        start[cell + 2] += 1
    fullest = 0
    for cell in range(2, len(start)):
        fullest = max(fullest, start[cell])
        start[cell] += start[cell - 1]
    for i in range(count):
        slot = start[home[i] + 1]
        start[home[i] + 1] += 1
        particle[slot] = i
        for axis in range(3):
            shift = images[i, 0] * vectors[0, axis] + images[i, 1] * vectors[1, axis]
            xyz[axis, slot] = positions[i, axis] - (shift + images[i, 2] * vectors[2, axis])
    return xyz, particle, start[:-1], fullest


@borrowing
def gather_candidates(cells: Cells, cell: int, near: Floats, slots: Ints) -> int:
    """Copy the cell's own particles, then the forward half of its surroundings, into `near`.

    Pairing each own particle with all that follow it visits every pair once. Returns the count.
    """
    xyz, _, start, shape, reach, vectors, _ = cells
    a0, b0, c0 = cell % shape[0], cell // shape[0] % shape[1], cell // (shape[0] * shape[1])
    count = 0
    for c in range(c0, c0 + reach[2] + 1):
        ic = c // shape[2]
        for b in range(b0 if c == c0 else b0 - reach[1], b0 + reach[1] + 1):
            ib = b // shape[1]
            row = ((c - ic * shape[2]) * shape[1] + b - ib * shape[1]) * shape[0]
            a = a0 if c == c0 and b == b0 else a0 - reach[0]
            while a <= a0 + reach[0]:  # one contiguous run for each periodic image
                ia = a // shape[0]
                stop = min(a0 + reach[0] + 1, (ia + 1) * shape[0])
                sx = ia * vectors[0, 0] + ib * vectors[1, 0] + ic * vectors[2, 0]
                sy = ia * vectors[0, 1] + ib * vectors[1, 1] + ic * vectors[2, 1]
                sz = ia * vectors[0, 2] + ib * vectors[1, 2] + ic * vectors[2, 2]
                first = row - ia * shape[0]
                begin, end = start[first + a], start[first + stop]
                for j in range(begin, end, WIDTH):
                    copy_eight(xyz, j, (sx, sy, sz), near, slots, count + j - begin)
                count += end - begin
                a = stop
    return count


@borrowing
def select_within(near: Floats, own: int, count: int, radius: float, squares: Floats, chosen: Ints) -> int:
    """Among the candidates after `own`, list those within `radius`; `squares` is indexed like `near`."""
    centre, kept = (near[0, own], near[1, own], near[2, own], radius * radius), np.uint64(0)
    # After the first few, in aligned eights: a load across two cache lines costs double.
    aligned = (own + WIDTH) // WIDTH * WIDTH
    kept = select_eight(near, own + 1, min(aligned, count), centre, squares, chosen, kept)
    for k in range(aligned, count, WIDTH):
        kept = select_eight(near, k, count, centre, squares, chosen, kept)
    return int(kept)
