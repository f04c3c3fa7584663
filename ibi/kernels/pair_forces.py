"""Tabulated pair forces in float32 SIMD, over a cluster pair list that is rebuilt when stale.

Tables are indexed by the leading bits of the float s = (r/cutoff)². That needs no square root and no division, and
gives a steep core the same relative resolution as the tail.
"""

import math
from collections.abc import Hashable, Mapping
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.kernels.clusters import ROWS, Y, Z, list_pairs, sort_into_clusters
from ibi.kernels.compiler import kernel
from ibi.kernels.simd import WIDTH, at_most, interpolate, load, row_of, splat, store, total

_FEWEST_BITS = 9  # of the mantissa: intervals of at most 0.1% of r
_OCTAVES = 30  # of s, down to r = cutoff/32,768
_MANTISSA, _EXPONENT_BIAS = 23, 127  # of a float32
_S, _ROW, _STORED = (np.uint64(k * WIDTH) for k in (3, 4, 5))  # after its separations, a list entry stores s and rows

# Added to s: it puts masked lanes past the end of every table, and keeps the others within the first row.
_MASK_PADDING = np.where(np.arange(256)[:, None] >> np.arange(WIDTH) & 1, 2.0**-_OCTAVES, 1e20).astype(np.float32)


class Tabulated(Hashable, Protocol):
    @property
    def x(self) -> Floats: ...
    def energy(self, x: Floats) -> Floats: ...
    def force(self, x: Floats) -> Floats: ...


