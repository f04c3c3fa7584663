"""Coulomb's law and a short-ranged potential in one pass over a pair list, in float32 SIMD.

Coulomb's is q·q′·(1/r − a smooth part), where the smooth part is a polynomial: what Ewald's mesh gives back, or a
reaction field. The short-ranged potential is Lennard-Jones's, or else any other from tables.
"""

from typing import NamedTuple

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.clusters import CHARGE, Y, Z
from ibi.kernels.compiler import inlined, kernel
from ibi.kernels.pair_list import SCRATCH, Listing, add_to_slot, clear, entry, push
from ibi.kernels.simd import (
    WIDTH,
    at_least,
    at_most,
    interpolate,
    inverse_root,
    load,
    polynomial,
    row_of,
    splat,
    store,
    total,
    where_below,
)

NONE, LENNARD_JONES, SWITCHED, TABLE = range(4)  # a kind's short-ranged potential
FADING_TERMS = 7
OCTAVES = 18  # of the tables
NEAREST = 0.01  # in nm: nearer atoms count as this far apart, so that r⁻¹⁴ stays a float32
_SQUARE, _INVERSE, _ROW = (np.uint64(k * WIDTH) for k in (3, 4, 5))  # what an entry stores after its separations


class PairLaw(NamedTuple):
    """The listing's `by_kind` holds 6·C6 and 12·C12, or a table's scale and first row."""

    cutoff: float
    forms: Ints  # of each kind
    floors: Floats  # of r², from `lane_masks`: masked lanes lie just past the cutoff, where no power underflows
    smooth: tuple[float, ...]  # Coulomb's polynomial in r², of force/r or of the energy
    switch: float
    of_attraction: tuple[float, ...]  # what is added to that power of r, as a polynomial in r² − switch²
    of_repulsion: tuple[float, ...]
    rows: Floats  # of the tables
    dropped_bits: Floats


@inlined
def _separations(listing: Listing, floors: Floats, slot: int) -> None:
    xyz, _, start, words, half_words, shifts, _, _, scratch = listing
    first, cluster, lane = np.uint64(start[slot]), slot // np.uint64(WIDTH), slot % np.uint64(WIDTH)
    x, y, z = splat(xyz[cluster, 0, lane]), splat(xyz[cluster, 1, lane]), splat(xyz[cluster, 2, lane])
    for k in range(first, np.uint64(start[slot + np.uint64(1)])):
        j, image, lanes = entry(words, half_words, k)
        at = (k - first) * SCRATCH
        dx = x - load(shifts, image) - load(xyz, j)
        dy = y - load(shifts, image + Y) - load(xyz, j + Y)
        dz = z - load(shifts, image + Z) - load(xyz, j + Z)
        square = at_least(dx * dx + dy * dy + dz * dz, load(floors, lanes))
        store(scratch, at, dx)
        store(scratch, at + Y, dy)
        store(scratch, at + Z, dz)
        store(scratch, at + _SQUARE, square)
        store(scratch, at + _INVERSE, inverse_root(square))


@inlined
def _table_place(square, cutoff):  # type: ignore[no-untyped-def]  # lanes have no Python type
    return at_most(splat(2.0**-OCTAVES) + square * splat(1 / cutoff**2), splat(1.0))


