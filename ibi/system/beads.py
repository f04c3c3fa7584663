"""A system of beads, as its user states it."""

import itertools
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, model_validator

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.inputs.fields import Count, File, Length, Mass, Name, Positive, RepeatedNames, Time, UncertainDensity
from ibi.inputs.schema import Schema
from ibi.inputs.sources import MeasuredLength
from ibi.system.virtual_sites import CONSTRUCTIONS, Construction, Site

if TYPE_CHECKING:
    from ibi.formats.trajectories.trajectory import Trajectory


class System(Schema):
    """What a state's box holds."""


class Bead(Schema):
    """A bead type."""

    mass: Mass
    """A bare number is in dalton."""
    count: Count | None = None
    """Free beads of this type in the box. Default, for a single type: enough for the cutoff."""
    fraction: Positive | None = None
    """In a mixture, in place of `count`: their mole fraction."""
    charge: float = 0.0
    """In elementary charges; summed by Ewald's method beside the tables. With `composition`, that of the reference."""
    diameter: Length | None = None
    """Of a protein or colloid: its core, which small-angle data cannot see. With `composition`, that of the atom in
    the reference."""


class VirtualSite(Schema):
    """A bead without mass, which is placed from others of its molecule."""

    bead: Count
    """Its number."""
    of: Annotated[list[Count], Field(min_length=1)]
    """The beads that it is built from."""
    construction: Construction = "linear"
    """A weighted mean of those; or one of GROMACS's others."""
    parameters: list[float] = Field(default_factory=list)
    """For `linear`, a weight for each; by default they are equal. Otherwise as in an `.itp`, in nm and degrees."""

    @model_validator(mode="after")
    def _is_complete(self) -> "VirtualSite":
        if self.construction != "linear":
            builders, parameters, _ = CONSTRUCTIONS[self.construction]
            if (len(self.of), len(self.parameters)) != (builders, parameters):
                raise InputError(f"a {self.construction} needs {builders} beads and {parameters} parameters.")
        elif self.parameters and (len(self.parameters) != len(self.of) or abs(sum(self.parameters)) < 1e-9):
            raise InputError("needs a weight for each bead that it is built from, and they cannot add up to 0.")
        return self

    def as_site(self) -> Site:
        """With its beads counted from 0."""
        parameters = tuple(self.parameters or [1.0] * len(self.of))
        return Site(self.bead, tuple(self.of), self.construction, parameters).shifted(-1)


class Solvent(Schema):
    """A force field's own solvent. Its Lennard-Jones terms and its reaction field act on all beads, and are held."""

    files: Annotated[list[File], Field(min_length=1, max_length=limits.SOLVENT_FILES)]
    """GROMACS files with the bead types and the solvent's moleculetype, in the order that a topology includes them."""
    molecule: Name = "W"
    """That moleculetype."""
    cutoff: Annotated[Length, Field(le=3.0)] = 1.1
    """Of both kinds of force, with their potentials shifted to zero there. Martini's."""
    dielectric: Positive = 15.0
    """Relative permittivity within the cutoff; beyond, it is infinite. Martini's."""


