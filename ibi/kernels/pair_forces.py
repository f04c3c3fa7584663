"""Tabulated pair forces in float32 SIMD, over a cluster pair list that is rebuilt when stale."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.kernels.clusters import list_pairs, sort_into_clusters
from ibi.kernels.compiler import inlined, kernel
from ibi.kernels.simd import WIDTH, at_most, interpolate, load, locate, splat, sqrt, store, total

_FEWEST_INTERVALS = 2048

# Added to r²: it puts masked lanes past the end of every table, and keeps the others off r = 0.
_MASK_PADDING = np.where(np.arange(256)[:, None] >> np.arange(WIDTH) & 1, 1e-20, 1e20).astype(np.float32)


class Tabulated(Protocol):
    @property
    def x(self) -> Floats: ...
    def energy(self, x: Floats) -> Floats: ...
    def force(self, x: Floats) -> Floats: ...


@kernel
def _gather(positions: Floats, particle: Ints, wrap: Floats, listed_at: Floats, xyz: Floats) -> float:
    """Copy positions into slot order. Returns the sum of the two largest moves since the list was made."""
    largest = second = 0.0
    for slot in range(len(particle)):
        if particle[slot] >= 0:
            i = np.uint64(particle[slot])
            moved = 0.0
            for axis in range(3):
                xyz[axis, slot] = positions[i, axis] - wrap[i, axis]
                moved += (positions[i, axis] - listed_at[i, axis]) ** 2
            if not moved <= second:
                if not moved < np.inf:
                    return np.inf
                largest, second = max(largest, moved), min(largest, moved)
    return np.sqrt(largest) + np.sqrt(second)


@inlined
def _separation(xyz: Floats, own: tuple[Any, ...], entry: Any, shifts: Floats, padding: Floats) -> tuple[Any, ...]:
    """The cluster's first slot, and the vectors and distances from its eight particles."""
    slots = np.uint64(xyz.shape[1])
    j, image = entry >> np.uint64(16), (entry >> np.uint64(8) & np.uint64(255)) * np.uint64(4 * WIDTH)
    dx = own[0] - load(shifts, image) - load(xyz, j)
    dy = own[1] - load(shifts, image + np.uint64(WIDTH)) - load(xyz, j + slots)
    dz = own[2] - load(shifts, image + np.uint64(2 * WIDTH)) - load(xyz, j + slots + slots)
    floor = load(padding, (entry & np.uint64(255)) * np.uint64(WIDTH))
    return j, dx, dy, dz, sqrt(floor + dx * dx + dy * dy + dz * dz)


@kernel
def _forces(listing: tuple[Any, ...], table: Floats, intervals: float, forces: Floats) -> None:
    xyz, particle, kinds, start, entries, shifts, padding, scale, first_row, sums, scratch = listing
    slots = np.uint64(len(particle))
    end = splat(intervals)
    sums[:] = 0
    for slot in range(slots):
        first, last = np.uint64(start[slot]), np.uint64(start[slot + np.uint64(1)])
        own = splat(xyz[0, slot]), splat(xyz[1, slot]), splat(xyz[2, slot])
        row = np.uint64(kinds[slot]) * slots
        # Three short loops in place of one: their iterations overlap in the processor, where a
        # single chain of square root, look-up and division would be too long to.
        for k in range(last - first):
            j, dx, dy, dz, r = _separation(xyz, own, entries[first + k], shifts, padding)
            at = k * np.uint64(6 * WIDTH)
            locate(scratch, at, at_most(r * load(scale, row + j), end), load(first_row, row + j))
            store(scratch, at + np.uint64(2 * WIDTH), r)
            store(scratch, at + np.uint64(3 * WIDTH), dx)
            store(scratch, at + np.uint64(4 * WIDTH), dy)
            store(scratch, at + np.uint64(5 * WIDTH), dz)
        for k in range(last - first):
            at = k * np.uint64(6 * WIDTH)
            store(scratch, at, interpolate(table, scratch, at) / load(scratch, at + np.uint64(2 * WIDTH)))
        fx = fy = fz = splat(0.0)
        for k in range(last - first):
            j, at = entries[first + k] >> np.uint64(16), k * np.uint64(6 * WIDTH)
            over_r = load(scratch, at)
            px = over_r * load(scratch, at + np.uint64(3 * WIDTH))
            py = over_r * load(scratch, at + np.uint64(4 * WIDTH))
            pz = over_r * load(scratch, at + np.uint64(5 * WIDTH))
            fx, fy, fz = fx + px, fy + py, fz + pz
            store(sums, j, load(sums, j) - px)
            store(sums, j + slots, load(sums, j + slots) - py)
            store(sums, j + slots + slots, load(sums, j + slots + slots) - pz)
        if particle[slot] >= 0:
            i = np.uint64(particle[slot])
            forces[i, 0], forces[i, 1], forces[i, 2] = total(fx), total(fy), total(fz)
    for slot in range(slots):
        if particle[slot] >= 0:
            for axis in range(3):
                forces[np.uint64(particle[slot]), axis] += sums[axis, slot]


