"""The pair list of the force kernel: each particle against clusters of eight neighbours in space."""

from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import inlined, kernel
from ibi.kernels.simd import WIDTH, at_most, below, load, splat, store

# Coordinates are shaped (clusters, ROWS, WIDTH), so that one offset leads to a cluster's x, y, z and charge.
ROWS = 4
Y, Z, CHARGE, _CLUSTER = (np.uint64(k * WIDTH) for k in (1, 2, 3, ROWS))
# A list entry is a little-endian uint64 of three offsets, which are read without shifting or masking: 32 bits for the
# cluster, 16 for the periodic image, and 16 for the lanes that count.
_IMAGE_SHIFT, _LANES_SHIFT, _ALL_LANES = np.uint64(32), np.uint64(51), np.uint64(255)
NO_SHIFT = 13  # of the 27 images, numbered 9·a + 3·b + c


@kernel
def sort_into_clusters(fractions: Floats, columns: Ints, slabs: int) -> tuple[Ints, Ints]:
    """Cut the cell into columns and each column into clusters, by a counting sort.

    Returns the particle in each slot (−1 for padding) and each column's first cluster.
    """
    count = len(fractions)
    bucket = np.empty(count, np.int64)
    filled = np.zeros(columns[0] * columns[1] * slabs, np.int64)
    for i in range(count):
        a = min(int(fractions[i, 0] * columns[0]), columns[0] - 1)
        b = min(int(fractions[i, 1] * columns[1]), columns[1] - 1)
        bucket[i] = (a * columns[1] + b) * slabs + min(int(fractions[i, 2] * slabs), slabs - 1)
        filled[bucket[i]] += 1
    first_cluster = np.zeros(columns[0] * columns[1] + 1, np.int64)
    slot = 0
    for column in range(columns[0] * columns[1]):
        for k in range(column * slabs, (column + 1) * slabs):
            slot, filled[k] = slot + filled[k], slot
        first_cluster[column + 1] = (slot + WIDTH - 1) // WIDTH
        slot = first_cluster[column + 1] * WIDTH
    particle = np.full(slot, -1, np.int64)
    for i in range(count):
        particle[filled[bucket[i]]] = i
        filled[bucket[i]] += 1
    return particle, first_cluster


@inlined
def _bounds(particle: Ints, fractions: Floats) -> tuple[Floats, Floats, Ints]:
    """Each cluster's fractional bounding box, and a bit for each of its slots in use."""
    clusters = len(particle) // WIDTH
    low, high = np.full((clusters, 3), 2.0), np.full((clusters, 3), -1.0)
    used = np.full(clusters, 0, np.int64)
    for slot in range(len(particle)):
        if particle[slot] >= 0:
            cluster = slot // WIDTH
            used[cluster] |= 1 << (slot % WIDTH)
            for axis in range(3):
                low[cluster, axis] = min(low[cluster, axis], fractions[particle[slot], axis])
                high[cluster, axis] = max(high[cluster, axis], fractions[particle[slot], axis])
    return low, high, used


@inlined
def _near_clusters(
    own: int, low: Floats, high: Floats, reach: Floats, columns: Ints, first_cluster: Ints, found: Ints
) -> int:
    """List the entries, without lanes, of boxes within `reach` of cluster `own`; each pair of clusters once."""
    count = np.uint64(0)
    bottom, top = low[own, 2] - reach[2], high[own, 2] + reach[2]
    # Counted from the cell below, so that truncation rounds down.
    for a in range(int((low[own, 0] - reach[0] + 1) * columns[0]), int((high[own, 0] + reach[0] + 1) * columns[0]) + 1):
        cell_a = (a >= columns[0]) + (a >= 2 * columns[0])  # divisions would take half the time here
        for b in range(
            int((low[own, 1] - reach[1] + 1) * columns[1]),
            int((high[own, 1] + reach[1] + 1) * columns[1]) + 1,
        ):
            cell_b = (b >= columns[1]) + (b >= 2 * columns[1])
            column = (a - cell_a * columns[0]) * columns[1] + b - cell_b * columns[1]
            for c in range(0 if bottom < 0 else 1, 3 if top > 1 else 2):
                image = 9 * cell_a + 3 * cell_b + c
                start = max(first_cluster[column], own if image >= NO_SHIFT else own + 1)
                for other in range(np.uint64(start), np.uint64(first_cluster[column + 1])):
                    found[count] = other * _CLUSTER | np.uint64(image) * _CLUSTER << _IMAGE_SHIFT
                    count += np.uint64((low[other, 2] < top + 1 - c) & (high[other, 2] > bottom + 1 - c))
    return int(count)


