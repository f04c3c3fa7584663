"""Pair-distance histograms."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.grid import Grid
from ibi.kernels.cells import Cells, gather_candidates, select_within, sort_into_cells
from ibi.kernels.compiler import borrowing, kernel

_PAIRS_WORTH_A_THREAD = 50_000
_HEAD_START = 15_000  # pairs that the calling thread counts while the others wake up


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Kept, since starting a thread takes as long as a small frame does. A forked process needs its own."""
    return ThreadPoolExecutor(os.cpu_count())


def pair_histogram(
    positions: Floats, box: Box, grid: Grid, kinds: Ints, exclusions: Exclusions, threads: int = 1
) -> Ints:
    """Ordered pair counts, shaped (kinds, kinds, bins). The grid must end within `box.max_radius`."""
    cells = sort_into_cells(np.ascontiguousarray(positions, dtype=np.float64), box, grid.stop)
    size = int(kinds.max()) + 1
    sorted_kinds = kinds[cells.particle].astype(np.uint32)
    molecule = exclusions.molecule[cells.particle] if exclusions.any else exclusions.molecule[:0]
    excluded = molecule, exclusions.start, exclusions.partners, exclusions.whole
    pairs = 2 * len(positions) ** 2 * grid.stop**3 / box.volume
    threads = max(min(int(pairs // _PAIRS_WORTH_A_THREAD), threads), 1)
    lead = _HEAD_START / max(pairs, _HEAD_START)
    shares = [0.0, *(1 - (1 - lead) * (threads - part) / threads for part in range(1, threads + 1))]
    bounds = cells.start.searchsorted([share * len(positions) for share in shares])

    def count(part: int) -> Ints:
        counts = np.zeros((size, size, grid.size + 1), np.int64)  # one more bin, for round-off at the end
        _count(cells, bounds[part], bounds[part + 1], grid.step, sorted_kinds, excluded, counts)
        return counts[:, :, :-1]

    if threads == 1:
        counts = count(0)
    else:
        others = _helpers(os.getpid()).map(count, range(1, threads))
        counts = sum(others, count(0))
    return counts + counts.transpose(1, 0, 2)


@borrowing
def _is_listed(start: Ints, partners: Ints, i: int, j: int) -> bool:
    found = False
    for k in range(start[i], start[i + 1]):
        found |= partners[k] == j
    return found


@kernel
def _count(
    cells: Cells, first: int, last: int, step: float, kinds: Ints, excluded: tuple[Any, ...], counts: Ints
) -> None:
    molecule, excluded_start, partners, whole = excluded
    start, particle, most = cells.start, cells.particle, cells.most_candidates
    near, squares, within = np.empty((3, most)), np.empty(most), np.empty(most)
    slots, chosen, bins = np.empty(most, np.uint32), np.empty(most, np.uint32), np.empty(most, np.uint32)
    radius, per_step = step * (counts.shape[2] - 1), 1 / step
    plain = len(molecule) == 0 and len(counts) == 1
    for cell in range(first, last):
        if start[cell] == start[cell + 1]:
            continue
        count = gather_candidates(cells, cell, near, slots)
        for own in range(start[cell + 1] - start[cell]):
            kept = np.uint64(select_within(near, own, count, radius, squares, chosen))
            for k in range(kept):
                within[k] = squares[chosen[k]]
            for k in range(kept):  # on its own, so that the square roots are vectorised
                bins[k] = np.int32(np.sqrt(within[k]) * per_step)
            if plain:
                for k in range(kept):
                    counts[0, 0, bins[k]] += 1
                continue
            i = slots[own]
            for k in range(kept):
                j = slots[chosen[k]]
                together = len(molecule) > 0 and molecule[i] == molecule[j]
                if not (together and (whole or _is_listed(excluded_start, partners, particle[i], particle[j]))):
                    counts[kinds[i], kinds[j], bins[k]] += 1
