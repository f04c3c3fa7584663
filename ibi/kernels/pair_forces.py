"""Tabulated pair forces in float32 SIMD."""

from collections.abc import Mapping

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.kernels.clusters import Y, Z
from ibi.kernels.compiler import kernel
from ibi.kernels.pair_list import SCRATCH, Listing, PairList, add_to_slot, clear, entry, lane_masks, push
from ibi.kernels.pair_tables import PairTables, Tabulated
from ibi.kernels.simd import WIDTH, at_most, interpolate, load, row_of, splat, store, total

_FEWEST_BITS = 9  # of the mantissa: intervals of at most 0.1% of r
_OCTAVES = 30  # of s, down to r = cutoff/32,768
_S, _ROW = (np.uint64(k * WIDTH) for k in (3, 4))  # after its separations, a list entry stores s and rows
# Added to s: it puts masked lanes past the end of every table, and keeps the others within the first row.
_PADDING = lane_masks(2.0**-_OCTAVES, 1e20)


@kernel
def sum_pairs(listing: Listing, table: Floats, dropped_bits: Floats, padding: Floats, of_energy: bool) -> float:
    """With a table of force/r, fill the listing's sums. With one `of_energy`, return the energy."""
    xyz, kinds, start, words, half_words, shifts, by_kind, sums, scratch = listing
    energy, dropped = 0.0, load(dropped_bits, 0)
    varying = np.uint64(2**32 - 1 if len(by_kind) > 1 else 0)
    clear(sums)
    for slot in range(np.uint64(len(kinds))):
        first, last = np.uint64(start[slot]), np.uint64(start[slot + np.uint64(1)])
        if first == last:
            continue
        cluster, lane, kind = slot // np.uint64(WIDTH), slot % np.uint64(WIDTH), np.uint64(kinds[slot] * xyz.size)
        x, y, z = splat(xyz[cluster, 0, lane]), splat(xyz[cluster, 1, lane]), splat(xyz[cluster, 2, lane])
        # Two short loops in place of one: their iterations overlap in the processor, where one long chain would not.
        for k in range(first, last):
            j, image, lanes = entry(words, half_words, k)
            at, pair = (k - first) * SCRATCH, kind + (j & varying)
            dx = x - load(shifts, image) - load(xyz, j)
            dy = y - load(shifts, image + Y) - load(xyz, j + Y)
            dz = z - load(shifts, image + Z) - load(xyz, j + Z)
            s = at_most(load(padding, lanes) + (dx * dx + dy * dy + dz * dz) * load(by_kind, pair), splat(1.0))
            store(scratch, at, dx)
            store(scratch, at + Y, dy)
            store(scratch, at + Z, dz)
            store(scratch, at + _S, s)
            store(scratch, at + _ROW, row_of(s, dropped, load(by_kind, pair + Y)))
        zero = splat(0.0)
        if of_energy:
            of_slot = zero
            for k in range(last - first):
                at = k * SCRATCH
                of_slot = of_slot + interpolate(table, scratch, at + _ROW, load(scratch, at + _S))
            energy += total(of_slot)
            continue
        force = zero, zero, zero
        for k in range(first, last):
            at = (k - first) * SCRATCH
            over_r = interpolate(table, scratch, at + _ROW, load(scratch, at + _S))
            force = push(sums, entry(words, half_words, k)[0], scratch, at, over_r, force)
        add_to_slot(sums, cluster, lane, force)
    return energy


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
        bits = max(_FEWEST_BITS, *(len(table.x).bit_length() - 2 for table in tables.values()))
        count = max(int(kinds.max()), *(max(pair) for pair in tables)) + 1
        cutoff = max(float(table.x[-1]) for table in tables.values())
        self._tables = PairTables(tables, count, bits, _OCTAVES)
        self._list = PairList(kinds, self._tables.pair_values, box, exclusions, cutoff, skin)

    def set_box(self, box: Box) -> None:
        self._list.set_box(box)

    def add_forces(self, positions: Floats, out: Floats) -> None:
        """Add the forces to `out`. Raises FloatingPointError for positions that are not finite."""
        self._list.each_share(positions, self._forces_of)
        self._list.add_sums(out)

    def energy(self, positions: Floats) -> float:
        return self._list.each_share(positions, self._energy_of)

    def _forces_of(self, listing: Listing) -> float:
        return float(sum_pairs(listing, self._tables.force_rows, self._tables.dropped_bits, _PADDING, False))

    def _energy_of(self, listing: Listing) -> float:
        return float(sum_pairs(listing, self._tables.energy_rows, self._tables.dropped_bits, _PADDING, True))