@kernel
def list_pairs(
    xyz: Floats,
    fractions: Floats,
    particle: Ints,
    first_cluster: Ints,
    columns: Ints,
    shifts: Floats,
    radius: float,
    reach: Floats,
    excluded: tuple[Ints, Ints],
    entries: Ints,
    share: int,
    shares: int,
) -> tuple[Ints, int]:
    """Fill `entries` for one cluster in `shares`. Returns each slot's first, and the most of any; −1 if too many."""
    slots = len(particle)
    excluded_start, excluded_partner = excluded
    low, high, lanes = _bounds(particle, fractions)
    slot_of = np.full(len(fractions), 0, np.int64)
    for slot in range(slots):
        if particle[slot] >= 0:
            slot_of[particle[slot]] = slot
    most_columns = (2 * reach[0] * columns[0] + 3) * (2 * reach[1] * columns[1] + 3)
    labels = np.empty(int(3 * most_columns * np.diff(first_cluster).max()) + 1, np.uint64)
    shifted, box = np.empty(len(labels) * ROWS * WIDTH, np.float32), np.empty(6, np.float32)
    start = np.full(slots + 1, 0, np.int64)
    limit: Any = splat(radius * radius)
    filled, zero = np.uint64(0), splat(0.0)
    for own in range(len(lanes)):
        if own % shares != share:
            start[own * WIDTH + 1 : (own + 1) * WIDTH + 1] = filled
            continue
        candidates = _near_clusters(own, low, high, reach, columns, first_cluster, labels)
        if int(filled) + WIDTH * candidates >= len(entries):
            return start, -1
        for axis in range(3):
            box[axis] = box[axis + 3] = xyz[own, axis, 0]
            for lane in range(1, WIDTH):
                if particle[own * WIDTH + lane] >= 0:
                    box[axis] = min(box[axis], xyz[own, axis, lane])
                    box[axis + 3] = max(box[axis + 3], xyz[own, axis, lane])
        # Shifted copies of those that reach this cluster's box leave the test of each particle three loads.
        count = np.uint64(0)
        for k in range(np.uint64(candidates)):
            j, image, squares = labels[k] & np.uint64(2**32 - 1), labels[k] >> _IMAGE_SHIFT, zero
            for axis in range(3):
                row = np.uint64(axis * WIDTH)
                moved = load(xyz, j + row) + load(shifts, image + row)
                store(shifted, count * _CLUSTER + row, moved)
                gap = at_most(moved - splat(box[axis]), zero) + at_most(splat(box[axis + 3]) - moved, zero)
                squares = squares + gap * gap
            labels[count] = labels[k]
            count += np.uint64(below(squares, limit) != np.uint64(0))
        itself = np.uint64(own) * _CLUSTER | np.uint64(NO_SHIFT) * _CLUSTER << _IMAGE_SHIFT
        for lane in range(WIDTH):
            i = particle[own * WIDTH + lane]
            if i >= 0:
                _toggle(lanes, slot_of, excluded_partner, excluded_start[i], excluded_start[i + 1])
                x, y, z, hits = splat(xyz[own, 0, lane]), splat(xyz[own, 1, lane]), splat(xyz[own, 2, lane]), filled
                for k in range(count):
                    at = k * _CLUSTER
                    dx, dy, dz = x - load(shifted, at), y - load(shifted, at + Y), z - load(shifted, at + Z)
                    mask = below(dx * dx + dy * dy + dz * dz, limit)
                    entries[hits] = labels[k] | mask << _LANES_SHIFT
                    hits += np.uint64(mask != np.uint64(0))
                for k in range(filled, hits):  # only those need their empty and excluded lanes cleared
                    label = entries[k] & ~(_ALL_LANES << _LANES_SHIFT)
                    mask = entries[k] >> _LANES_SHIFT & np.uint64(lanes[(label & np.uint64(2**32 - 1)) // _CLUSTER])
                    mask &= np.uint64(254 << lane) if label == itself else _ALL_LANES
                    entries[filled] = label | mask << _LANES_SHIFT
                    filled += np.uint64(mask != np.uint64(0))
                _toggle(lanes, slot_of, excluded_partner, excluded_start[i], excluded_start[i + 1])
            start[own * WIDTH + lane + 1] = filled
    return start, np.diff(start).max()


@inlined
def _toggle(lanes: Ints, slot_of: Ints, partners: Ints, first: int, last: int) -> None:
    for k in range(first, last):
        slot = slot_of[partners[k]]
        lanes[slot // WIDTH] ^= 1 << (slot % WIDTH)
