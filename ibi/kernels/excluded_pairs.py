"""Ewald's mesh acts between all charges. This takes it off again for the pairs that are excluded."""

import math

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import kernel
from ibi.kernels.vectors import add_to, between, dot

_PER_UNIT, _END = 256, 16  # rows for each unit of (α·r)², and the last: past it, erf is 1 to 10⁻⁷


def _rows() -> Floats:
    """erf(x)/x and its slope by x², then that's rise to the next row."""
    squares = np.arange(_END * _PER_UNIT + 2) / _PER_UNIT + 1e-7
    values = np.array([math.erf(x) / x for x in np.sqrt(squares)])
    slopes = (np.exp(-squares) / math.sqrt(math.pi) - values / 2) / squares
    return np.column_stack([values[:-1], slopes[:-1], np.diff(slopes)])


_ROWS = _rows()


@kernel
def remove_excluded(positions: Floats, members: Ints, values: Floats, forces: Floats) -> float:
    """Add the forces of −q·q′·erf(α·r)/r within whole molecules, with rows of `values` (q·q′, α). Returns U."""
    energy = 0.0
    for n in range(np.uint64(len(members))):
        i, j, product, alpha = members[n, 0], members[n, 1], values[n, 0], values[n, 1]
        apart = between(positions, i, j)
        square = alpha * alpha * dot(apart, apart)
        if square < _END:
            row = np.uint64(np.int64(square * _PER_UNIT))
            past = square * _PER_UNIT - np.int64(row)
            slope = _ROWS[row, 1] + past * _ROWS[row, 2]
            value = _ROWS[row, 0] + past * (_ROWS[row, 1] + slope) * (0.5 / _PER_UNIT)
        else:
            value = 1 / np.sqrt(square)
            slope = -value / (2 * square)
        energy -= product * alpha * value
        over_r = 2 * product * alpha**3 * slope
        add_to(forces, i, -over_r, apart)
        add_to(forces, j, over_r, apart)
    return energy
