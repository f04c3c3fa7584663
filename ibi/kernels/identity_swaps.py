"""Monte Carlo moves that exchange the places of two free beads of different types."""

from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import inlined, kernel
from ibi.kernels.small_box import squared_distances


@inlined
def _retyping(system: Any, site: int, partner: int, squares: Floats, near: Ints) -> float:
    """The change of energy if the bead at `site` took the type of `partner`, whose own pair with it stays the same."""
    fractions, cell, kinds, energies, step = system
    squared_distances(fractions, site, cell, squares)
    reach = np.float32((step * (energies.shape[2] - 1.001)) ** 2)
    squares[site] = squares[partner] = 2 * reach
    count, change = 0, 0.0
    for j in range(len(squares)):
        near[count] = j
        count += squares[j] < reach
    old, new = energies[kinds[site]], energies[kinds[partner]]
    for j in near[:count]:
        place = np.sqrt(squares[j]) / step
        k, kind = int(place), kinds[j]
        low, high = new[kind, k] - old[kind, k], new[kind, k + 1] - old[kind, k + 1]
        change += low + (place - k) * (high - low)
    return change


@kernel
def swap_identities(system: Any, tries: Ints, thresholds: Floats, origins: Ints) -> int:
    """Try to exchange the places of each two beads in `tries` (tries, 2). Returns the number taken.

    `system` is the float32 fractional positions (3, n) and cell, each bead's type, the pair energies in kT
    (types, types, points) and their step in r. `origins` (n,) is permuted with the places. `thresholds` are −ln of
    uniform random numbers.
    """
    fractions = system[0]
    squares, near, taken = np.empty(len(origins), np.float32), np.empty(len(origins) + 1, np.int64), 0
    for k in range(len(tries)):
        i, j = tries[k, 0], tries[k, 1]
        if _retyping(system, i, j, squares, near) + _retyping(system, j, i, squares, near) < thresholds[k]:
            taken += 1
            origins[i], origins[j] = origins[j], origins[i]
            for axis in range(3):
                fractions[axis, i], fractions[axis, j] = fractions[axis, j], fractions[axis, i]
    return taken
