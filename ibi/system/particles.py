"""Particles at one state point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.geometry import BONDED, Kind
from ibi.core.stored import Stored
from ibi.core.units import BOLTZMANN
from ibi.system.blueprint import Blueprint
from ibi.system.coordinates import BondedCoordinate, Coordinate, PairDistance, Weights
from ibi.system.molecules import Molecules
from ibi.system.solvation import Solvation
from ibi.system.virtual_sites import Site

HYDROGEN_MASS_LIMIT = 2.5  # in Da, so that deuterium counts


@dataclass(frozen=True, eq=False)
class Configuration:
    positions: Floats
    box: Floats

    def filling(self, box: Box) -> "Configuration":
        """Stretched evenly into a box of the same shape."""
        return Configuration(self.positions * box.vectors[0, 0] / self.box[0, 0], box.vectors)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Stored):
    """The particles, and the coordinates to count on them."""

    temperature: float
    box: Box
    masses: Floats
    molecules: Molecules
    exclusions: Exclusions
    coordinates: tuple[Coordinate, ...]
    positions: Floats | None = None
    barostat: float | None = None  # the pressure held, for NPT
    is_homogeneous: bool = True  # or else neither the closed-box correction nor the test of one phase holds

    @property
    def kt(self) -> float:
        return BOLTZMANN * self.temperature

    @property
    def ideal_pressure(self) -> float:
        return len(self.masses) * BOLTZMANN * self.temperature / self.box.volume

    @property
    def density(self) -> float:
        """Of all particles, in nm⁻³."""
        return len(self.masses) / self.box.volume

    def at_density(self, density: float) -> Self:
        return replace(self, box=Box(self.box.vectors * (self.density / density) ** (1 / 3)))

    @property
    def lists_every_pair_within_molecules(self) -> bool:
        """Whether the excluded partners, counted from both ends, are all the pairs within each molecule."""
        sizes = np.bincount(self.molecules.of_particle)
        return len(self.exclusions.partners) == int(sizes @ (sizes - 1))

    @property
    def is_for_standard_forms(self) -> bool:
        """Whether it must run beside a force field's own molecules, so that the best such form has to do."""
        return False

    @property
    def is_npt(self) -> bool:
        return self.barostat is not None

    @cached_property
    def coordinate(self) -> dict[str, Coordinate]:
        return {coordinate.name: coordinate for coordinate in self.coordinates}

    @cached_property
    def pairs(self) -> dict[str, PairDistance]:
        return {coordinate.name: coordinate for coordinate in self.coordinates if isinstance(coordinate, PairDistance)}

    @cached_property
    def bonded(self) -> dict[str, BondedCoordinate]:
        return {
            coordinate.name: coordinate for coordinate in self.coordinates if isinstance(coordinate, BondedCoordinate)
        }

    def is_nonbonded(self, name: str) -> bool:
        """Whether that coordinate is among neighbours, whoever they are."""
        return name in self.pairs or (name in self.coordinate and bool(self.coordinate[name].neighbour_range))

    @property
    def is_pairwise(self) -> bool:
        return not any(coordinate.neighbour_range for coordinate in self.coordinates)

    def rows(self, weights: Weights, sums: int) -> Any:
        """The sparse matrix that takes these sums over a frame: from all coordinates' sub-bins, then their bins."""
        of_sub_bins, of_bins = [], []
        for coordinate in self.coordinates:
            given = weights.get(coordinate.name)
            is_fine = given is not None and len(given) != coordinate.grid.size
            of_sub_bins.append(
                sparse.csr_array(given.T if given is not None and is_fine else (sums, coordinate.fine_grid.size))
            )
            of_bins.append(sparse.csr_array((sums, coordinate.grid.size) if given is None or is_fine else given.T))
        return sparse.hstack([*of_sub_bins, *of_bins], format="csr")