@kernel
def _energy(listing: tuple[Any, ...], table: Floats, intervals: float) -> float:
    xyz, particle, kinds, start, entries, shifts, padding, scale, first_row, _, scratch = listing
    energy = 0.0
    for slot in range(len(particle)):
        own = splat(xyz[0, slot]), splat(xyz[1, slot]), splat(xyz[2, slot])
        row = np.uint64(kinds[slot] * len(particle))
        for k in range(start[slot], start[slot + 1]):
            j, _, _, _, r = _separation(xyz, own, entries[k], shifts, padding)
            locate(scratch, 0, at_most(r * load(scale, row + j), splat(intervals)), load(first_row, row + j))
            energy += total(interpolate(table, scratch, 0))
    return energy


def aligned_zeros(*shape: int) -> Floats:
    """float32 zeros on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 16, np.float32)
    skip = -memory.ctypes.data % 64 // 4
    return memory[skip : skip + size].reshape(shape)


def _rows(function: Callable[[Floats], Floats], cutoff: float, intervals: int) -> Floats:
    """(value, slope) for each interval, then a row of zeros for all that lies beyond."""
    values = function(np.linspace(0, cutoff * (1 - 1e-12), intervals + 1))
    return np.vstack([np.column_stack([values[:-1], np.diff(values)]), [0, 0]]).astype(np.float32)


class PairForces:
    """Forces and energy of particles in a fixed box. Positions need not be wrapped."""

    def __init__(
        self,
        tables: Mapping[tuple[int, int], Tabulated],
        kinds: Ints,
        box: Box,
        exclusions: Exclusions,
        skin: float,
    ) -> None:
        self._box, self._kinds = box, kinds
        self._excluded = exclusions.start, exclusions.partners
        cutoff = max(table.x[-1] for table in tables.values())
        # The list looks no further than the adjacent periodic images.
        self._skin = min(skin, 0.99 * box.widths.min() - cutoff)
        self._radius = cutoff + self._skin
        intervals = max(_FEWEST_INTERVALS, *(2 * len(table.x) for table in tables.values()))
        self._intervals = float(intervals)
        self._force_rows = np.vstack([_rows(t.force, t.x[-1], intervals) for t in tables.values()])
        self._energy_rows = np.vstack([_rows(t.energy, t.x[-1], intervals) for t in tables.values()])
        size = max(int(kinds.max()), *(max(pair) for pair in tables)) + 1
        # A pair without a table lands past the end of the first one.
        self._scale = np.full((size, size), 1e18, np.float32)
        self._first_row = np.zeros((size, size), np.int32)
        for index, ((a, b), table) in enumerate(tables.items()):
            self._scale[a, b] = self._scale[b, a] = intervals / table.x[-1]
            self._first_row[a, b] = self._first_row[b, a] = index * (intervals + 1)
        self._shifts = ((np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ box.vectors).astype(np.float32)
        self._shift_lanes, self._padding = aligned_zeros(27, 4, WIDTH), aligned_zeros(256, WIDTH)
        self._shift_lanes[:, :3], self._padding[:] = self._shifts[:, :, None], _MASK_PADDING
        side = (WIDTH * box.volume / len(kinds)) ** (1 / 3)
        self._columns = np.maximum(np.round(box.widths[:2] / side), 1).astype(np.int64)
        self._slabs = int(2 * WIDTH * box.widths[2] / side) + 1
        self._entries = np.empty(32 * len(kinds), np.uint64)
        self._listing: tuple[Any, ...] = ()

    def forces(self, positions: Floats, out: Floats) -> None:
        """Write the forces into `out`. Raises FloatingPointError for positions that are not finite."""
        self._update(positions)
        _forces(self._listing, self._force_rows, self._intervals, out)

    def energy(self, positions: Floats) -> float:
        self._update(positions)
        return float(_energy(self._listing, self._energy_rows, self._intervals))

    def _update(self, positions: Floats) -> None:
        listing = self._listing
        if not listing or _gather(positions, listing[1], self._wrap, self._listed_at, listing[0]) > self._skin:
            self._rebuild(positions)

    def _rebuild(self, positions: Floats) -> None:
        if not np.abs(positions).max() < 1e9 * self._radius:
            raise FloatingPointError("particles have left for infinity")
        fractions = positions @ self._box.inverse
        cells = np.floor(fractions)
        fractions -= cells
        self._wrap: Floats = cells @ self._box.vectors
        self._listed_at: Floats = positions.copy()
        particle, first_cluster = sort_into_clusters(fractions, self._columns, self._slabs)
        slots = len(particle)
        xyz = aligned_zeros(3, slots)
        _gather(positions, particle, self._wrap, self._listed_at, xyz)
        reach = self._radius / self._box.widths
        while True:
            start, fitted = list_pairs(
                xyz,
                fractions,
                particle,
                first_cluster,
                self._columns,
                self._shifts,
                self._radius,
                reach,
                self._excluded,
                self._entries,
            )
            if fitted:
                break
            self._entries = np.empty(2 * len(self._entries), np.uint64)
        kinds = self._kinds[particle]
        scratch = aligned_zeros(6 * WIDTH * int(np.diff(start).max() + 1))
        self._listing = (
            xyz,
            particle,
            kinds,
            start,
            self._entries,
            self._shift_lanes,
            self._padding,
            self._scale.take(kinds, axis=1),
            self._first_row.take(kinds, axis=1),
            aligned_zeros(3, slots),
            scratch,
        )
