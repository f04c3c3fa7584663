"""A force field's usual terms within molecules, which must be whole. Each kernel adds forces and returns the energy."""

import math

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import kernel
from ibi.kernels.vectors import add_to, between, cross, dot, plus, times

_TINY = 1e-30


@kernel
def add_springs(positions: Floats, members: Ints, values: Floats, forces: Floats) -> float:
    """k/2·(r − r₀)², with rows of `values` (r₀, k)."""
    energy = 0.0
    for n in range(np.uint64(len(members))):
        i, j = members[n, 0], members[n, 1]
        bond = between(positions, i, j)
        r = np.sqrt(dot(bond, bond) + _TINY)
        tension = values[n, 1] * (r - values[n, 0])
        energy += tension * (r - values[n, 0]) / 2
        add_to(forces, i, tension / r, bond)
        add_to(forces, j, -tension / r, bond)
    return energy


@kernel
def add_angles(positions: Floats, members: Ints, values: Floats, forces: Floats) -> float:
    """k/2·(θ − θ₀)², with rows of `values` (θ₀, k)."""
    energy = 0.0
    for n in range(np.uint64(len(members))):
        i, centre, j = members[n, 0], members[n, 1], members[n, 2]
        a, b = between(positions, centre, i), between(positions, centre, j)
        aa, bb, ab = dot(a, a), dot(b, b), dot(a, b)
        per_both = 1 / (aa * bb + _TINY)
        bend = math.acos(min(max(ab * np.sqrt(per_both), -1.0), 1.0)) - values[n, 0]
        torque = values[n, 1] * bend
        energy += torque * bend / 2
        per_area = torque / np.sqrt(max(aa * bb - ab * ab, 1e-14 * aa * bb) + _TINY)
        on_i = times(per_area, plus(b, -ab * bb * per_both, a))
        on_j = times(per_area, plus(a, -ab * aa * per_both, b))
        add_to(forces, i, 1.0, on_i)
        add_to(forces, j, 1.0, on_j)
        add_to(forces, centre, -1.0, plus(on_i, 1.0, on_j))
    return energy


@kernel
def add_torsions(positions: Floats, members: Ints, series: Floats, forces: Floats) -> float:
    """Σ a·cos nφ + b·sin nφ from n = 0, with `series` (torsions, orders, 2). It needs no φ itself."""
    energy = 0.0
    for n in range(np.uint64(len(members))):
        i, j, k, m = members[n, 0], members[n, 1], members[n, 2], members[n, 3]
        a, axis, c = between(positions, i, j), between(positions, j, k), between(positions, k, m)
        first, second = cross(a, axis), cross(axis, c)
        first_square, second_square, axis_square = dot(first, first), dot(second, second), dot(axis, axis)
        length, per_both = np.sqrt(axis_square), 1 / np.sqrt(first_square * second_square + _TINY)
        cos, sin = dot(first, second) * per_both, length * dot(a, second) * per_both
        cos_n, sin_n, slope = 1.0, 0.0, 0.0
        energy += series[n, 0, 0]
        for order in range(1, series.shape[1]):
            cos_n, sin_n = cos_n * cos - sin_n * sin, sin_n * cos + cos_n * sin
            energy += series[n, order, 0] * cos_n + series[n, order, 1] * sin_n
            slope += order * (series[n, order, 1] * cos_n - series[n, order, 0] * sin_n)
        torque = slope * length * per_both * per_both
        on_i, on_m = times(torque * second_square, first), times(-torque * first_square, second)
        per_axis = 1 / (axis_square + _TINY)
        lever = plus(times(dot(a, axis) * per_axis, on_i), -dot(c, axis) * per_axis, on_m)
        add_to(forces, i, 1.0, on_i)
        add_to(forces, j, -1.0, plus(on_i, 1.0, lever))
        add_to(forces, k, 1.0, plus(lever, -1.0, on_m))
        add_to(forces, m, 1.0, on_m)
    return energy


@kernel
def add_listed_pairs(positions: Floats, members: Ints, values: Floats, forces: Floats) -> float:
    """c₁/r + c₆/r⁶ + c₁₂/r¹², with rows of `values` (c₁, c₆, c₁₂)."""
    energy = 0.0
    for n in range(np.uint64(len(members))):
        i, j = members[n, 0], members[n, 1]
        apart = between(positions, i, j)
        second = 1 / (dot(apart, apart) + 1e-20)
        sixth = second * second * second
        coulomb, attraction, repulsion = (
            values[n, 0] * np.sqrt(second),
            values[n, 1] * sixth,
            values[n, 2] * sixth * sixth,
        )
        energy += coulomb + attraction + repulsion
        over_r = (coulomb + 6 * attraction + 12 * repulsion) * second
        add_to(forces, i, -over_r, apart)
        add_to(forces, j, over_r, apart)
    return energy
