"""What is counted in each frame. Interactions act on these coordinates, and observables are sums over their counts."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ibi.core.arrays import Floats, Ints, Mask
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.core.geometry import GEOMETRIES, Geometry, Kind
from ibi.core.grid import Grid
from ibi.core.stored import Stored
from ibi.structure.bonded_counter import count_bonded
from ibi.structure.pair_counter import PairCounter
from ibi.structure.totals import count_within

# Frames are counted on this many sub-bins of each bin, so that the sum over a frame of any smooth
# function (energy, virial, basis function) follows from the one histogram.
SUB_BINS = 8

Counter = Callable[[Floats, Box], Iterable[Floats]]
# Sums over a frame: for each coordinate named, a matrix shaped (its sub-bins, sums), or (its bins, sums).
Weights = Mapping[str, Floats]


def in_first_sub_bins(values: Floats) -> Floats:
    """From (bins, ...) to (sub-bins, ...), for a coordinate that keeps each bin's count in its first sub-bin."""
    spread = np.zeros((SUB_BINS * len(values), *values.shape[1:]))
    spread[::SUB_BINS] = values
    return spread


@dataclass(frozen=True, eq=False)
class Coordinate(Stored, ABC):
    """A number that each of many groups of particles has, such as a distance, and the bins it is counted on."""

    name: str
    grid: Grid
    members: tuple[Ints, ...]

    @property
    def fine_grid(self) -> Grid:
        return self.grid.subdivided(SUB_BINS)

    def unit_counts(self, volume: float, grid: Grid | None = None) -> Floats:
        """Counts per frame and bin where its distribution is 1."""
        grid = grid or self.grid
        return np.full(grid.size, len(self.members[0]) * grid.step)

    def virial_of(self, energy: Callable[[Floats], Floats], counts: Mapping[str, Floats]) -> Floats:
        """The virials (k,) of k energy functions in a frame with these `counts` per bin: Σ −x·u′(x) for a length."""
        return (counts[self.name] * self.grid.centres) @ self._forces_on_bins(energy)

    def density_curvatures(self, energy: Callable[[Floats], Floats], counts: Floats) -> Floats | None:
        """N_a·N_b·∂²U/∂N_a∂N_b (members, members, k) of k energy functions, were the structure to stay as it is.

        None if its energy is simply proportional to the number of molecules.
        """
        return None

    @property
    def neighbour_range(self) -> float:
        """For a coordinate that depends on all of a particle's neighbours at once: how far those reach."""
        return 0.0

    def add_force_design(self, positions: Floats, shells: Any, basis: Any, design: Floats) -> None:
        """For force matching: add the forces of a spline basis in this coordinate. See `kernels/force_design.py`."""
        raise InputError(f"{self.name} cannot be fitted to forces. Use another method.")

    def _forces_on_bins(self, energy: Callable[[Floats], Floats]) -> Floats:
        return -np.diff(energy(self.grid.edges), axis=0) / self.grid.step

    @classmethod
    @abstractmethod
    def counter(cls, coordinates: Sequence[Self], exclusions: Exclusions, volume: float) -> Counter:
        """From a frame's positions (n, 3) and box to the counts of each of `coordinates` on its fine grid.

        A kind counts all its coordinates at once, so that they can share one search for neighbours.
        """


@dataclass(frozen=True, eq=False)
class PairDistance(Coordinate, tag="pair distance"):
    """Between the two sets of particles in `members`. Its distribution is g, normalised by N_a·N_b."""

    envelope: Floats | None = None  # in a layer: the g on its bins that the density profiles alone give, and its unit

    @cached_property
    def same_type(self) -> bool:
        return bool(np.array_equal(self.members[0], self.members[1]))

    @property
    def mean_count(self) -> float:
        """√(N_a·N_b)."""
        return float(np.sqrt(len(self.members[0]) * len(self.members[1])))

    def unit_counts(self, volume: float, grid: Grid | None = None) -> Floats:
        pairs = len(self.members[0]) * len(self.members[1]) / (2 if self.same_type else 1)
        grid = grid or self.grid
        crowding = 1.0 if self.envelope is None else np.interp(grid.centres, self.grid.centres, self.envelope)
        return pairs * grid.shell_volumes * crowding / volume

    def crowding_at(self, r: float) -> float:
        """The density of the neighbours at that distance, over the box's mean."""
        return 1.0 if self.envelope is None else float(np.interp(r, self.grid.centres, self.envelope))

    def density_curvatures(self, energy: Callable[[Floats], Floats], counts: Floats) -> Floats:
        return (1 - np.eye(2))[:, :, None] * (counts @ energy(self.grid.centres))

    def add_force_design(self, positions: Floats, shells: Any, basis: Any, design: Floats) -> None:
        from ibi.kernels.force_design import add_pair_design  # planning mostly does without numba
        from ibi.kernels.shells import roles_of

        for centres, others in (self.members, self.members[::-1])[: 1 if self.same_type else 2]:
            add_pair_design(positions, shells, centres, roles_of(len(positions), others), basis, design)

    @classmethod
    def counter(cls, coordinates: Sequence[Self], exclusions: Exclusions, volume: float) -> Counter:
        """Counts are scaled to `volume`, so that g stays right in a box that changes."""
        selections = [(pair.members[0], pair.members[1]) for pair in coordinates]
        ordered = PairCounter(selections, exclusions, coordinates[0].fine_grid)
        repeats = np.array([[2 if pair.same_type else 1] for pair in coordinates])
        return lambda positions, box: ordered.count_quickly(positions, box) * (box.volume / volume / repeats)


@dataclass(frozen=True, eq=False)
class IntramolecularDistance(Coordinate, tag="intramolecular distance"):
    """Of the pairs that g leaves out and a scattering total has. `members` holds their two ends."""

    @classmethod
    def counter(cls, coordinates: Sequence[Self], exclusions: Exclusions, volume: float) -> Counter:
        return lambda positions, box: [
            in_first_sub_bins(count_within(positions, box, coordinate.members, coordinate.grid))
            for coordinate in coordinates
        ]


@dataclass(frozen=True, eq=False)
class BondedCoordinate(Coordinate, tag="bonded coordinate"):
    """A bond length, an angle or a dihedral. `members` has one array for each of its positions."""

    kind: Kind

    @property
    def geometry(self) -> Geometry:
        return GEOMETRIES[self.kind]

    @cached_property
    def rows(self) -> Ints:
        return np.column_stack(self.members)

    def add_force_design(self, positions: Floats, shells: Any, basis: Any, design: Floats) -> None:
        from ibi.kernels.force_design import add_bonded_design

        add_bonded_design(positions, self.rows, basis, design)

    @classmethod
    def counter(cls, coordinates: Sequence[Self], exclusions: Exclusions, volume: float) -> Counter:
        return lambda positions, _: [
            count_bonded(positions, coordinate.rows, coordinate.fine_grid) for coordinate in coordinates
        ]


@dataclass(frozen=True, eq=False)
class SampledRange:
    """The values `x` that a coordinate takes. A potential's steps and errors are measured there."""

    x: Floats
    bulk: Mask  # well sampled
    fringe: Mask  # sampled at all
    level: Floats | None = None  # for a potential defined only up to a constant: weights of the mean taken off
    weight: float = 1.0  # of a typical group, by which its function is multiplied to give an energy

    @classmethod
    def everywhere(cls, x: Floats) -> "SampledRange":
        """For a coordinate that takes all these values often."""
        return cls(x, np.ones(len(x), bool), np.ones(len(x), bool))
