"""Monte Carlo moves that exchange the tails of two chains of one species."""

from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.bonded import coordinate_of
from ibi.kernels.compiler import inlined, kernel


@inlined
def _joint_energy(head: Floats, tail: Floats, shift: Floats, cut: int, across: Any, work: Any) -> float:
    """In kT, of the terms across `cut` when the beads after it are those of `tail`, moved by `shift`."""
    first, members, table_of, spans, energies = across
    beads, rows, gradient = work
    energy = 0.0
    for term in range(first[cut], first[cut + 1]):
        size = 0
        while size < 4 and members[term, size] >= 0:
            for axis in range(3):
                bead = members[term, size]
                beads[size, axis] = head[bead, axis] if bead <= cut else tail[bead, axis] + shift[axis]
            size += 1
        table = table_of[term]
        place = (coordinate_of(beads, rows[:, :size], 0, gradient) - spans[table, 0]) / spans[table, 1]
        k = max(0, min(int(place), energies.shape[1] - 2))
        energy += energies[table, k] + (place - k) * (energies[table, k + 1] - energies[table, k])
    return energy


@kernel
def swap_tails(
    chains: Floats, carried: Floats, box: Any, bonds: Ints, across: Any, offsets: Ints, sides: int, thresholds: Floats
) -> int:
    """Try each of `bonds` (cuts, 3) between each chain and those `offsets` after it. Returns the number taken.

    `chains` (chains, beads, 3) are whole, and `carried` (chains, beads, k) goes with the beads: its first three
    columns are moved with them. `box` is the cell, its inverse and its widths. A bond is a cut, its bead up to the cut,
    and its bead after it. `across` lists each cut's terms; their first table is the bond's, which ends at the longest
    worth trying. With two `sides`, each partner is also read backwards. `thresholds` are −ln of uniform random
    numbers. Each move is its own inverse, so Metropolis's rule keeps the ensemble.
    """
    work = np.empty((4, 3)), np.arange(4).reshape(1, 4), np.empty((4, 3))
    shift, none = np.empty(3), np.zeros(3)
    (cell, inverse, widths), (first, _, table_of, spans, energies) = box, across
    longest = spans[table_of[first[bonds[:, 0]]], 1] * (energies.shape[1] - 1)
    taken = tried = 0
    for one in range(len(chains)):
        for attempt in range(sides * len(offsets)):
            other = (one + offsets[attempt // sides]) % len(chains)
            if attempt % sides:
                _reverse(chains, other)
                _reverse(carried, other)
            for k in range(len(bonds)):
                cut, before, after = bonds[k, 0], bonds[k, 1], bonds[k, 2]
                dx = chains[one, before, 0] - chains[other, after, 0]
                dy = chains[one, before, 1] - chains[other, after, 1]
                dz = chains[one, before, 2] - chains[other, after, 2]
                far = False
                for axis in range(3):
                    fraction = dx * inverse[0, axis] + dy * inverse[1, axis] + dz * inverse[2, axis]
                    far |= abs(fraction - np.rint(fraction)) * widths[axis] > longest[k]
                if far:
                    continue
                a, b = chains[one], chains[other]
                if max(_new_bonds(a, b, before, after, cell, inverse, shift)) > longest[k] ** 2:
                    continue
                change = _joint_energy(a, b, shift, cut, across, work) + _joint_energy(b, a, -shift, cut, across, work)
                change -= _joint_energy(a, a, none, cut, across, work) + _joint_energy(b, b, none, cut, across, work)
                tried += 1
                if tried <= len(thresholds) and change < thresholds[tried - 1]:
                    taken += 1
                    _exchange(a, b, shift, cut)
                    _exchange(carried[one], carried[other], shift, cut)
    return taken


@inlined
def _new_bonds(a: Floats, b: Floats, before: int, after: int, cell: Floats, inverse: Floats, shift: Floats) -> Any:
    """Their squared lengths. `shift` becomes the lattice vector that brings the head of b to that of a."""
    shift[:] = 0.0
    for edge in range(3):
        fraction = 0.0
        for axis in range(3):
            fraction += (a[before, axis] - b[before, axis]) * inverse[axis, edge]
        for axis in range(3):
            shift[axis] += np.rint(fraction) * cell[edge, axis]
    there = back = 0.0
    for axis in range(3):
        there += (b[after, axis] + shift[axis] - a[before, axis]) ** 2
        back += (a[after, axis] - shift[axis] - b[before, axis]) ** 2
    return there, back


@inlined
def _reverse(chains: Floats, chain: int) -> None:
    last = chains.shape[1] - 1
    for bead in range(chains.shape[1] // 2):
        for k in range(chains.shape[2]):
            chains[chain, bead, k], chains[chain, last - bead, k] = (
                chains[chain, last - bead, k],
                chains[chain, bead, k],
            )


@inlined
def _exchange(a: Floats, b: Floats, shift: Floats, cut: int) -> None:
    for bead in range(cut + 1, len(a)):
        for column in range(a.shape[1]):
            moved = shift[column] if column < 3 else 0.0
            a[bead, column], b[bead, column] = b[bead, column] + moved, a[bead, column] - moved
