"""Coordinates that depend on all of a bead's neighbours: the angles between them, and their smooth count."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.grid import Grid
from ibi.system.coordinates import Coordinate, Counter
from ibi.system.particles import Model

_ROUND_OFF = 1e-9  # a count that is a whole number must fall on one side of an edge there


def virial_name(name: str) -> str:
    return f"{name} virial"  # no user's name has a space


def observed_name(name: str) -> str:
    return f"{name} observed"


@dataclass(frozen=True, eq=False, kw_only=True)
class ManyBodyCoordinate(Coordinate):
    """A term has three: one whose counts weigh its energy, one for its virial, and one that its target is of."""

    cutoff: float
    of_virial: bool = False

    def for_virial(self) -> Self:
        return replace(self, name=virial_name(self.name), of_virial=True)

    def observed(self, grid: Grid, radius: float) -> Self:
        """`radius` is that within which the target's neighbours were taken."""
        return replace(self, name=observed_name(self.name), grid=grid, cutoff=radius)

    @abstractmethod
    def weights(self, r: Floats) -> Floats:
        """Of a neighbour at each distance."""

    @property
    def neighbour_range(self) -> float:
        return self.cutoff

    @abstractmethod
    def kernel_term(self, particles: int) -> Any: ...

    @abstractmethod
    def _measure(self, positions: Floats, shells: Any, term: Any) -> Floats:
        """Its counts (2, sub-bins), for the energy and for the virial."""

    @classmethod
    def counter(cls, coordinates: Sequence[Self], exclusions: Exclusions, volume: float) -> Counter:
        from ibi.kernels.shells import shells_of  # planning does without numba

        kernel_terms = [
            (coordinate, coordinate.kernel_term(len(exclusions.molecule)))
            for coordinate in coordinates
            if not coordinate.of_virial
        ]
        radius = max(coordinate.cutoff for coordinate in coordinates)

        def count(positions: Floats, box: Box) -> list[Floats]:
            shells, counts = shells_of(positions, box, radius, exclusions), dict[str, Floats]()
            for coordinate, term in kernel_terms:
                counts[coordinate.name], counts[virial_name(coordinate.name)] = coordinate._measure(
                    positions, shells, term
                )
            return [counts[coordinate.name] for coordinate in coordinates]

        return count


@dataclass(frozen=True, eq=False, kw_only=True)
class TripletAngle(ManyBodyCoordinate, tag="triplet angle"):
    """At a centre, between two legs. `members` holds the first ends, the centres and the second ends.

    Each leg weighs exp(decay/(r − cutoff)), so without `decay` this is a plain count of angles.
    """

    decay: float

    def weights(self, r: Floats) -> Floats:
        return np.exp(self.decay / np.minimum(r - self.cutoff, -1e-30))

    def density_curvatures(self, energy: Callable[[Floats], Floats], counts: Floats) -> Floats:
        return (1 - np.eye(3))[:, :, None] * (counts @ energy(self.grid.centres))

    def observed(self, grid: Grid, radius: float) -> Self:
        return replace(super().observed(grid, radius), decay=0.0)

    def kernel_term(self, particles: int) -> Any:
        from ibi.kernels.shells import roles_of
        from ibi.kernels.triplets import Legs

        first, centres, second = self.members
        same_ends = bool(np.array_equal(first, second))
        return Legs(centres, roles_of(particles, first, second), same_ends, float(self.cutoff), float(self.decay))

    def _measure(self, positions: Floats, shells: Any, term: Any) -> Floats:
        from ibi.kernels.triplets import count_triplets

        return count_triplets(positions, shells, term, self.fine_grid.size)

    def add_force_design(self, positions: Floats, shells: Any, basis: Any, design: Floats) -> None:
        from ibi.kernels.force_design import add_triplet_design

        add_triplet_design(positions, shells, self.kernel_term(len(positions)), basis, design)

    def virial_of(self, energy: Callable[[Floats], Floats], counts: Mapping[str, Floats]) -> Floats:
        return counts[virial_name(self.name)] @ energy(self.grid.centres)


@dataclass(frozen=True, eq=False, kw_only=True)
class NeighbourCount(ManyBodyCoordinate, tag="neighbour count"):
    """Of each centre. `members` holds the centres and the neighbours, which fade out between `inner` and `cutoff`."""

    inner: float

    def weights(self, r: Floats) -> Floats:
        t = np.clip((r**2 - self.inner**2) / (self.cutoff**2 - self.inner**2), 0, 1)
        return 1 - 3 * t**2 + 2 * t**3

    def density_curvatures(self, energy: Callable[[Floats], Floats], counts: Floats) -> Floats:
        x, slopes = self.grid.centres, -self._forces_on_bins(energy)
        mixed, of_centre = (counts * x) @ slopes, (counts * x**2) @ np.gradient(slopes, self.grid.step, axis=0)
        return np.array([[0 * of_centre, mixed], [mixed, of_centre]])

    def kernel_term(self, particles: int) -> Any:
        from ibi.kernels.local_density import Counted
        from ibi.kernels.shells import roles_of

        return Counted(self.members[0], roles_of(particles, self.members[1]), float(self.inner), float(self.cutoff))

    def _measure(self, positions: Floats, shells: Any, term: Any) -> Floats:
        from ibi.kernels.local_density import local_densities

        (counts, stretches), grid = local_densities(positions, shells, term), self.fine_grid
        bins = np.clip((counts + _ROUND_OFF - grid.start) / grid.step, 0, grid.size - 1).astype(int)
        return np.array([np.bincount(bins, weights, grid.size) for weights in (None, stretches)], dtype=float)

    def add_force_design(self, positions: Floats, shells: Any, basis: Any, design: Floats) -> None:
        from ibi.kernels.force_design import add_embedding_design

        add_embedding_design(positions, shells, self.kernel_term(len(positions)), basis, design)

    def virial_of(self, energy: Callable[[Floats], Floats], counts: Mapping[str, Floats]) -> Floats:
        return counts[virial_name(self.name)] @ self._forces_on_bins(energy)


def many_body_coordinates(model: Model) -> dict[str, ManyBodyCoordinate]:
    return {name: term for name, term in model.coordinate.items() if isinstance(term, ManyBodyCoordinate)}
