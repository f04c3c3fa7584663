"""A system of beads, as its user states it."""

import itertools
from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, model_validator

from ibi.core.errors import InputError
from ibi.inputs.fields import Count, File, Length, Mass, Name, Positive, RepeatedNames, UncertainDensity
from ibi.inputs.schema import Schema
from ibi.inputs.sources import MeasuredLength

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
    radius_of_gyration: MeasuredLength | None = None
    """√⟨Rg²⟩ to show beside the model's, as `ibi map` writes it. It is not fitted, but a miss is warned of."""
    end_to_end: MeasuredLength | None = None
    """Likewise √⟨R²⟩, from the first bead to the last."""

    @model_validator(mode="after")
    def _one_source(self) -> "Molecule":
        if bool(self.beads) == bool(self.file) or (self.file and (self.bonds or self.angles or self.dihedrals)):
            raise InputError("give either beads with their terms, like beads: 50*[M], or a file that has both.")
        return self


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
