"""The local-density term Σ F(ρ_i), with ρ_i = Σ_j φ(r_ij) a smooth count of a centre's neighbours.

φ = 1 − 3t² + 2t³ with t = (r² − inner²)/(outer² − inner²) held within 0 and 1, as in LAMMPS.
"""

from typing import NamedTuple

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import borrowing, kernel
from ibi.kernels.shells import Shells, offset


class Counted(NamedTuple):
    """Whose neighbours make a term. `roles` is 1 for those that count."""

    centres: Ints
    roles: Ints
    inner: float
    outer: float


@borrowing
def count_around(positions: Floats, shells: Shells, term: Counted, i: int, gradients: Floats) -> tuple[float, float]:
    """ρ_i and Σ r·φ′(r). `gradients` (neighbours, 3) receives ∂ρ_i/∂(each listed neighbour's position)."""
    start, particle, shifts, _ = shells
    _, roles, inner, outer = term
    per_square, count, stretch, first = 1 / (outer * outer - inner * inner), 0.0, 0.0, np.uint64(start[i])
    for n in range(first, np.uint64(start[i + 1])):
        x, y, z = offset(positions, particle, shifts, i, n)
        square = x * x + y * y + z * z
        t = min(max((square - inner * inner) * per_square, 1.0 - roles[np.uint64(particle[n])]), 1.0)
        over_r = 12 * per_square * t * (t - 1)
        gradients[n - first, 0], gradients[n - first, 1], gradients[n - first, 2] = over_r * x, over_r * y, over_r * z
        count, stretch = count + 1 + t * t * (2 * t - 3), stretch + over_r * square
    return count, stretch


@kernel
def add_embedding_forces(
    positions: Floats, shells: Shells, term: Counted, nodes: Floats, cubics: Floats, forces: Floats
) -> float:
    """Add the forces of a spline F, given as (intervals, 4) with the highest power first. Returns the energy."""
    gradients, step, energy = np.empty((shells.most, 3)), nodes[1] - nodes[0], 0.0
    for i in term.centres:
        count = count_around(positions, shells, term, i, gradients)[0]
        inside = min(count, nodes[-1])
        k = max(0, min(int((inside - nodes[0]) / step), len(cubics) - 1))
        t = inside - nodes[k]
        slope = (3 * cubics[k, 0] * t + 2 * cubics[k, 1]) * t + cubics[k, 2]
        energy += ((cubics[k, 0] * t + cubics[k, 1]) * t + cubics[k, 2]) * t + cubics[k, 3] + slope * (count - inside)
        first, total_x, total_y, total_z = np.uint64(shells.start[i]), 0.0, 0.0, 0.0
        for n in range(np.uint64(shells.start[i + 1]) - first):
            x, y, z, j = (
                slope * gradients[n, 0],
                slope * gradients[n, 1],
                slope * gradients[n, 2],
                shells.particle[first + n],
            )
            forces[np.uint64(j), 0] -= x
            forces[np.uint64(j), 1] -= y
            forces[np.uint64(j), 2] -= z
            total_x, total_y, total_z = total_x + x, total_y + y, total_z + z
        forces[i, 0] += total_x
        forces[i, 1] += total_y
        forces[i, 2] += total_z
    return energy


@kernel
def local_densities(positions: Floats, shells: Shells, term: Counted) -> Floats:
    """ρ_i and Σ r·φ′(r) of each centre, shaped (2, centres)."""
    gradients, found = np.empty((shells.most, 3)), np.empty((2, len(term.centres)))
    for n, i in enumerate(term.centres):
        found[0, n], found[1, n] = count_around(positions, shells, term, i, gradients)
    return found