class Molecule(Schema):
    """A kind of molecule. Its beads are numbered from 1."""

    beads: RepeatedNames = Field(default_factory=list)
    """The type of each bead. Repeats may be written `50*[M]`, `[A, 48*M, A]` or `10*[A, B] + 5*[C]`."""
    file: File | None = None
    """In place of `beads` and the terms: a GROMACS `.itp` or `.top`, or a LAMMPS data file."""
    name: str | None = None
    """Which of the file's molecules, if it has several: a moleculetype, or a LAMMPS molecule ID."""
    count: Count | None = None
    """Molecules in the box."""
    fraction: Positive | None = None
    """In place of `count`: their mole fraction."""
    bonds: dict[Name, list[tuple[Count, Count]] | Literal["chain"]] = Field(default_factory=dict)
    """For each bond type, its pairs of beads; `chain` joins each bead to the next."""
    angles: dict[Name, list[tuple[Count, Count, Count]] | Literal["chain"]] = Field(default_factory=dict)
    """For each angle type, its triples, or `chain`."""
    dihedrals: dict[Name, list[tuple[Count, Count, Count, Count]] | Literal["chain"]] = Field(default_factory=dict)
    """For each dihedral type, its quadruples, or `chain`."""
    constraints: list[tuple[Count, Count, Length]] = Field(default_factory=list)
    """Two beads and the length that they are held at, like `[1, 2, 0.29 nm]`. It is a bond for `exclusions`."""
    virtual_sites: list[VirtualSite] = Field(default_factory=list)
    """For `exclusions`, each counts as bonded to those that it is built from."""
    listed_pairs: list[tuple[Count, Count, float, float]] = Field(default_factory=list)
    """GROMACS's `[ pairs ]`: two beads, σ in nm and ε in kJ/mol. They feel that and their charges, beside all else."""
    excluded_pairs: list[tuple[Count, Count]] | None = None
    """In place of `exclusions`: all of its pairs that are left out of pair forces and of g(r)."""
    names: list[Name] = Field(default_factory=list)
    """Of each bead, for exports. Default: its type."""
    masses: list[Annotated[float, Field(ge=0, lt=1e15)]] = Field(default_factory=list)
    """Of each bead, in dalton. Default: its type's. A virtual site has none."""
    charges: list[float] = Field(default_factory=list)
    """Of each bead, in a recipe without `pairs`. Default: its type's."""
    conformations: File | None = None
    """A trajectory of one such molecule, as `ibi map` writes it. New boxes start from its first 2,000 frames, and the
    distances between all beads are compared with theirs."""
    radius_of_gyration: MeasuredLength | None = None
    """√⟨Rg²⟩ to show beside the model's, as `ibi map` writes it. It is not fitted, but a miss is warned of."""
    end_to_end: MeasuredLength | None = None
    """Likewise √⟨R²⟩, from the first bead to the last."""

    @model_validator(mode="after")
    def _one_source(self) -> "Molecule":
        has_terms = self.bonds or self.angles or self.dihedrals or self.constraints or self.virtual_sites
        if bool(self.beads) == bool(self.file) or (self.file and (has_terms or self.listed_pairs)):
            raise InputError("give either beads with their terms, like beads: 50*[M], or a file that has both.")
        return self

    def bead_masses(self, types: Mapping[str, Bead]) -> list[float]:
        """Of each bead."""
        masses, sites = self.masses or [types[name].mass for name in self.beads], {s.bead for s in self.virtual_sites}
        return [0.0 if number in sites else mass for number, mass in enumerate(masses, 1)]


class Beads(System):
    """Beads that feel only a problem's interactions: `Beads({"W": {"mass": 18}}, density=33.4)`.

    Without a density or a structure, each molecule is fitted alone.
    """

    positional = ("types",)

    types: Annotated[dict[Name, Bead], Field(min_length=1)]
    """The bead types."""
    density: UncertainDensity | None = None
    """Beads per nm³, or a quantity like '0.997 g/cm^3'. As `{"value": ..., "error": ...}`, it is inferred."""
    molecules: dict[Name, Molecule] = Field(default_factory=dict)
    """The kinds of molecule."""
    structure: File | None = None
    """In place of `density`: a GRO, PDB or other file with a box."""
    counts: dict[Name, Annotated[int, Field(ge=0)]] = Field(default_factory=dict)
    """The number of each free bead or molecule, in place of its own `count`."""
    exclusions: Annotated[int, Field(ge=0)] = 3
    """Beads this many bonds apart or fewer are left out of pair forces and of g(r)."""
    dielectric: Positive = 1.0
    """Relative permittivity between charges."""
    timestep: Time | None = None
    """The step that the model is for. It is sampled at that, and is tested there before it is delivered."""
    solvent: Solvent | None = None
    """For molecules without pair potentials: what they are fitted in. Its `molecule` is among the system's."""

    @property
    def ewald_charges(self) -> list[float]:
        """Of each type."""
        return [bead.charge for bead in self.types.values()]

    def labellings(self, structure: "Trajectory") -> list[Any]:
        """The ways in which that file's atoms might be named as its types."""
        return structure.labels()


def readings_of(name: str, size: int, beads: Collection[str]) -> list[tuple[str, ...]]:
    """Each way to read a name as that many bead types joined by dashes. A bead's own name may hold one."""
    dashes = [k for k, letter in enumerate(name) if letter == "-"]
    splits = (
        tuple(name[start + 1 : stop] for start, stop in itertools.pairwise([-1, *cuts, len(name)]))
        for cuts in itertools.combinations(dashes, size - 1)
    )
    return [parts for parts in splits if set(parts) <= set(beads)]
