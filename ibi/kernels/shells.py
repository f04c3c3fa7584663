"""Each particle's own neighbours, for terms that need them all at once."""

from typing import NamedTuple

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.kernels.compiler import inlined, kernel
from ibi.kernels.neighbours import within


class Shells(NamedTuple):
    """Particle i has the neighbours `particle[start[i]:start[i + 1]]`, whose images are moved by `shifts`."""

    start: Ints
    particle: Ints
    shifts: Floats
    most: int  # of any one particle


def shells_of(positions: Floats, box: Box, radius: float, exclusions: Exclusions) -> Shells:
    found = within(positions, box, radius)
    excluded = exclusions.molecule, exclusions.start, exclusions.partners, exclusions.whole
    return Shells(*found, _keep_allowed(positions, *found, *excluded))


@kernel
def _keep_allowed(
    positions: Floats,
    start: Ints,
    particle: Ints,
    vectors: Floats,
    molecule: Ints,
    first: Ints,
    partners: Ints,
    whole: bool,
) -> int:
    """Drop excluded neighbours in place, and turn the others' vectors into shifts. Returns the fullest shell."""
    kept = most = begin = 0
    for i in range(len(positions)):
        end = start[i + 1]
        for n in range(begin, end):
            j, allowed = particle[n], True
            if molecule[i] == molecule[j]:
                allowed = not whole
                for k in range(first[i], first[i + 1]):
                    allowed &= partners[k] != j
            if allowed:
                particle[kept] = j
                for axis in range(3):
                    vectors[kept, axis] = vectors[n, axis] - (positions[j, axis] - positions[i, axis])
                kept += 1
        begin, start[i + 1], most = end, kept, max(most, kept - start[i])
    return most


@inlined
def offset(positions: Floats, particle: Ints, shifts: Floats, i: int, n: int) -> tuple[float, float, float]:
    """From particle i to the neighbour that is entry n of the list."""
    j = np.uint64(particle[n])
    return (
        positions[j, 0] - positions[i, 0] + shifts[n, 0],
        positions[j, 1] - positions[i, 1] + shifts[n, 1],
        positions[j, 2] - positions[i, 2] + shifts[n, 2],
    )


def roles_of(count: int, *ends: Ints) -> Ints:
    """1 for each particle of the first set, 2 for those of a second that differs from it, and 0 for the rest."""
    roles = np.zeros(count, np.uint8)
    for role, members in reversed(list(enumerate(ends, 1))):
        roles[members] = role
    return roles


class KeptShells:
    """A Verlet list: shells with a skin, made anew once two particles may have crossed it."""

    def __init__(self, box: Box, exclusions: Exclusions, cutoff: float, skin: float) -> None:
        self._box, self._exclusions, self._cutoff, self._skin = box, exclusions, cutoff, skin
        self._listed_at: Floats | None = None

    def at(self, positions: Floats) -> Shells:
        """Raises FloatingPointError for positions that are not finite."""
        if self._listed_at is None or not _largest_approach(positions, self._listed_at) <= self._skin:
            if not np.abs(positions).max() < 1e9 * self._cutoff:
                raise FloatingPointError("particles have left for infinity")
            self._shells = shells_of(positions, self._box, self._cutoff + self._skin, self._exclusions)
            self._listed_at = positions.copy()
        return self._shells


@kernel
def _largest_approach(positions: Floats, earlier: Floats) -> float:
    largest = second = 0.0
    for i in range(len(positions)):
        moved = 0.0
        for axis in range(3):
            moved += (positions[i, axis] - earlier[i, axis]) ** 2
        if not moved <= second:
            if not moved < np.inf:
                return np.inf
            largest, second = max(largest, moved), min(largest, moved)
    return np.sqrt(largest) + np.sqrt(second)
