"""A rigid ring as one triangle of constraints, which carries its other beads as virtual sites.

A lone triangle is the construction that LINCS solves best. A web of them, or stiff springs, fails at long steps.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from ibi.core.arrays import Floats
from ibi.physics.bonded.vibrations import Skeleton
from ibi.physics.design.shapes import Row, Shapes
from ibi.system.virtual_sites import Site

MOST_COUPLING = 0.75  # of constraints, for LINCS at its default order; Martini's hinges have about that
_IN_THE_PLANE = 0.02  # in nm
_FOR_A_SIDE_CHAIN = 0.5  # how much a corner gains in the choice if something hangs on it, and so needs its mass


@dataclass(frozen=True)
class RigidRing:
    beads: frozenset[int]
    triangle: Row
    sites: tuple[Site, ...]

    @property
    def sides(self) -> list[Row]:
        return list(itertools.combinations(self.triangle, 2))


def rigid_rings(shapes: Shapes, kt: float, shortest_period: float) -> list[RigidRing]:
    """Each is a ring, with what is fused or fixed to it, in which all distances would vibrate faster than that."""

    def is_rigid(beads: set[int]) -> bool:
        return all(shapes.period(pair, kt) < shortest_period for pair in itertools.combinations(beads, 2))

    rings, taken = [], set[int]()
    for ring in shapes.rings:
        group = set(ring)
        if group & taken or not is_rigid(group):
            continue
        while True:
            beside = set().union(*(shapes.neighbours[bead] for bead in group)) - group - taken
            if (joining := next((bead for bead in sorted(beside) if is_rigid(group | {bead})), None)) is None:
                break
            group.add(joining)
        if triangle := _best_triangle(shapes, group):
            sites = tuple(_site(shapes, bead, triangle) for bead in sorted(group - set(triangle)))
            rings.append(RigidRing(frozenset(group), triangle, sites))
            taken |= group
    return rings


def _best_triangle(shapes: Shapes, group: set[int]) -> Row | None:
    """The largest, so that sites have short levers. None if all are too thin to hold."""
    frames = shapes.few_frames(20)

    def merit(corners: Row) -> float:
        first, second = (frames[:, corner] - frames[:, corners[0]] for corner in corners[1:])
        side_chains = sum(bool(shapes.neighbours[corner] - group) for corner in corners)
        return float(np.linalg.norm(np.cross(first, second), axis=1).mean() * (1 + _FOR_A_SIDE_CHAIN * side_chains))

    for corners in sorted(itertools.combinations(sorted(group), 3), key=merit, reverse=True):
        sides = np.array(list(itertools.combinations(corners, 2)))
        if Skeleton(frames, np.ones(len(shapes.names)), sides).coupling_of_constraints().mean() <= MOST_COUPLING:
            return corners
    return None


def _site(shapes: Shapes, bead: int, triangle: Row) -> Site:
    """At r₁ + a·r₁₂ + b·r₁₃ + c·r₁₂ × r₁₃, where it has its mean distances from the corners most nearly."""
    first, second, wanted = (shapes.frames[:, k] - shapes.frames[:, triangle[0]] for k in (*triangle[1:], bead))
    axes = np.stack([first, second, np.cross(first, second)], axis=2)
    mean = np.linalg.solve(axes, wanted[:, :, None]).mean(axis=0)[:, 0]
    corners = _flat_triangle(*(shapes.values(side).mean() for side in itertools.combinations(triangle, 2)))
    basis = np.array([corners[1], corners[2], np.cross(corners[1], corners[2])])
    count = 2 if abs(mean[2] * basis[2, 2]) < _IN_THE_PLANE else 3
    distances = np.array([shapes.values((bead, corner)).mean() for corner in triangle])

    def misses(weights: Floats) -> Floats:
        held_to_the_mean = 0.1 * (weights - mean[:count]) @ basis[:count]  # distances hardly tell a low height
        return np.r_[np.linalg.norm(weights @ basis[:count] - corners, axis=1) - distances, held_to_the_mean]

    weights = np.round(least_squares(misses, mean[:count]).x, 5).tolist()
    if count == 2:
        return Site(bead, triangle, "linear", (round(1 - sum(weights), 5), *weights))
    return Site(bead, triangle, "3out", tuple(weights))


def _flat_triangle(first_second: float, first_third: float, second_third: float) -> Floats:
    along = (first_second**2 + first_third**2 - second_third**2) / (2 * first_second)
    return np.array([[0, 0, 0], [first_second, 0, 0], [along, np.sqrt(first_third**2 - along**2), 0]])
