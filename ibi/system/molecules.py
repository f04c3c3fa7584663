"""Which particles make a molecule."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.structure.finite_size import long_wave_structure, wave_imbalance


@dataclass(frozen=True, eq=False)
class Molecules:
    """The molecule of each particle, and the species of each molecule."""

    of_particle: Ints
    species: Ints

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.species)

    @cached_property
    def _particles(self) -> list[Ints]:
        """Of each species, molecule by molecule."""
        order = np.argsort(self.of_particle, kind="stable")
        return [order[self.species[self.of_particle[order]] == species] for species in range(len(self.counts))]

    @cached_property
    def layouts(self) -> list[Ints]:
        """The particles (molecules, particles of one) of each species."""
        return [particles.reshape(count, -1) for particles, count in zip(self._particles, self.counts, strict=True)]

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
        """S on each of `LONG_WAVES` in one frame, shaped (waves, species, species).

        Each molecule is spread over its particles. The centres of chains that are as large as the box would look
        like an ideal gas on any wave that fits in it, however incompressible the melt.
        """
        roots = np.sqrt([len(particles) for particles in self._particles] / self.counts)
        return long_wave_structure([positions[particles] for particles in self._particles], box) / np.outer(
            roots, roots
        )

    def wave_imbalance(self, positions: Floats, forces: Floats, box: Box) -> Floats:
        """Of those waves, given the forces in kT/nm. It holds only without constraints."""
        groups = ([array[particles] for particles in self._particles] for array in (positions, forces))
        roots = np.sqrt([len(particles) for particles in self._particles] / self.counts)
        return wave_imbalance(next(groups), next(groups), box) * np.outer(roots, 1 / roots)
