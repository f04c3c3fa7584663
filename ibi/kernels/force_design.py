"""The force on each particle of each basis function of a term: the design matrix of force matching.

The basis is the cubic B-splines on even knots. Each kernel adds to `design` (particles, 3, columns), from the basis's
first column on. Past the knots, the last polynomial goes on.
"""

from typing import NamedTuple

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.bonded import coordinate_of
from ibi.kernels.compiler import inlined, kernel
from ibi.kernels.local_density import Counted, count_around
from ibi.kernels.shells import Shells, offset
from ibi.kernels.triplets import LENGTH, SLOPE, WEIGHT, Legs, cosine, gather_legs, room_for

Four = tuple[float, float, float, float]


class Basis(NamedTuple):
    start: float
    step: float
    intervals: int
    column: int


@inlined
def _basis_at(basis: Basis, x: float) -> tuple[int, Four, Four]:
    """The first of the four columns that x has, and their values and slopes."""
    place = (x - basis.start) / basis.step
    k = min(max(int(place), 0), basis.intervals - 1)
    t, half = place - k, 0.5 / basis.step
    s = 1 - t
    values = s * s * s / 6, (4 + t * t * (3 * t - 6)) / 6, (4 + s * s * (3 * s - 6)) / 6, t * t * t / 6
    return basis.column + k, values, (-half * s * s, half * t * (3 * t - 4), -half * s * (3 * s - 4), half * t * t)


@inlined
def _push(design: Floats, i: int, column: int, sizes: Four, x: float, y: float, z: float) -> None:
    for k in range(4):
        design[np.uint64(i), 0, np.uint64(column + k)] += sizes[k] * x
        design[np.uint64(i), 1, np.uint64(column + k)] += sizes[k] * y
        design[np.uint64(i), 2, np.uint64(column + k)] += sizes[k] * z


@kernel
def add_pair_design(
    positions: Floats, shells: Shells, centres: Ints, roles: Ints, basis: Basis, design: Floats
) -> None:
    """On the `centres`, from their neighbours whose role is 1."""
    cutoff = basis.start + basis.step * basis.intervals
    for i in centres:
        for n in range(shells.start[i], shells.start[i + 1]):
            x, y, z = offset(positions, shells.particle, shells.shifts, i, n)
            r = np.sqrt(x * x + y * y + z * z)
            if 0 < r < cutoff and roles[shells.particle[n]]:
                column, _, slopes = _basis_at(basis, r)
                _push(design, i, column, slopes, x / r, y / r, z / r)


@kernel
def add_bonded_design(positions: Floats, members: Ints, basis: Basis, design: Floats) -> None:
    gradient = np.empty((4, 3))
    for n in range(len(members)):
        column, _, slopes = _basis_at(basis, coordinate_of(positions, members, n, gradient))
        for k in range(members.shape[1]):
            _push(design, members[n, k], column, slopes, -gradient[k, 0], -gradient[k, 1], -gradient[k, 2])


@kernel
def add_triplet_design(positions: Floats, shells: Shells, term: Legs, basis: Basis, design: Floats) -> None:
    legs, ends = room_for(shells)
    for i in term.centres:
        first, count = gather_legs(positions, shells, term, i, legs, ends)
        for j in range(first):
            for k in range(j + 1 if term.same_ends else first, count):
                c, weight = min(max(cosine(legs, j, k), -1.0), 1.0), legs[j, WEIGHT] * legs[k, WEIGHT]
                column, values, slopes = _basis_at(basis, np.arccos(c))
                for own, other in ((j, k), (k, j)):
                    x, y, z, outward = legs[own, 0], legs[own, 1], legs[own, 2], weight * legs[own, SLOPE]
                    turn = weight / (legs[own, LENGTH] * max(np.sqrt(1 - c * c), 1e-6))
                    across = legs[other, 0] - c * x, legs[other, 1] - c * y, legs[other, 2] - c * z
                    for bead, sign in ((np.int64(ends[own]), 1.0), (np.int64(i), -1.0)):
                        radial, sideways = -sign * outward, sign * turn
                        _push(design, bead, column, values, radial * x, radial * y, radial * z)
                        _push(
                            design,
                            bead,
                            column,
                            slopes,
                            sideways * across[0],
                            sideways * across[1],
                            sideways * across[2],
                        )


@kernel
def add_embedding_design(positions: Floats, shells: Shells, term: Counted, basis: Basis, design: Floats) -> None:
    gradients = np.empty((shells.most, 3))
    for i in term.centres:
        column, _, slopes = _basis_at(basis, count_around(positions, shells, term, i, gradients)[0])
        for n in range(shells.start[i + 1] - shells.start[i]):
            x, y, z = gradients[n, 0], gradients[n, 1], gradients[n, 2]
            _push(design, shells.particle[shells.start[i] + n], column, slopes, -x, -y, -z)
            _push(design, i, column, slopes, x, y, z)