@kernel
def _gather(positions: Floats, particle: Ints, wrap: Floats, listed_at: Floats, xyz: Floats) -> float:
    """Copy positions into slot order. Returns the sum of the two largest moves since the list was made."""
    largest = second = 0.0
    for slot in range(np.uint64(len(particle))):
        if particle[slot] >= 0:
            i = np.uint64(particle[slot])
            moved = 0.0
            for axis in range(3):
                xyz[slot // np.uint64(WIDTH), axis, slot % np.uint64(WIDTH)] = positions[i, axis] - wrap[i, axis]
                moved += (positions[i, axis] - listed_at[i, axis]) ** 2
            if not moved <= second:
                if not moved < np.inf:
                    return np.inf
                largest, second = max(largest, moved), min(largest, moved)
    return np.sqrt(largest) + np.sqrt(second)


@kernel
def sum_pairs(listing: tuple[Any, ...], table: Floats, dropped_bits: Floats, forces: Floats, of_energy: bool) -> float:
    """With a table of force/r, add to `forces` (n, 3). With one `of_energy`, return the energy."""
    xyz, particle, kinds, start, words, half_words, shifts, padding, by_kind, sums, scratch = listing
    two, four, energy, dropped = np.uint64(2), np.uint64(4), 0.0, load(dropped_bits, 0)
    varying = np.uint64(2**32 - 1 if len(by_kind) > 1 else 0)  # with one kind, the first cluster's stand for all
    for row in range(np.uint64(0), np.uint64(sums.size), np.uint64(WIDTH)):
        store(sums, row, splat(0.0))
    for slot in range(np.uint64(len(particle))):
        first, last = np.uint64(start[slot]), np.uint64(start[slot + np.uint64(1)])
        cluster, lane, kind = slot // np.uint64(WIDTH), slot % np.uint64(WIDTH), np.uint64(kinds[slot] * xyz.size)
        x, y, z = splat(xyz[cluster, 0, lane]), splat(xyz[cluster, 1, lane]), splat(xyz[cluster, 2, lane])
        # Two short loops in place of one: their iterations overlap in the processor, where one long chain would not.
        for k in range(first, last):
            j, image, at = np.uint64(words[two * k]), np.uint64(half_words[four * k + two]), (k - first) * _STORED
            dx = x - load(shifts, image) - load(xyz, j)
            dy = y - load(shifts, image + Y) - load(xyz, j + Y)
            dz = z - load(shifts, image + Z) - load(xyz, j + Z)
            floor = load(padding, np.uint64(half_words[four * k + np.uint64(3)]))
            pair = kind + (j & varying)
            s = at_most(floor + (dx * dx + dy * dy + dz * dz) * load(by_kind, pair), splat(1.0))
            store(scratch, at, dx)
            store(scratch, at + Y, dy)
            store(scratch, at + Z, dz)
            store(scratch, at + _S, s)
            store(scratch, at + _ROW, row_of(s, dropped, load(by_kind, pair + Y)))
        fx = fy = fz = splat(0.0)
        if of_energy:
            for k in range(last - first):
                at = k * _STORED
                fx = fx + interpolate(table, scratch, at + _ROW, load(scratch, at + _S))
            energy += total(fx)
            continue
        for k in range(first, last):
            j, at = np.uint64(words[two * k]), (k - first) * _STORED
            over_r = interpolate(table, scratch, at + _ROW, load(scratch, at + _S))
            px, py, pz = over_r * load(scratch, at), over_r * load(scratch, at + Y), over_r * load(scratch, at + Z)
            fx, fy, fz = fx + px, fy + py, fz + pz
            store(sums, j, load(sums, j) - px)
            store(sums, j + Y, load(sums, j + Y) - py)
            store(sums, j + Z, load(sums, j + Z) - pz)
        if particle[slot] >= 0:
            i = np.uint64(particle[slot])
            forces[i, 0] += total(fx)
            forces[i, 1] += total(fy)
            forces[i, 2] += total(fz)
    for slot in range(np.uint64(0 if of_energy else len(particle))):
        if particle[slot] >= 0:
            for axis in range(3):
                forces[np.uint64(particle[slot]), axis] += sums[slot // np.uint64(WIDTH), axis, slot % np.uint64(WIDTH)]
    return energy


def aligned_zeros(*shape: int) -> Floats:
    """float32 zeros on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + 16, np.float32)
    skip = -memory.__array_interface__["data"][0] % 64 // 4
    return memory[skip : skip + size].reshape(shape)


@lru_cache(maxsize=16)  # a pressure is measured in other boxes, with the same tables
def _rows(table: Tabulated, bits: int, of_energy: bool) -> Floats:
    """(a, b) of the line a + b·s through the energy or force/r in each interval, then zeros for all beyond."""
    s = np.r_[np.outer(2.0 ** np.arange(-_OCTAVES, 0), 1 + np.arange(2**bits) / 2**bits).ravel(), 1.0]
    r = table.x[-1] * (1 - 1e-12) * np.sqrt(np.maximum(s - s[0], s[0] / 4))
    values = table.energy(r) if of_energy else table.force(r) / r
    slopes = np.diff(values) / np.diff(s)
    return np.vstack([np.column_stack([values[:-1] - slopes * s[:-1], slopes]), [0, 0]]).astype(np.float32)


class PairForces:
    """Forces and energy of particles in a box. Positions need not be wrapped."""

    def __init__(
        self,
        tables: Mapping[tuple[int, int], Tabulated],
        kinds: Ints,
        box: Box,
        exclusions: Exclusions,
        skin: float,
    ) -> None:
        self._kinds, self._wanted_skin = kinds, skin
        self._excluded = exclusions.start, exclusions.partners
        self._tables = list(tables.values())
        self._bits = bits = max(_FEWEST_BITS, *(len(table.x).bit_length() - 2 for table in self._tables))
        self._dropped_bits = np.full(WIDTH, _MANTISSA - bits, np.int32).view(np.float32)
        self._force_rows = np.vstack([_rows(table, bits, False) for table in self._tables])
        size = max(int(kinds.max()), *(max(pair) for pair in tables)) + 1
        # A pair without a table lands past the end of the first one.
        self._scale = np.full((size, size), 1e18, np.float32)
        self._first_row = np.full((size, size), -((_EXPONENT_BIAS - _OCTAVES) << bits), np.int32)
        for index, ((a, b), table) in enumerate(tables.items()):
            self._scale[a, b] = self._scale[b, a] = table.x[-1] ** -2
            self._first_row[[a, b], [b, a]] += index * ((_OCTAVES << bits) + 1)
        self._shift_lanes, self._padding = aligned_zeros(27, ROWS, WIDTH), aligned_zeros(256, WIDTH)
        self._padding[:] = _MASK_PADDING
        side = (WIDTH * box.volume / len(kinds)) ** (1 / 3)
        self._columns = np.maximum(np.round(box.widths[:2] / side), 1).astype(np.int64)
        self._slabs = int(2 * WIDTH * box.widths[2] / side) + 1
        self._entries = np.empty(32 * len(kinds), np.uint64)
        self.set_box(box)

    def set_box(self, box: Box) -> None:
        """One much like the first."""
        self._box, cutoff = box, max(table.x[-1] for table in self._tables)
        # The list looks no further than the adjacent periodic images.
        self._skin = min(self._wanted_skin, 0.99 * box.widths.min() - cutoff)
        self._radius = cutoff + self._skin
        self._shift_lanes[:, :3] = ((np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ box.vectors)[:, :, None]
        self._listing: tuple[Any, ...] = ()

    def add_forces(self, positions: Floats, out: Floats) -> None:
        """Add the forces to `out`. Raises FloatingPointError for positions that are not finite."""
        self._update(positions)
        sum_pairs(self._listing, self._force_rows, self._dropped_bits, out, False)

    def energy(self, positions: Floats) -> float:
        self._update(positions)
        return float(sum_pairs(self._listing, self._energy_rows, self._dropped_bits, np.empty((0, 3)), True))

    @cached_property
    def _energy_rows(self) -> Floats:
        return np.vstack([_rows(table, self._bits, True) for table in self._tables])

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
        xyz = aligned_zeros(len(particle) // WIDTH, ROWS, WIDTH)
        _gather(positions, particle, self._wrap, self._listed_at, xyz)
        reach = self._radius / self._box.widths
        while True:
            start, fitted = list_pairs(
                xyz,
                fractions,
                particle,
                first_cluster,
                self._columns,
                self._shift_lanes,
                self._radius,
                reach,
                self._excluded,
                self._entries,
            )
            if fitted:
                break
            self._entries = np.empty(2 * len(self._entries), np.uint64)
        kinds = self._kinds[particle]
        clusters = kinds.reshape(-1, WIDTH)[: None if len(self._scale) > 1 else 1]
        by_kind = aligned_zeros(len(self._scale), len(clusters), ROWS, WIDTH)
        for row, values in enumerate((self._scale, self._first_row.view(np.float32))):
            by_kind[:, :, row] = values.take(clusters, axis=1)
        entries = self._entries.view(np.uint32), self._entries.view(np.uint16)
        work = aligned_zeros(*xyz.shape), aligned_zeros(int(_STORED) * int((start[1:] - start[:-1]).max() + 1))
        self._listing = xyz, particle, kinds, start, *entries, self._shift_lanes, self._padding, by_kind, *work
