"""The three-body term Σ A(θ)·f(r)·f(r′) over each centre's pairs of legs, with f = exp(decay/(r − cutoff))."""

from typing import NamedTuple

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import borrowing, inlined, kernel
from ibi.kernels.shells import Shells, offset

# The columns of a leg: its direction, then these.
WEIGHT, SLOPE, LENGTH, _COLUMNS = 3, 4, 5, 8  # f, f′/f and r


class Legs(NamedTuple):
    """Which legs make a term. `roles` marks the two kinds of end; with `same_ends` there is only the first."""

    centres: Ints
    roles: Ints
    same_ends: bool
    cutoff: float
    decay: float


@inlined
def room_for(shells: Shells) -> tuple[Floats, Ints]:
    return np.empty((shells.most + 1, _COLUMNS)), np.empty(shells.most + 1, np.uint32)


@borrowing
def gather_legs(positions: Floats, shells: Shells, term: Legs, i: int, legs: Floats, ends: Ints) -> tuple[int, int]:
    """Fill `legs` and `ends` for the centre i. Returns how many lead to the first kind of end, and how many in all."""
    start, particle, shifts, _ = shells
    _, roles, same_ends, cutoff, decay = term
    first = count = np.uint64(0)
    for role in range(1, 2 if same_ends else 3):
        for n in range(np.uint64(start[i]), np.uint64(start[i + 1])):
            x, y, z = offset(positions, particle, shifts, i, n)
            square, j = x * x + y * y + z * z, np.uint32(particle[n])
            legs[count, 0], legs[count, 1], legs[count, 2], legs[count, LENGTH], ends[count] = x, y, z, square, j
            count += np.uint64((square < cutoff * cutoff * (1 - 1e-12)) & (square > 0) & (roles[j] == role))
        first = count if role == 1 else first
    for n in range(count):
        r = np.sqrt(legs[n, LENGTH])
        both = 1 / (r * (r - cutoff))  # one division serves for 1/r and 1/(r − cutoff)
        for axis in range(3):
            legs[n, axis] *= both * (r - cutoff)
        legs[n, WEIGHT], legs[n, SLOPE], legs[n, LENGTH] = np.exp(decay * both * r), -decay * (both * r) ** 2, r
    return int(first), int(count)


@inlined
def cosine(legs: Floats, j: int, k: int) -> float:
    return legs[j, 0] * legs[k, 0] + legs[j, 1] * legs[k, 1] + legs[j, 2] * legs[k, 2]


@kernel
def add_triplet_forces(positions: Floats, shells: Shells, term: Legs, table: Floats, forces: Floats) -> float:
    """Add to `forces` (n, 3), and return the energy.

    `table` (intervals + 1, 4) has A and its first two derivatives by cos θ at even steps from −1 to 1, so that no angle
    is needed. Each leg gathers Σ f′·(A_c·direction′, A) from the others, and is turned into a force once.
    """
    legs, ends = room_for(shells)
    sums, energy, per_step = np.empty((len(legs), 4)), 0.0, (len(table) - 1) / 2
    for i in term.centres:
        first, count = gather_legs(positions, shells, term, i, legs, ends)
        for k in range(np.uint64(count)):
            sums[k, 0] = sums[k, 1] = sums[k, 2] = sums[k, 3] = 0.0
        for j in range(np.uint64(first)):
            x, y, z, f = legs[j, 0], legs[j, 1], legs[j, 2], legs[j, WEIGHT]
            along_x = along_y = along_z = radial = 0.0
            for k in range(j + np.uint64(1) if term.same_ends else np.uint64(first), np.uint64(count)):
                other_x, other_y, other_z, other_f = legs[k, 0], legs[k, 1], legs[k, 2], legs[k, WEIGHT]
                place = (x * other_x + y * other_y + z * other_z) * per_step + per_step
                row = np.int64(place)
                past, at = place - row, np.uint64(row)
                turn = table[at, 1] + past * table[at, 2]
                angular = table[at, 0] + past * (table[at, 1] + turn) * (0.5 / per_step)
                ours, theirs = turn * other_f, turn * f
                along_x, along_y, along_z = along_x + ours * other_x, along_y + ours * other_y, along_z + ours * other_z
                radial += angular * other_f
                sums[k, 0] += theirs * x
                sums[k, 1] += theirs * y
                sums[k, 2] += theirs * z
                sums[k, 3] += angular * f
            sums[j, 0] += along_x
            sums[j, 1] += along_y
            sums[j, 2] += along_z
            sums[j, 3] += radial
            energy += radial * f
        total_x = total_y = total_z = 0.0
        for j in range(np.uint64(count)):
            x, y, z, end = legs[j, 0], legs[j, 1], legs[j, 2], ends[j]
            sideways = legs[j, WEIGHT] / legs[j, LENGTH]
            outward = legs[j, WEIGHT] * legs[j, SLOPE] * sums[j, 3]
            outward -= sideways * (sums[j, 0] * x + sums[j, 1] * y + sums[j, 2] * z)
            x, y, z = (
                outward * x + sideways * sums[j, 0],
                outward * y + sideways * sums[j, 1],
                outward * z + sideways * sums[j, 2],
            )
            forces[end, 0] -= x
            forces[end, 1] -= y
            forces[end, 2] -= z
            total_x, total_y, total_z = total_x + x, total_y + y, total_z + z
        forces[i, 0] += total_x
        forces[i, 1] += total_y
        forces[i, 2] += total_z
    return energy


@kernel
def count_triplets(positions: Floats, shells: Shells, term: Legs, bins: int) -> Floats:
    """Over equal bins from 0 to π: the sums (2, bins) of w = f·f′, and of the virial's weight −r·∂w/∂r − r′·∂w/∂r′."""
    legs, ends = room_for(shells)
    counts = np.zeros((2, bins))
    for i in term.centres:
        first, count = gather_legs(positions, shells, term, i, legs, ends)
        for j in range(first):
            for k in range(j + 1 if term.same_ends else first, count):
                at = min(int(np.arccos(min(max(cosine(legs, j, k), -1.0), 1.0)) * (bins / np.pi)), bins - 1)
                weight = legs[j, WEIGHT] * legs[k, WEIGHT]
                counts[0, at] += weight
                counts[1, at] -= weight * (legs[j, SLOPE] * legs[j, LENGTH] + legs[k, SLOPE] * legs[k, LENGTH])
    return counts
