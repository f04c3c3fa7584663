"""Bond lengths, angles and dihedrals: their values, and forces from cubic-spline tables.

Molecules must be whole. Dihedrals follow IUPAC: 0 is cis, ±π is trans.
"""

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import inlined, kernel

Vector = tuple[float, float, float]


@inlined
def _between(positions: Floats, i: int, j: int) -> Vector:
    return (
        positions[j, 0] - positions[i, 0],
        positions[j, 1] - positions[i, 1],
        positions[j, 2] - positions[i, 2],
    )


@inlined
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def coordinate_of(positions: Floats, members: Ints, n: int, gradient: Floats) -> float:
    """The coordinate of row `n` of `members`; its gradient by each member goes into `gradient`."""
    a = _between(positions, members[n, 0], members[n, 1])
    if members.shape[1] == 2:
        length = np.sqrt(_dot(a, a))
        for axis in range(3):
            gradient[1, axis] = a[axis] / (length + 1e-30)
            gradient[0, axis] = -gradient[1, axis]
        return length
    b = _between(positions, members[n, 1], members[n, 2])
    normal = _cross(a, b)
    if members.shape[1] == 3:
        area = np.sqrt(_dot(normal, normal))
        first, last = _cross(normal, a), _cross(normal, b)
        for axis in range(3):
            gradient[0, axis] = -first[axis] / (area * _dot(a, a) + 1e-30)
            gradient[2, axis] = -last[axis] / (area * _dot(b, b) + 1e-30)
            gradient[1, axis] = -gradient[0, axis] - gradient[2, axis]
        return np.arctan2(area, -_dot(a, b))
    c = _between(positions, members[n, 2], members[n, 3])
    second, length = _cross(b, c), np.sqrt(_dot(b, b))
    p, q = _dot(a, b) / length**2, _dot(c, b) / length**2
    for axis in range(3):
        head = -length * normal[axis] / (_dot(normal, normal) + 1e-30)
        tail = length * second[axis] / (_dot(second, second) + 1e-30)
        gradient[0, axis], gradient[3, axis] = head, tail
        gradient[1, axis] = -(1 + p) * head + q * tail
        gradient[2, axis] = p * head - (1 + q) * tail
    return np.arctan2(length * _dot(a, second), _dot(normal, second))


@kernel
def bonded_coordinates(positions: Floats, members: Ints) -> Floats:
    """The length, angle or dihedral of each row of two, three or four particles."""
    values, gradient = np.empty(len(members)), np.empty((4, 3))
    for n in range(len(members)):
        values[n] = coordinate_of(positions, members, n, gradient)
    return values


@kernel
def add_bonded_forces(positions: Floats, members: Ints, nodes: Floats, cubics: Floats, forces: Floats) -> float:
    """Add the forces of a spline, given as (intervals, 4) with the highest power first. Returns the energy.

    Past the last node the energy goes on in a straight line.
    """
    gradient = np.empty((4, 3))
    step, energy = nodes[1] - nodes[0], 0.0
    for n in range(len(members)):
        x = coordinate_of(positions, members, n, gradient)
        inside = x if x < nodes[-1] else nodes[-1]
        k = max(0, min(int((inside - nodes[0]) / step), len(cubics) - 1))
        t = inside - nodes[k]
        slope = (3 * cubics[k, 0] * t + 2 * cubics[k, 1]) * t + cubics[k, 2]
        energy += ((cubics[k, 0] * t + cubics[k, 1]) * t + cubics[k, 2]) * t + cubics[k, 3] + slope * (x - inside)
        for member in range(members.shape[1]):
            for axis in range(3):
                forces[members[n, member], axis] -= slope * gradient[member, axis]
    return energy
