"""A frame as it would be under a force field with other constraints or virtual sites.

A rigid length has no energy to differentiate. So each molecule is given its new shape about its heavy atoms. That
changes the volume of configurations by a constant, and the slope of any mean is then that of the moved frames.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.exclusions import Exclusions
from ibi.kernels.constraints import blocks_of, constrain
from ibi.kernels.virtual_sites import Sites, place_sites
from ibi.sampling.atom_forces.terms import terms_of
from ibi.system.particles import HYDROGEN_MASS_LIMIT

_HEAVY_MOBILITY = 1e-6  # of a hydrogen's


@dataclass(frozen=True, eq=False)
class Reshaping:
    mobilities: Floats
    blocks: Any  # of the constraints, where they differ from the sampled ones
    sites: Sites | None

    @classmethod
    def between(cls, sampled_xml: str, other_xml: str) -> "Reshaping | None":
        """None if the frame stays as it is."""
        sampled, other = terms_of(sampled_xml), terms_of(other_xml)
        mobilities, blocks = np.where(other.masses < HYDROGEN_MASS_LIMIT, 1.0, _HEAVY_MOBILITY), None
        if not np.array_equal(sampled.lengths, other.lengths):
            groups = Exclusions.within_bonds(len(mobilities), other.constraints, 1).molecule
            blocks = blocks_of(other.constraints, other.lengths, mobilities, groups)
        same_sites = all(map(np.array_equal, sampled.sites or (), other.sites or ()))
        return None if blocks is None and same_sites else cls(mobilities, blocks, other.sites)

    def __call__(self, positions: Floats) -> Floats:
        moved = positions.copy()
        if self.blocks is not None:
            constrain(positions, moved, self.mobilities, self.blocks)
        if self.sites:
            place_sites(moved, self.sites)
        return moved
