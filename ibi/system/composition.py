"""What is in the box: species, their numbers, the box itself, and which beads each term joins."""

import math
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.geometry import BONDED, Kind
from ibi.core.units import COULOMB
from ibi.system.beads import Beads, Molecule
from ibi.system.coordinates import Coordinate
from ibi.system.molecules import Molecules
from ibi.system.particles import BeadModel


@dataclass(frozen=True, eq=False)
class Composition:
    """Beads are laid out species by species: the molecules in the recipe's order, then the free beads."""

    species: dict[str, Molecule]
    counts: dict[str, int]
    box: Box
    positions: Floats | None

    @property
    def bead_names(self) -> list[str]:
        return [bead for name, count in self.counts.items() for bead in self.species[name].beads * count]

    @property
    def density(self) -> float:
        return sum(len(self.species[name].beads) * count for name, count in self.counts.items()) / self.box.volume

    def members(self, kind: Kind, term: str) -> Ints:
        """The beads of each bond, angle or dihedral of one type, as rows."""
        size, first = BONDED[kind].particles, 0
        rows = [np.zeros((0, size), np.int64)]
        for name, count in self.counts.items():
            length, listed = (
                len(self.species[name].beads),
                getattr(self.species[name], f"{kind}s").get(term, []),
            )
            indices = (
                np.arange(length - size + 1)[:, None] + np.arange(size)
                if listed == "chain"
                else np.array(listed, np.int64) - 1
            )
            rows.append((first + length * np.arange(count)[:, None] + indices.ravel()).reshape(-1, size))
            first += length * count
        return np.vstack(rows)

    def bonds(self) -> Ints:
        types = dict.fromkeys(term for molecule in self.species.values() for term in molecule.bonds)
        return np.vstack([np.zeros((0, 2), np.int64), *(self.members("bond", term) for term in types)])

    def model(self, system: Beads, temperature: float, coordinates: tuple[Coordinate, ...], reduced: bool) -> BeadModel:
        types = list(system.types)
        kinds = np.array([types.index(name) for name in self.bead_names])
        species = np.repeat(np.arange(len(self.counts)), list(self.counts.values()))
        lengths = np.array([len(self.species[name].beads) for name in self.counts])[species]
        screening = system.dielectric * (COULOMB if reduced else 1.0)
        return BeadModel(
            temperature=temperature,
            box=self.box,
            masses=np.array([bead.mass for bead in system.types.values()])[kinds],
            molecules=Molecules(np.repeat(np.arange(len(species)), lengths), species),
            exclusions=Exclusions.within_bonds(len(kinds), self.bonds(), system.exclusions),
            coordinates=coordinates,
            positions=self.positions,
            bead_types=tuple(types),
            kinds=kinds,
            species_names=tuple(self.counts),
            charges=np.array(system.ewald_charges)[kinds] / math.sqrt(screening),
            excluded_bonds=system.exclusions,
            dielectric=screening,
        )