@kernel
def sum_atom_forces(listing: Listing, law: PairLaw) -> float:
    """Fill the listing's sums."""
    xyz, kinds, start, words, half_words, _, by_kind, sums, scratch = listing
    cutoff, forms, floors, smooth, switch, of_attraction, of_repulsion, rows, dropped_bits = law
    limit, zero = splat(cutoff**2), splat(0.0)
    varying = np.uint64(2**32 - 1 if len(by_kind) > 1 else 0)
    clear(sums)
    for slot in range(np.uint64(len(kinds))):
        first, last = np.uint64(start[slot]), np.uint64(start[slot + np.uint64(1)])
        if first == last:
            continue
        cluster, lane, kind = slot // np.uint64(WIDTH), slot % np.uint64(WIDTH), np.uint64(kinds[slot] * xyz.size)
        form, charge, force = forms[kinds[slot]], splat(xyz[cluster, 3, lane]), (zero, zero, zero)
        is_charged = xyz[cluster, 3, lane] != 0
        # Short loops in place of one: their iterations overlap in the processor, where one long chain would not.
        _separations(listing, floors, slot)
        for k in range(first, last if form == TABLE else first):
            at, pair = (k - first) * SCRATCH, kind + (entry(words, half_words, k)[0] & varying)
            place = _table_place(load(scratch, at + _SQUARE), cutoff)
            store(scratch, at + _ROW, row_of(place, load(dropped_bits, 0), load(by_kind, pair + Y)))
        for k in range(first, last if form == TABLE else first):
            at = (k - first) * SCRATCH
            place = _table_place(load(scratch, at + _SQUARE), cutoff)
            store(scratch, at + _ROW, interpolate(rows, scratch, at + _ROW, place))
        for k in range(first, last if form == SWITCHED else first):
            at, pair = (k - first) * SCRATCH, kind + (entry(words, half_words, k)[0] & varying)
            past = at_least(load(scratch, at + _SQUARE) - splat(switch**2), zero)
            repulsion = load(by_kind, pair + Y) * polynomial(of_repulsion, past)
            store(scratch, at + _ROW, repulsion - load(by_kind, pair) * polynomial(of_attraction, past))
        for k in range(first, last):
            j, at = entry(words, half_words, k)[0], (k - first) * SCRATCH
            square, inverse = load(scratch, at + _SQUARE), load(scratch, at + _INVERSE)
            second = inverse * inverse
            over_r = zero
            if is_charged:
                over_r = charge * load(xyz, j + CHARGE) * (second * inverse - polynomial(smooth, square))
            if form == LENNARD_JONES or form == SWITCHED:  # noqa: SIM109 (this compiles to less)
                pair, sixth = kind + (j & varying), second * second * second
                over_r = over_r + (load(by_kind, pair + Y) * sixth - load(by_kind, pair)) * (sixth * second)
            if form >= SWITCHED:
                over_r = over_r + load(scratch, at + _ROW)
            force = push(sums, j, scratch, at, where_below(square, limit, over_r), force)
        add_to_slot(sums, cluster, lane, force)
    return 0.0


@kernel
def sum_atom_energy(listing: Listing, law: PairLaw) -> float:
    xyz, kinds, start, words, half_words, _, by_kind, _, scratch = listing
    cutoff, forms, floors, smooth, switch, of_attraction, of_repulsion, rows, dropped_bits = law
    limit, energy = splat(cutoff**2), 0.0
    varying = np.uint64(2**32 - 1 if len(by_kind) > 1 else 0)
    for slot in range(np.uint64(len(kinds))):
        first, last = np.uint64(start[slot]), np.uint64(start[slot + np.uint64(1)])
        cluster, lane, kind = slot // np.uint64(WIDTH), slot % np.uint64(WIDTH), np.uint64(kinds[slot] * xyz.size)
        form, charge, of_slot = forms[kinds[slot]], splat(xyz[cluster, 3, lane]), splat(0.0)
        _separations(listing, floors, slot)
        for k in range(first, last):
            j, at = entry(words, half_words, k)[0], (k - first) * SCRATCH
            pair, square, inverse = kind + (j & varying), load(scratch, at + _SQUARE), load(scratch, at + _INVERSE)
            u = charge * load(xyz, j + CHARGE) * (inverse - polynomial(smooth, square))
            if form == TABLE:
                place = _table_place(square, cutoff)
                store(scratch, at + _ROW, row_of(place, load(dropped_bits, 0), load(by_kind, pair + Y)))
                u = u + interpolate(rows, scratch, at + _ROW, place)
            elif form != NONE:
                sixth = (inverse * inverse) * (inverse * inverse) * (inverse * inverse)
                past = at_least(square - splat(switch**2), splat(0.0))
                u = u + load(by_kind, pair + Y) * (sixth * sixth * splat(1 / 12) + polynomial(of_repulsion, past))
                u = u - load(by_kind, pair) * (sixth * splat(1 / 6) + polynomial(of_attraction, past))
            of_slot = of_slot + where_below(square, limit, u)
        energy += total(of_slot)
    return energy
