"""The pair list of the force kernel: each particle against clusters of eight neighbours in space."""

from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import inlined, kernel
from ibi.kernels.simd import WIDTH, below, load, splat, store

# A list entry is one uint64: first slot of the cluster << 16 | periodic image << 8 | lanes that count.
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
    """List (cluster, image) for boxes within `reach` of cluster `own`; each pair of clusters once."""
    count = 0
    bottom, top = low[own, 2] - reach[2], high[own, 2] + reach[2]
    # Counted from the cell below, so that truncation rounds down.
    for a in range(int((low[own, 0] - reach[0] + 1) * columns[0]), int((high[own, 0] + reach[0] + 1) * columns[0]) + 1):
        for b in range(
            int((low[own, 1] - reach[1] + 1) * columns[1]),
            int((high[own, 1] + reach[1] + 1) * columns[1]) + 1,
        ):
            column = a % columns[0] * columns[1] + b % columns[1]
            for c in range(0 if bottom < 0 else 1, 3 if top > 1 else 2):
                image = 9 * (a // columns[0]) + 3 * (b // columns[1]) + c
                start = max(first_cluster[column], own if image >= NO_SHIFT else own + 1)
                for other in range(start, first_cluster[column + 1]):
                    found[count, 0], found[count, 1] = other, image
                    count += (low[other, 2] + c - 1 < top) & (high[other, 2] + c - 1 > bottom)
    return count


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
) -> tuple[Ints, bool]:
    """Fill `entries`. Returns where each slot's entries start, and whether they all fitted."""
    slots = len(particle)
    excluded_start, excluded_partner = excluded
    low, high, lanes = _bounds(particle, fractions)
    slot_of = np.full(len(fractions), 0, np.int64)
    for slot in range(slots):
        if particle[slot] >= 0:
            slot_of[particle[slot]] = slot
    near = np.empty((27 * len(lanes) + 1, 2), np.uint64)
    labels = np.empty(len(near), np.uint64)
    shifted = np.empty(3 * WIDTH * len(near), np.float32)
    start = np.full(slots + 1, 0, np.int64)
    limit: Any = splat(radius * radius)
    y_row, z_row = np.uint64(slots), np.uint64(2 * slots)
    filled = np.uint64(0)
    for own in range(len(lanes)):
        count = _near_clusters(own, low, high, reach, columns, first_cluster, near)
        if int(filled) + WIDTH * count >= len(entries):
            return start, False
        # Shifted copies, side by side, leave the test of each particle with three loads and no branch.
        for k in range(np.uint64(count)):
            j, image, at = near[k, 0] * np.uint64(WIDTH), near[k, 1], k * np.uint64(3 * WIDTH)
            store(shifted, at, load(xyz, j) + splat(shifts[image, 0]))
            store(shifted, at + np.uint64(WIDTH), load(xyz, j + y_row) + splat(shifts[image, 1]))
            store(shifted, at + np.uint64(2 * WIDTH), load(xyz, j + z_row) + splat(shifts[image, 2]))
            labels[k] = j << np.uint64(16) | image << np.uint64(8)
        itself = np.uint64(own * WIDTH << 16 | NO_SHIFT << 8)
        for slot in range(own * WIDTH, (own + 1) * WIDTH):
            i = particle[slot]
            if i >= 0:
                _toggle(lanes, slot_of, excluded_partner, excluded_start[i], excluded_start[i + 1])
                later_lanes = np.uint64(254 << (slot % WIDTH))
                x, y, z = splat(xyz[0, slot]), splat(xyz[1, slot]), splat(xyz[2, slot])
                hits = filled
                for k in range(np.uint64(count)):
                    at = k * np.uint64(3 * WIDTH)
                    dx = x - load(shifted, at)
                    dy = y - load(shifted, at + np.uint64(WIDTH))
                    dz = z - load(shifted, at + np.uint64(2 * WIDTH))
                    mask = below(dx * dx + dy * dy + dz * dz, limit)
                    entries[hits] = labels[k] | mask
                    hits += np.uint64(mask != np.uint64(0))
                for k in range(filled, hits):  # only those need their empty and excluded lanes cleared
                    label = entries[k] & ~np.uint64(255)
                    mask = entries[k] & np.uint64(lanes[(label >> np.uint64(16)) // np.uint64(WIDTH)])
                    mask &= later_lanes if label == itself else np.uint64(255)
                    entries[filled] = label | mask
                    filled += np.uint64(mask != np.uint64(0))
                _toggle(lanes, slot_of, excluded_partner, excluded_start[i], excluded_start[i + 1])
            start[slot + 1] = filled
    return start, True


@inlined
def _toggle(lanes: Ints, slot_of: Ints, partners: Ints, first: int, last: int) -> None:
    for k in range(first, last):
        slot = slot_of[partners[k]]
        lanes[slot // WIDTH] ^= 1 << (slot % WIDTH)
