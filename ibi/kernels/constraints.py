"""Holding lengths fixed, by SHAKE on blocks of three constraints that are solved together.

A rigid water or a methyl group is one block, and needs no sweeps.
"""

from typing import NamedTuple

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.compiler import arithmetic, kernel
from ibi.kernels.vectors import Vector, add_to, between, cross, dot, plus, row

_TOLERANCE = 1e-6  # of a squared length
_MOST_ITERATIONS, _MOST_SWEEPS = 50, 1000


class Blocks(NamedTuple):
    """A block with fewer than three constraints is padded with pairs of an atom and itself."""

    pairs: Ints  # (blocks, 3, 2)
    squares: Floats  # (blocks, 3), of the lengths
    coupling: Floats  # (blocks, 3, 3): how a pull along one constraint moves the ends of another
    first: Ints  # block of each connected group of constraints, and one past the last


def blocks_of(pairs: Ints, lengths: Floats, inverse_masses: Floats, group: Ints) -> Blocks:
    """`group` labels the atoms that constraints connect."""
    order = np.argsort(group[pairs[:, 0]], kind="stable")
    sizes = np.unique(group[pairs[:, 0]], return_counts=True)[1]
    first = np.r_[0, np.cumsum(-(-sizes // 3))]
    slots = np.arange(len(pairs)) + np.repeat(3 * first[:-1] - np.cumsum(sizes) + sizes, sizes)
    ends, squares = np.full((3 * first[-1], 2), -1), np.ones(3 * first[-1])
    ends[slots], squares[slots] = pairs[order], lengths[order] ** 2
    ends = ends.reshape(-1, 3, 2)
    is_padding = ends[..., 0] < 0
    ends = np.where(is_padding[..., None], ends[:, :1, :1], ends)
    shared = ends[:, :, None, :, None] == ends[:, None, :, None, :]
    coupling = (shared * np.outer([-1, 1], [-1, 1]) * inverse_masses[ends][:, :, None, :, None]).sum(axis=(3, 4))
    return Blocks(ends, squares.reshape(-1, 3), coupling + is_padding[..., None] * np.eye(3), first)


@arithmetic
def _spans(positions: Floats, pairs: Ints, block: int) -> tuple[Vector, Vector, Vector]:
    """Padding spans a unit vector, and so is always met."""
    unit = 1.0, 0.0, 0.0
    return (
        between(positions, pairs[block, 0, 0], pairs[block, 0, 1]),
        between(positions, pairs[block, 1, 0], pairs[block, 1, 1])
        if pairs[block, 1, 0] != pairs[block, 1, 1]
        else unit,
        between(positions, pairs[block, 2, 0], pairs[block, 2, 1])
        if pairs[block, 2, 0] != pairs[block, 2, 1]
        else unit,
    )


@arithmetic
def _response(coupling: Vector, span: Vector, old: tuple[Vector, Vector, Vector]) -> Vector:
    """Of a squared length to the three pulls."""
    return 2 * coupling[0] * dot(span, old[0]), 2 * coupling[1] * dot(span, old[1]), 2 * coupling[2] * dot(span, old[2])


@arithmetic
def _pulled(span: Vector, coupling: Vector, pulls: Vector, old: tuple[Vector, Vector, Vector]) -> Vector:
    span = plus(span, coupling[0] * pulls[0], old[0])
    span = plus(span, coupling[1] * pulls[1], old[1])
    return plus(span, coupling[2] * pulls[2], old[2])


@arithmetic
def _solve(before: Floats, positions: Floats, inverse_masses: Floats, blocks: Blocks, block: int) -> int:
    """Newton's method with the first Jacobian. Returns how many iterations it took."""
    pairs, squares = blocks.pairs, row(blocks.squares, block)
    old, (a, b, c) = _spans(before, pairs, block), _spans(positions, pairs, block)
    coupling = blocks.coupling[block]
    of_a, of_b, of_c = row(coupling, 0), row(coupling, 1), row(coupling, 2)
    first, second, third = _response(of_a, a, old), _response(of_b, b, old), _response(of_c, c, old)
    inverse = cross(second, third), cross(third, first), cross(first, second)
    per_determinant, pulls, iterations = 1 / dot(first, inverse[0]), (0.0, 0.0, 0.0), 0
    limit = _TOLERANCE * min(squares[0], squares[1], squares[2])
    new_a, new_b, new_c = a, b, c
    while iterations < _MOST_ITERATIONS:
        misses = squares[0] - dot(new_a, new_a), squares[1] - dot(new_b, new_b), squares[2] - dot(new_c, new_c)
        if dot(misses, misses) < limit * limit:
            break
        for k in range(3):
            pulls = plus(pulls, misses[k] * per_determinant, inverse[k])
        new_a, new_b, new_c = _pulled(a, of_a, pulls, old), _pulled(b, of_b, pulls, old), _pulled(c, of_c, pulls, old)
        iterations += 1
    for k in range(3):
        i, j = np.uint64(pairs[block, k, 0]), np.uint64(pairs[block, k, 1])
        add_to(positions, i, -pulls[k] * inverse_masses[i], old[k])
        add_to(positions, j, pulls[k] * inverse_masses[j], old[k])
    return iterations


@kernel
def constrain(before: Floats, positions: Floats, inverse_masses: Floats, blocks: Blocks) -> bool:
    """Move `positions` along the constraints as they lay `before`, until all are met. Returns whether they are."""
    is_met = True
    for group in range(len(blocks.first) - 1):
        first, last = blocks.first[group], blocks.first[group + 1]
        for _ in range(_MOST_SWEEPS):
            most = 0
            for block in range(first, last):
                most = max(most, _solve(before, positions, inverse_masses, blocks, block))
            if most == 0 or most == _MOST_ITERATIONS or last - first == 1:
                is_met &= most < _MOST_ITERATIONS
                break
        else:
            is_met = False
    return is_met
