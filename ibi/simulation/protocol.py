"""What is asked of a sampler, and what it answers."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.errors import SimulationError
from ibi.core.exclusions import Exclusions
from ibi.core.term import BONDED_SIZES, Kind, Term
from ibi.potentials.table import Table
from ibi.structure.finite_size import Molecules

PRESSURE, ENERGY = -2, -1  # the last two observables


@dataclass(frozen=True, eq=False)
class Configuration:
    positions: Floats
    box: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Particles at one state point, and the distributions to measure on them."""

    temperature: float
    box: Box
    masses: Floats
    molecules: Molecules
    exclusions: Exclusions
    terms: tuple[Term, ...]
    positions: Floats | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class BeadModel(Model):
    """Beads that feel one table for each term, and PME if they are charged."""

    bead_types: tuple[str, ...]
    kinds: Ints  # each bead's index into bead_types
    species_names: tuple[str, ...]
    charges: Floats  # already divided by √(dielectric constant)

    def terms_of(self, kind: Kind) -> list[Term]:
        return [term for term in self.terms if term.kind == kind]

    def bonded_rows(self, kind: Kind) -> tuple[Ints, Ints]:
        """The beads of every bond, angle or dihedral, and each one's index into `terms_of(kind)`."""
        rows = [np.column_stack(term.members) for term in self.terms_of(kind)]
        types = np.repeat(np.arange(len(rows)), [len(part) for part in rows])
        return np.vstack([np.zeros((0, BONDED_SIZES[kind]), int), *rows]), types

    def bead_labels(self) -> tuple[Ints, list[str], list[str]]:
        molecule = self.molecules.of_particle
        return (
            molecule,
            [self.bead_types[k] for k in self.kinds],
            [self.species_names[s] for s in self.molecules.species[molecule]],
        )

    def pair_kinds(self, term: Term) -> tuple[int, int]:
        a, b = sorted(int(self.kinds[members[0]]) for members in term.members)
        return a, b


@dataclass(frozen=True, eq=False, kw_only=True)
class AtomisticModel(Model):
    """An OpenMM System, as XML. Tables are added on top of its forces."""

    system: str
    pdb: str
    labels: dict[str, list[str]]  # names, elements and resnames
    force_fields: tuple[str, ...] = ()  # the XML it was made from, if it was
    atom_types: tuple[str, ...] = ()
    known_types: tuple[str, ...] = ()
    small_molecules: bool = False  # no two atoms of one are more than three bonds apart
    barostat: float | None = None  # the pressure held, for NPT


@dataclass(frozen=True)
class Dynamics:
    timestep: float
    friction: float
    equilibration: int  # steps, for each replica
    steps: int  # sampled steps, over all replicas
    stride: int  # steps between frames
    platform: str = "cpu"
    thermostat: bool = True  # while sampling


@dataclass(frozen=True, eq=False)
class Request:
    model: Model
    tables: Mapping[str, Table]
    dynamics: Dynamics
    seed: tuple[int, ...]
    starts: Sequence[Configuration | None]  # one for each replica
    projection: Any = None  # sparse (observables, sub-bins of all terms): sums to take over each frame
    pressure: bool = True
    keep_frames: bool = False


@dataclass(frozen=True, eq=False)
class Samples:
    """Block means are shaped (replicas, blocks, ...)."""

    counts: dict[str, Floats]  # per frame and bin, scaled to the model's volume
    observables: Floats  # the projection's rows, then pressure and energy
    covariance: Floats  # of the observables, from frame to frame
    frames: int
    volumes: Floats
    s_zero: Floats  # leave-one-out estimates of S(0), shaped (estimates, species, species)
    longest_wave: float = 0.0  # the largest eigenvalue of S on the box's longest waves
    mobility: float = float("inf")  # median squared displacement, in squared mean spacings
    closed_box: bool = True
    timestep: float = 0.0
    ends: list[Configuration] = field(default_factory=list)
    trajectories: list[list[Configuration]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class Sampler(Protocol):
    def sample(self, requests: Sequence[Request]) -> Iterator[tuple[int, Samples | SimulationError]]:
        """Run the requests side by side; yield each one's index and outcome as it ends."""
        ...


def sample_all(sampler: Sampler, requests: Sequence[Request]) -> list[Samples]:
    """The samples in the order of the requests; the first failure is raised."""
    outcomes = {}
    for index, outcome in sampler.sample(requests):
        if isinstance(outcome, SimulationError):
            raise outcome
        outcomes[index] = outcome
    return [outcomes[index] for index in range(len(requests))]