@dataclass(frozen=True, eq=False, kw_only=True)
class BeadModel(Model, tag="beads"):
    """Beads that feel only their interactions, and Coulomb's law if they are charged."""

    bead_types: tuple[str, ...]
    kinds: Ints  # each bead's index into bead_types
    species_names: tuple[str, ...]
    charges: Floats  # already divided by √(dielectric constant)
    excluded_bonds: int = 3  # beads this many bonds apart or fewer make no pair
    dielectric: float = 1.0  # with Coulomb's constant in it, in reduced units
    blueprints: tuple[Blueprint, ...] = ()  # of each species; earlier run folders have none
    solvation: Solvation | None = None
    timestep: float | None = None  # that it is meant for

    def blueprint(self, species: int) -> Blueprint:
        return self.blueprints[species] if self.blueprints else Blueprint()

    @property
    def peculiarities(self) -> list[str]:
        """What an engine needs for it, beside tables and one range of exclusions."""
        of_molecules = dict.fromkeys(name for blueprint in self.blueprints for name in blueprint.peculiarities)
        return [*of_molecules, *["a solvent"] * bool(self.solvation)]

    @property
    def is_rigid(self) -> bool:
        """In any part."""
        return any(blueprint.is_rigid for blueprint in self.blueprints)

    @property
    def is_for_standard_forms(self) -> bool:
        return bool(self.timestep or self.solvation)

    def of_all_molecules(self, pairs: str, values: str) -> tuple[Ints, Floats]:
        """Those two fields of the blueprints, for the whole box."""
        rows, numbers = [getattr(Blueprint(), pairs)], [getattr(Blueprint(), values)]
        for blueprint, beads in zip(self.blueprints, self.molecules.layouts, strict=False):
            rows.append(beads[:, getattr(blueprint, pairs)].reshape(-1, 2))
            numbers += [getattr(blueprint, values)] * len(beads)
        return np.vstack(rows), np.concatenate(numbers)

    @cached_property
    def constraints(self) -> tuple[Ints, Floats]:
        """Their beads and their lengths."""
        return self.of_all_molecules("constraints", "lengths")

    @cached_property
    def sites(self) -> list[Site]:
        species = zip(self.blueprints, self.molecules.layouts, strict=False)
        return [site.shifted(first) for one, beads in species for site in one.sites for first in beads[:, 0].tolist()]

    @cached_property
    def rigid_groups(self) -> Ints:
        """A number for each bead, which it shares with those that constraints or virtual sites tie it to."""
        built = [(site.particle, builder) for site in self.sites for builder in site.builders]
        ties = np.vstack([self.constraints[0], np.array(built, np.int64).reshape(-1, 2)])
        return Exclusions.within_bonds(len(self.masses), ties, 1).molecule

    @property
    def ideal_pressure(self) -> float:
        """A rigid group moves as one particle."""
        particles = int(self.rigid_groups.max()) + 1 if self.is_rigid else len(self.masses)
        return particles * self.kt / self.box.volume

    @property
    def has_coulomb(self) -> bool:
        """Molecules without pair potentials are alone: they feel their bonded terms and nothing else."""
        return bool(self.pairs) and bool(self.charges.any())

    def bonded_of(self, kind: Kind) -> list[BondedCoordinate]:
        return [coordinate for coordinate in self.bonded.values() if coordinate.kind == kind]

    def bonded_rows(self, kind: Kind) -> tuple[Ints, Ints]:
        """The beads of every bond, angle or dihedral, and each one's index into `bonded_of(kind)`."""
        rows = [coordinate.rows for coordinate in self.bonded_of(kind)]
        types = np.repeat(np.arange(len(rows)), [len(part) for part in rows])
        return np.vstack([np.zeros((0, BONDED[kind].particles), int), *rows]), types

    def terms_of(self, beads: Ints) -> list[tuple[tuple[int, ...], str]]:
        """The beads, counted from 0, and the name of each bonded term of the one molecule `beads`. Bonds are first."""
        return [
            (tuple(row), coordinate.name)
            for kind in BONDED
            for coordinate in self.bonded_of(kind)
            for row in (coordinate.rows[np.isin(coordinate.rows[:, 0], beads)] - beads[0]).tolist()
        ]

    def bead_labels(self) -> tuple[Ints, list[str], list[str]]:
        molecule = self.molecules.of_particle
        return (
            molecule,
            [self.bead_types[k] for k in self.kinds],
            [self.species_names[s] for s in self.molecules.species[molecule]],
        )

    def pair_kinds(self, pair: Coordinate) -> tuple[int, int]:
        a, b = sorted(int(self.kinds[members[0]]) for members in pair.members)
        return a, b


@dataclass(frozen=True, eq=False, kw_only=True)
class AtomisticModel(Model, tag="atoms"):
    """An OpenMM System, as XML. Interactions are added on top of its forces."""

    system: str
    pdb: str
    labels: dict[str, list[str]]  # names, elements, resnames and any types of the atoms; any SMILES of the molecules
    force_fields: tuple[str, ...] = ()  # the XML it was made from, if it was
    atom_types: tuple[str, ...] = ()
    known_types: tuple[str, ...] = ()
    small_molecules: bool = False  # no two atoms of one are more than three bonds apart
