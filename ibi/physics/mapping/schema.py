"""The mapping file of `ibi map`. Each key's docstring is its entry in the reference."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field
from pydantic_core import PydanticKnownError

from ibi.inputs.fields import Count, File, Length, Mass, Name, RepeatedNames, Temperature, Time
from ibi.inputs.schema import Schema
from ibi.physics.diffusion.kinds import FrictionKind
from ibi.physics.interfaces.kinds import KnownTension
from ibi.physics.many_body.kinds import CountShape, TripletShape
from ibi.physics.temperature.fluctuations import EnergySource
from ibi.system.beads import Solvent


def _only_a_path(value: Any) -> Any:
    if not isinstance(value, str):
        raise PydanticKnownError("string_type")  # so that the error of the other form is the one shown
    return value


def _only_a_bnd(value: Any) -> Any:
    return _only_a_path(value if str(value).lower().endswith(".bnd") else None)


def _as_a_list(value: Any) -> Any:
    return value.replace(",", " ").split() if isinstance(value, str) and "[" not in value else value


UnitSystem = Literal["real", "metal", "lj", "nano", "micro", "cgs", "si", "electron"]
BeadFile = Annotated[File, BeforeValidator(_only_a_path)]
BondFile = Annotated[File, BeforeValidator(_only_a_bnd)]


class MappedBead(Schema):
    """One bead of a molecule. A list is short for `{atoms: [...]}`."""

    atoms: Annotated[
        list[str],
        BeforeValidator(lambda v: v if isinstance(v, list) else str(v).replace(",", " ").split()),
        Field(min_length=1),
    ]
    """Atom names, numbers within the molecule (from 1), ranges like `1-7`, VOTCA's `1:SOL:OW`, or `all`."""
    type: Name | None = None
    """The bead type. Default: the bead's name."""
    weights: list[Annotated[float, Field(ge=0)]] | None = None
    """One for each atom, in place of `centre`."""
    mass: Mass | None = None
    """Default: that of its atoms, with a shared atom's split between its beads. With a `solvent`, its type's."""
    charge: float = 0.0
    """Passed on to the recipe."""
    repeat: Count = 1
    """For a chain: this many such beads in a row, each on the atoms after the last one's. If the bead is `M`, they
    are named `M.1`, `M.2` and so on. They must fit into the molecule."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"atoms": value}


class MappedMolecule(Schema):
    """One kind of molecule."""

    select: str | None = None
    """An MDAnalysis selection of these molecules. Default: the residues with this molecule's name, or everything if
    it is the only one."""
    atoms_per_molecule: Count | None = None
    """For a topology that does not mark molecules: cut the selection into runs of this many atoms."""
    beads: Annotated[dict[Name, MappedBead], Field(min_length=1)] | BeadFile
    """The beads, by name. Or a `.map` of Backward or PyCGTOOL; or a GROMACS `.ndx` with a group for each, whose atoms
    are numbered within the molecule."""
    types: Annotated[dict[Name, Name] | RepeatedNames, BeforeValidator(_as_a_list)] = Field(default_factory=dict)
    """The beads' types, in place of their own: by bead, one for each in turn, or one for all."""
    charges: dict[Name, float] = Field(default_factory=dict)
    """Likewise their charges, by bead."""
    bonds: dict[Name, list[tuple[Name, Name]] | Literal["chain"]] | Literal["auto"] | BondFile = Field(
        default_factory=dict
    )
    """For each bond type, its pairs of bead names; `chain` joins each bead to the next. Or `auto`: a type of its own
    for every two beads whose atoms are bonded. Or PyCGTOOL's `.bnd`, which also gives angles and dihedrals."""
    angles: dict[Name, list[tuple[Name, Name, Name]] | Literal["chain"]] | Literal["auto"] = Field(default_factory=dict)
    """For each angle type, its triples, or `chain`. Or `auto`: one for every two bonds that meet, but for triangles."""
    dihedrals: dict[Name, list[tuple[Name, Name, Name, Name]] | Literal["chain"]] | Literal["auto"] = Field(
        default_factory=dict
    )
    """For each dihedral type, its quadruples, or `chain`. Or `auto`, likewise."""


class Mapping(Schema):
    """The top level."""

    temperature: Temperature
    """That of the trajectory, for the recipe. In the units `lj`, a bare number under 20 is reduced."""
    molecules: Annotated[dict[Name, MappedMolecule], Field(min_length=1)]
    """The kinds of molecule. Atoms in none of them are left out."""
    pairs: bool | None = None
    """Whether to measure g(r). Without it the recipe fits bonded terms alone. Default: yes, but for a lone molecule
    or with a `solvent`."""
    forms: bool = False
    """Have the recipe fit harmonic and periodic forms in place of bonded tables."""
    timestep: Time | None = None
    """The step that the model is for, like `20 fs`. Its constraints, virtual sites and forms are chosen to run at that,
    and so are the angles and dihedrals that a molecule does not list."""
    solvent: Solvent | None = None
    """The force field's solvent that the model is for. The bonded terms are fitted in it."""
    centre: Literal["mass", "geometry"] = "mass"
    """Where a bead lies among its atoms."""
    triplets: dict[Name, TripletShape] = Field(default_factory=dict)
    """Three-body terms to measure targets for, like `W-W-W: {neighbours: 0.35 nm}`."""
    local_densities: dict[Name, CountShape] = Field(default_factory=dict)
    """Likewise local densities, like `W-W: {inner: 0.3 nm, outer: 0.4 nm}`."""
    exclusions: Annotated[int, Field(ge=0)] = 3
    """Beads this many bonds apart or fewer are left out of g(r). With a `solvent` the default is 1, and beads that the
    molecule holds nearer than their σ are left out too."""
    units: UnitSystem | None = None
    """LAMMPS's name for the units of a trajectory that does not state them. Default: `real`; `lj` with
    `--unit nm`; `metal` for extended XYZ."""
    energies: EnergySource | None = None
    """Each frame's energy. Its fluctuations give the targets at a tenth more temperature too, and the recipe then fits
    the potentials' dependence on that."""
    diffusion: FrictionKind | Literal[False] = "langevin"
    """The friction that the recipe fits to a bulk liquid's self-diffusion, where the frames show one. `false` asks for
    none."""
    frame_interval: Time | None = None
    """For the diffusion: the time between the file's frames, if it does not give that."""
    tension: KnownTension | None = None
    """Of a slab or a bilayer, for the recipe. Default: 0 for a bilayer whose area changes, and else none."""
    cutoff: Length | None = None
    """For the recipe. Default: three times the largest first-peak distance, within the targets' range."""
    r_max: Length | None = None
    """Range of g(r). Default: as for `ibi rdf`."""
    dr: Length | None = None
    """Its bin width."""
