"""Massless sites: placing them, and passing the forces on them to the particles that they are built from.

Every kind has an origin o and two axes a and b, which are weighted sums of its builders' positions. A site lies at
o + c·a × b, which covers averages and sites out of a plane; or at a fixed place in the frame that the axes span.
"""

from typing import NamedTuple

import numpy as np

from ibi.core.arrays import Floats, Ints, Mask
from ibi.kernels.compiler import arithmetic, kernel
from ibi.kernels.vectors import Vector, add_to, cross, dot, plus, row, times


class Sites(NamedTuple):
    """A site comes after any that it is built from."""

    particles: Ints
    start: Ints  # of each one's builders, and one past the last
    builders: Ints
    weights: Floats  # (builders, 3): in the origin and the two axes
    in_frame: Mask
    places: Floats  # (sites, 3): in the frame; or else the last is c


@arithmetic
def _origin_and_axes(positions: Floats, sites: Sites, n: int) -> tuple[Vector, Vector, Vector]:
    origin = a = b = 0.0, 0.0, 0.0
    for k in range(sites.start[n], sites.start[n + 1]):
        builder, weights = row(positions, sites.builders[k]), row(sites.weights, k)
        origin, a, b = plus(origin, weights[0], builder), plus(a, weights[1], builder), plus(b, weights[2], builder)
    return origin, a, b


@arithmetic
def _direction(vector: Vector) -> tuple[Vector, float]:
    """And one over its length. An axis of no length has neither."""
    square = dot(vector, vector)
    inverse = 1 / np.sqrt(square) if square > 0 else 0.0
    return times(inverse, vector), inverse


@kernel
def place_sites(positions: Floats, sites: Sites) -> None:
    for n in range(len(sites.particles)):
        (site, a, b), place = _origin_and_axes(positions, sites, n), row(sites.places, n)
        if sites.in_frame[n]:
            x, z = _direction(a)[0], _direction(cross(a, b))[0]
            site = plus(plus(plus(site, place[0], x), place[1], cross(z, x)), place[2], z)
        else:
            site = plus(site, place[2], cross(a, b))
        for axis in range(3):
            positions[sites.particles[n], axis] = site[axis]


@kernel
def pass_on_forces(positions: Floats, sites: Sites, forces: Floats) -> None:
    """The chain rule, backward through `place_sites`."""
    for n in range(len(sites.particles) - 1, -1, -1):
        (_, a, b), place = _origin_and_axes(positions, sites, n), row(sites.places, n)
        force = row(forces, sites.particles[n])
        on_a, on_normal = (0.0, 0.0, 0.0), times(place[2], force)
        if sites.in_frame[n]:
            (x, per_a), (z, per_normal) = _direction(a), _direction(cross(a, b))
            on_x = plus(times(place[0], force), place[1], cross(force, z))
            on_z = plus(times(place[2], force), place[1], cross(x, force))
            on_a, on_normal = (
                times(per_a, plus(on_x, -dot(on_x, x), x)),
                times(per_normal, plus(on_z, -dot(on_z, z), z)),
            )
        on_a, on_b = plus(on_a, 1.0, cross(b, on_normal)), cross(on_normal, a)
        add_to(forces, sites.particles[n], -1.0, force)
        for k in range(sites.start[n], sites.start[n + 1]):
            weights = row(sites.weights, k)
            add_to(
                forces, sites.builders[k], 1.0, plus(plus(times(weights[0], force), weights[1], on_a), weights[2], on_b)
            )
