"""Pair potentials as rows of straight lines, for the force kernels to look up.

Rows are indexed by the leading bits of the float s = (r/cutoff)². That needs no square root and no division, and
gives a steep core the same relative resolution as the tail.
"""

from collections.abc import Hashable, Mapping
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from ibi.core.arrays import Floats
from ibi.kernels.simd import WIDTH

_MANTISSA, _EXPONENT_BIAS = 23, 127  # of a float32


class Tabulated(Hashable, Protocol):
    @property
    def x(self) -> Floats: ...
    def energy(self, x: Floats) -> Floats: ...
    def force(self, x: Floats) -> Floats: ...


@lru_cache(maxsize=16)  # a barostat tries other boxes, with the same tables
def _rows(table: Tabulated, bits: int, octaves: int, of_energy: bool) -> Floats:
    """(a, b) of the line a + b·s through the energy or force/r in each interval, then zeros for all beyond."""
    s = np.r_[np.outer(2.0 ** np.arange(-octaves, 0), 1 + np.arange(2**bits) / 2**bits).ravel(), 1.0]
    r = table.x[-1] * (1 - 1e-12) * np.sqrt(np.maximum(s - s[0], s[0] / 4))
    values = table.energy(r) if of_energy else table.force(r) / r
    slopes = np.diff(values) / np.diff(s)
    return np.vstack([np.column_stack([values[:-1] - slopes * s[:-1], slopes]), [0, 0]]).astype(np.float32)


class PairTables:
    """Each has 2^`bits` rows for each of the last `octaves` halvings of s. The kernels add 2^−`octaves` to s."""

    def __init__(self, tables: Mapping[tuple[int, int], Tabulated], kinds: int, bits: int, octaves: int) -> None:
        self._tables, self._resolution = list(tables.values()), (bits, octaves)
        self.dropped_bits = np.full(WIDTH, _MANTISSA - bits, np.int32).view(np.float32)
        self.force_rows = np.vstack([_rows(table, bits, octaves, False) for table in self._tables])
        # A pair without a table lands past the end of the first one.
        scale = np.full((kinds, kinds), 1e18, np.float32)
        first_row = np.full((kinds, kinds), -((_EXPONENT_BIAS - octaves) << bits), np.int32)
        for index, ((a, b), table) in enumerate(tables.items()):
            scale[a, b] = scale[b, a] = table.x[-1] ** -2
            first_row[[a, b], [b, a]] += index * ((octaves << bits) + 1)
        self.pair_values = np.array([scale, first_row.view(np.float32)])

    @cached_property
    def energy_rows(self) -> Floats:
        return np.vstack([_rows(table, *self._resolution, True) for table in self._tables])
