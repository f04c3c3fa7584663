"""Which particles make a molecule."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.structure.finite_size import long_wave_structure


@dataclass(frozen=True, eq=False)
class Molecules:
    """The molecule of each particle, and the species of each molecule."""

    of_particle: Ints
    species: Ints

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.species)

    @property
    def are_single_particles(self) -> bool:
        return len(self.species) == len(self.of_particle)

    def centres(self, positions: Floats) -> Floats:
        if self.are_single_particles:
            return positions
        sums = [np.bincount(self.of_particle, positions[:, axis]) for axis in range(3)]
        return np.column_stack(sums) / np.bincount(self.of_particle)[:, None]

    def share(self, particles: Ints) -> Floats:
        """w such that w_aᵀ·S(0)·w_b is the relative covariance of the numbers in two sets of particles."""
        members = np.bincount(self.species[self.of_particle[particles]], minlength=len(self.counts))
        return members / np.sqrt(self.counts) / len(particles)

    def long_waves(self, positions: Floats, box: Box) -> Floats:
        """S on each of `LONG_WAVES` in one frame, shaped (waves, species, species)."""
        centres = self.centres(positions)
        return long_wave_structure([centres[self.species == s] for s in range(len(self.counts))], box)
