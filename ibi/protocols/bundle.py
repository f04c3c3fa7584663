"""All that an export is written from. Every name in it has passed the recipe's check of names."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.geometry import BONDED, Kind
from ibi.core.units import BOLTZMANN
from ibi.protocols.table import Table
from ibi.system.coordinates import Coordinate
from ibi.system.particles import BeadModel, Configuration

SKIN = 0.15  # of an exported neighbour list, in cutoffs: near the fastest for a dense liquid
Files = dict[str, str | bytes]


@dataclass(frozen=True)
class PairFriction:
    """The thermostat of dissipative particle dynamics: a pair's approach is damped by the force γ·(1 − r/reach)²·v."""

    rate: float  # γ over the mean mass of a bead
    reach: float
    timestep: float


@dataclass(frozen=True, eq=False)
class Bundle:
    model: BeadModel
    tables: Mapping[str, Table]
    configuration: Configuration
    timestep: float
    friction: float
    excluded_bonds: int
    reduced: bool
    forms: Mapping[str, tuple[str, Mapping[str, float]]]  # the name and parameters of each built-in bonded form
    pair_friction: PairFriction | None = None  # in place of Langevin's, where an engine has it

    @property
    def kt(self) -> float:
        return BOLTZMANN * self.model.temperature

    @property
    def box(self) -> Box:
        return Box(self.configuration.box)

    @property
    def cutoff(self) -> float:
        """The longest range between molecules; for lone ones, the longest bond's."""
        tables = (self.tables[name] for name in self.model.pairs or self.model.bonded)
        ends = [float(table.x[-1]) for table in tables if table.geometry.is_length]
        return max(
            ends
            + [self.model.coordinate[name].neighbour_range for name in self.tables if name in self.model.coordinate]
        )

    @property
    def bonded_kinds(self) -> list[Kind]:
        return [kind for kind in BONDED if self.model.bonded_of(kind)]

    @property
    def present_kinds(self) -> list[int]:
        """The bead types that are in the box."""
        return sorted(set(self.model.kinds.tolist()))

    def type_names(self, term: Coordinate) -> list[str]:
        return [self.model.bead_types[kind] for kind in self.model.pair_kinds(term)]

    @property
    def excludes_whole_molecules(self) -> bool:
        return self.model.lists_every_pair_within_molecules

    def wrapped(self) -> tuple[Floats, Floats]:
        """Positions inside the box, and the image that makes each molecule whole again."""
        positions, molecules = self.configuration.positions, self.model.molecules
        images = np.floor(positions @ self.box.inverse)
        first = np.unique(molecules.of_particle, return_index=True)[1]
        return positions - images @ self.box.vectors, (images - images[first][molecules.of_particle]).astype(int)
