"""Bond lengths, angles and dihedrals: their values, and forces from cubic-spline tables.

Molecules must be whole. Dihedrals follow IUPAC: 0 is cis, ±π is trans.
"""

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import inlined, kernel
from ibi.kernels.vectors import between, cross, dot


@inlined
def coordinate_of(positions: Floats, members: Ints, n: int, gradient: Floats, least_sine: float = 0.0) -> float:
    """The coordinate of row `n` of `members`; its gradient by each member goes into `gradient`.

    A dihedral's grows without bound as an angle straightens. It fades out where that's sine is under `least_sine`.
    """
    a = between(positions, members[n, 0], members[n, 1])
    if members.shape[1] == 2:
        length = np.sqrt(dot(a, a))
        per_length = 1 / (length + 1e-30)
        for axis in range(3):
            gradient[1, axis] = a[axis] * per_length
            gradient[0, axis] = -gradient[1, axis]
        return length
    b = between(positions, members[n, 1], members[n, 2])
    normal = cross(a, b)
    if members.shape[1] == 3:
        area = np.sqrt(dot(normal, normal))
        first, last = cross(normal, a), cross(normal, b)
        per_first, per_last = 1 / (area * dot(a, a) + 1e-30), 1 / (area * dot(b, b) + 1e-30)
        for axis in range(3):
            gradient[0, axis] = -first[axis] * per_first
            gradient[2, axis] = -last[axis] * per_last
            gradient[1, axis] = -gradient[0, axis] - gradient[2, axis]
        return np.arctan2(area, -dot(a, b))
    c = between(positions, members[n, 2], members[n, 3])
    second, length = cross(b, c), np.sqrt(dot(b, b))
    p, q = dot(a, b) / length**2, dot(c, b) / length**2
    least = (least_sine * length) ** 2
    per_head = -length / (max(dot(normal, normal), least * dot(a, a)) + 1e-30)
    per_tail = length / (max(dot(second, second), least * dot(c, c)) + 1e-30)
    for axis in range(3):
        head, tail = per_head * normal[axis], per_tail * second[axis]
        gradient[0, axis], gradient[3, axis] = head, tail
        gradient[1, axis] = -(1 + p) * head + q * tail
        gradient[2, axis] = p * head - (1 + q) * tail
    return np.arctan2(length * dot(a, second), dot(normal, second))


@kernel
def bonded_coordinates(positions: Floats, members: Ints) -> Floats:
    """The length, angle or dihedral of each row of two, three or four particles."""
    values, gradient = np.empty(len(members)), np.empty((4, 3))
    for n in range(len(members)):
        values[n] = coordinate_of(positions, members, n, gradient)
    return values


@kernel
def add_gradient(positions: Floats, members: Ints, gradients: Floats) -> None:
    """Add that of the first row's coordinate, by every particle."""
    gradient = np.empty((4, 3))
    coordinate_of(positions, members, 0, gradient)
    for member in range(members.shape[1]):
        for axis in range(3):
            gradients[members[0, member], axis] += gradient[member, axis]


@kernel
def add_bonded_forces(
    positions: Floats, members: Ints, nodes: Floats, cubics: Floats, least_sine: float, forces: Floats
) -> float:
    """Add the forces of a spline, given as (intervals, 4) with the highest power first. Returns the energy.

    Past the last node the energy goes on in a straight line.
    """
    gradient = np.empty((4, 3))
    per_step, energy = 1 / (nodes[1] - nodes[0]), 0.0
    for n in range(len(members)):
        x = coordinate_of(positions, members, n, gradient, least_sine)
        inside = x if x < nodes[-1] else nodes[-1]
        k = max(0, min(int((inside - nodes[0]) * per_step), len(cubics) - 1))
        t = inside - nodes[k]
        slope = (3 * cubics[k, 0] * t + 2 * cubics[k, 1]) * t + cubics[k, 2]
        energy += ((cubics[k, 0] * t + cubics[k, 1]) * t + cubics[k, 2]) * t + cubics[k, 3] + slope * (x - inside)
        for member in range(members.shape[1]):
            for axis in range(3):
                forces[np.uint64(members[n, member]), axis] -= slope * gradient[member, axis]
    return energy
