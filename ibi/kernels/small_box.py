"""Pair distances in a box that their range nearly fills, where no search for neighbours pays.

They are float32, which places a pair to a thousandth of a sampler's finest bin.
"""

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.grid import Grid
from ibi.kernels.compiler import kernel, reordering

_LEAST_FILLED = 0.1  # the share of the box within range, below which cells are quicker


def is_small(box: Box, radius: float) -> bool:
    """Rounding finds the nearest image only up to half the narrowest width."""
    return 4.19 * radius**3 > _LEAST_FILLED * box.volume and radius <= box.widths.min() / 2


@reordering
def squared_distances(fractions: Floats, site: int, cell: Floats, out: Floats) -> None:
    """From `site` to the first len(out) of the fractional positions (3, n)."""
    x, y, z = fractions[0], fractions[1], fractions[2]
    own_x, own_y, own_z = x[site], y[site], z[site]
    (ax, ay, az), (bx, by, bz), (cx, cy, cz) = cell[0], cell[1], cell[2]
    for j in range(len(out)):
        a, b, c = x[j] - own_x, y[j] - own_y, z[j] - own_z
        a, b, c = a - np.rint(a), b - np.rint(b), c - np.rint(c)
        dx, dy, dz = a * ax + b * bx + c * cx, a * ay + b * by + c * cy, a * az + b * bz + c * cz
        out[j] = dx * dx + dy * dy + dz * dz


def all_pairs_histogram(positions: Floats, box: Box, grid: Grid, kinds: Ints, exclusions: Exclusions) -> Ints:
    """As `pair_histogram`."""
    fractions = np.ascontiguousarray(((positions @ box.inverse) % 1).T, np.float32)
    size, bins = int(kinds.max()) + 1, int(box.lengths.sum() / 2 / grid.step) + 2
    counts = np.zeros((size, size, bins), np.int32)
    molecule = exclusions.molecule if exclusions.whole else exclusions.molecule[:0]
    cell, offsets = (box.vectors / grid.step).astype(np.float32), (kinds * bins).astype(np.int32)
    _count(fractions, cell, offsets, molecule, exclusions.start, exclusions.partners, counts)
    return counts[:, :, : grid.size] + counts[:, :, : grid.size].transpose(1, 0, 2)


@kernel
def _count(
    fractions: Floats, cell: Floats, offsets: Ints, molecule: Ints, start: Ints, partners: Ints, counts: Ints
) -> None:
    """`cell` is in bins. Pairs out of range have bins too, which spares a test; those left out go to the last."""
    squares, places = np.empty(len(offsets), np.float32), np.empty(len(offsets), np.int32)
    flat, last = counts.reshape(-1), np.float32(counts.shape[2] - 1)
    for i in range(len(offsets)):
        squared_distances(fractions, i, cell, squares[:i])
        for j in range(min(i, len(molecule))):
            squares[j] = last * last * 2 if molecule[j] == molecule[i] else squares[j]
        for k in range(start[i], start[i + 1]):
            squares[partners[k]] = last * last * 2
        for j in range(i):
            distance = np.sqrt(squares[j])
            places[j] = offsets[j] + np.int32(distance if distance < last else last)
        of_kind = flat[offsets[i] * len(counts) :]
        for j in range(i):
            of_kind[np.uint32(places[j])] += 1
