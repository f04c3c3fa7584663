"""Monte Carlo moves that exchange the places of two free beads of different types.

The energy that each site would have as each type is worked out once, and kept up to date. A try then costs next to
nothing, which matters where beads differ in size and one try in a thousand is taken.
"""

from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import arithmetic, kernel
from ibi.kernels.small_box import squared_distances


@arithmetic
def _pair_energy(energies: Floats, first: int, second: int, place: float) -> float:
    """`place` is the distance in points of the table, and short of its last."""
    point = np.uint32(np.int32(place))
    row = np.uint64(first), np.uint64(second)
    low = energies[row[0], row[1], point]
    return low + (place - point) * (energies[row[0], row[1], point + np.uint32(1)] - low)


@kernel
def _within_reach(fractions: Floats, site: int, cell: Floats, reach: float, places: Floats, near: Ints) -> int:
    """List the others among the first len(places) sites that are within reach, with their distances."""
    squared_distances(fractions, site, cell, places)
    places[site], count = 2 * reach**2, np.uint64(0)
    for j in range(np.uint64(len(places))):
        square = places[j]
        near[count], places[count] = j, square
        count += np.uint64(square < reach**2)
    for k in range(count):
        places[k] = np.sqrt(places[k])
    return int(count)


@kernel
def swap_identities(system: Any, tries: Ints, thresholds: Floats, sites: Ints) -> int:
    """Try to exchange the places of each two beads in `tries` (tries, 2). Returns the number taken.

    `system` is the float32 fractional positions (3, n), the cell in points of the tables, the type at each site, and
    the pair energies in kT (types, types, points). Only the first len(sites) beads take part, and `sites` is permuted
    with their places. `thresholds` are −ln of uniform random numbers.
    """
    fractions, cell, kinds, energies = system
    members, reach, taken = len(sites), np.float32(energies.shape[2] - 1.01), 0
    places, near = np.empty(len(kinds), np.float32), np.empty(len(kinds) + 1, np.uint32)
    as_type = np.zeros((members, len(energies)))
    for site in range(members):
        count = _within_reach(fractions, site, cell, reach, places, near)
        for kind in range(len(energies)):
            energy = 0.0
            for k in range(np.uint64(count)):
                energy += _pair_energy(energies, kind, kinds[near[k]], places[k])
            as_type[site, kind] = energy
    for attempt in range(len(tries)):
        i, j = sites[tries[attempt, 0]], sites[tries[attempt, 1]]
        a, b = kinds[i], kinds[j]
        change = as_type[i, b] - as_type[i, a] + as_type[j, a] - as_type[j, b]
        square = 0.0
        for axis in range(3):
            along = 0.0
            for other in range(3):
                apart = fractions[other, i] - fractions[other, j]
                along += (apart - np.rint(apart)) * cell[other, axis]
            square += along * along
        if square < reach**2:  # their own pair stays as it is
            r = np.sqrt(square)
            change -= _pair_energy(energies, a, a, r) + _pair_energy(energies, b, b, r)
            change += 2 * _pair_energy(energies, a, b, r)
        if change < thresholds[attempt]:
            taken += 1
            kinds[i], kinds[j], sites[tries[attempt, 0]], sites[tries[attempt, 1]] = b, a, j, i
            for site, old, new in ((i, a, b), (j, b, a)):
                for k in range(_within_reach(fractions, site, cell, reach, places[:members], near)):
                    for kind in range(len(energies)):
                        as_type[near[k], kind] += _pair_energy(energies, kind, new, places[k])
                        as_type[near[k], kind] -= _pair_energy(energies, kind, old, places[k])
    return taken
