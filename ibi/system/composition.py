"""What is in the box: species, their numbers, the box itself, and which beads each term joins."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.geometry import BONDED, Kind
from ibi.core.units import COULOMB
from ibi.system.beads import Beads, Molecule
from ibi.system.blueprint import Blueprint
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

    @classmethod
    def of_one(cls, molecule: Molecule) -> "Composition":
        """For questions of its topology, to which the box is nothing."""
        return cls({"": molecule}, {"": 1}, Box.of(1.0), None)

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
        """With the constraints."""
        types = dict.fromkeys(term for molecule in self.species.values() for term in molecule.bonds)
        held = self._in_all({name: [row[:2] for row in m.constraints] for name, m in self.species.items()})
        return np.vstack([*(self.members("bond", term) for term in types), held])

    def links(self) -> Ints:
        """Those, and from each virtual site to the beads that it is built from."""
        built = {
            name: [(site.bead, builder) for site in molecule.virtual_sites for builder in site.of]
            for name, molecule in self.species.items()
        }
        return np.vstack([self.bonds(), self._in_all(built)])

    @property
    def is_connected(self) -> bool:
        """Whether its links hold each molecule together."""
        pieces = Exclusions.within_bonds(len(self.bead_names), self.links(), 1).molecule
        return int(pieces.max()) + 1 == sum(self.counts.values())

    def _in_all(self, pairs: Mapping[str, Sequence[tuple[int, int]]]) -> Ints:
        """Each species' pairs, numbered from 1 within it, in every one of its molecules."""
        rows, first = [np.zeros((0, 2), np.int64)], 0
        for name, count in self.counts.items():
            length, within = len(self.species[name].beads), np.array(pairs[name], np.int64).reshape(-1, 2) - 1
            rows.append((first + length * np.arange(count)[:, None, None] + within).reshape(-1, 2))
            first += length * count
        return np.vstack(rows)

    def exclusions(self, reach: int) -> Exclusions:
        """Beads that are so many bonds apart or fewer, unless their molecule lists its own."""
        near = Exclusions.within_bonds(len(self.bead_names), self.links(), reach)
        has_own = np.array([self.species[name].excluded_pairs is not None for name in self.counts])
        if not has_own.any():
            return near
        molecules, pairs = self.molecules, near.unordered_pairs()
        by_reach = pairs[~has_own[molecules.species[molecules.of_particle[pairs[:, 0]]]]]
        listed = self._in_all({name: molecule.excluded_pairs or [] for name, molecule in self.species.items()})
        return Exclusions.of_pairs(molecules.of_particle, np.vstack([by_reach, listed]))

    @property
    def molecules(self) -> Molecules:
        species = np.repeat(np.arange(len(self.counts)), list(self.counts.values()))
        lengths = np.array([len(self.species[name].beads) for name in self.counts])[species]
        return Molecules(np.repeat(np.arange(len(species)), lengths), species)

    def model(self, system: Beads, temperature: float, coordinates: tuple[Coordinate, ...], reduced: bool) -> BeadModel:
        types, masses, charges = list(system.types), list[float](), list[float]()
        of_type = dict(zip(types, system.ewald_charges, strict=True))
        for name, count in self.counts.items():
            molecule = self.species[name]
            masses += molecule.bead_masses(system.types) * count
            charges += (molecule.charges or [of_type[bead] for bead in molecule.beads]) * count
        screening = system.solvent.dielectric if system.solvent else system.dielectric * (COULOMB if reduced else 1.0)
        return BeadModel(
            temperature=temperature,
            box=self.box,
            masses=np.array(masses),
            molecules=self.molecules,
            exclusions=self.exclusions(system.exclusions),
            coordinates=coordinates,
            positions=self.positions,
            bead_types=tuple(types),
            kinds=np.array([types.index(name) for name in self.bead_names]),
            species_names=tuple(self.counts),
            charges=np.array(charges) / math.sqrt(screening),
            excluded_bonds=system.exclusions,
            dielectric=screening,
            blueprints=tuple(Blueprint.of(self.species[name]) for name in self.counts),
            timestep=system.timestep,
        )


def excluded_in(molecule: Molecule, reach: int) -> set[tuple[int, int]]:
    """Its pairs that are so many bonds apart or fewer, unless it lists its own. Beads are counted from 0."""
    pairs = Composition.of_one(molecule).exclusions(reach).unordered_pairs()
    return {(first, second) for first, second in pairs.tolist()}
