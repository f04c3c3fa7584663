"""Three-vectors as tuples, which kernels keep in registers."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.kernels.compiler import arithmetic

Vector = tuple[float, float, float]


@arithmetic
def row(array: Floats, i: int) -> Vector:
    at = np.uint64(i)
    return array[at, 0], array[at, 1], array[at, 2]


@arithmetic
def between(positions: Floats, i: int, j: int) -> Vector:
    """From i to j."""
    return plus(row(positions, j), -1.0, row(positions, i))


@arithmetic
def add_to(array: Floats, i: int, factor: float, vector: Vector) -> None:
    at = np.uint64(i)
    array[at, 0] += factor * vector[0]
    array[at, 1] += factor * vector[1]
    array[at, 2] += factor * vector[2]


@arithmetic
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor·b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@arithmetic
def times(factor: float, a: Vector) -> Vector:
    return factor * a[0], factor * a[1], factor * a[2]


@arithmetic
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@arithmetic
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
