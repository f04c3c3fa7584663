"""Where an atomistic model comes from."""

import os
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from ibi.core import limits
from ibi.core.errors import InputError, suggestion
from ibi.inputs.fields import Count, File, Name, Positive
from ibi.inputs.schema import Schema, context_of
from ibi.inputs.sources import CurveSource, Selection
from ibi.physics.external.sources import AseSource, LammpsSource
from ibi.physics.force_fields.water_models import WATER_MODELS, openmm_data, openmms_own, water_key

LONE_MOLECULE = "MOL"  # the name of a SMILES that was given none


def _force_field_files(value: Any, info: Any) -> list[Any]:
    """A name that is no file of the user's must be exactly one of OpenMM's, and not just end like one."""
    names = value if isinstance(value, list) else [value]
    for name in (name for name in names if isinstance(name, str) and not name.startswith("..")):
        path = context_of(info).folder.absolute() / name
        is_shipped = os.path.isfile(openmm_data() / name)
        if not (os.path.isabs(name) or os.path.isfile(path) or is_shipped) and openmms_own(path):
            raise InputError(f"{name} does not exist, here or among OpenMM's own force fields. Check the path.")
    return names


def _named_smiles(value: Any) -> Any:
    if isinstance(value, list) or (isinstance(value, dict) and any(isinstance(text, list) for text in value.values())):
        raise InputError("is one SMILES, or a name for each like {water: O}. Put one that has brackets in quotes.")
    return {LONE_MOLECULE: value} if isinstance(value, str) else value


Smiles = Annotated[
    dict[Name, Annotated[str, Field(min_length=1, max_length=limits.SMILES_LETTERS)]],
    BeforeValidator(_named_smiles),
    Field(min_length=1, max_length=limits.SMILES_SPECIES),
]


class ModelSource(Schema):
    """A model: one of `water`, `smiles`, `forcefield`, `topology`, `system`, `lammps`, `ase`, `trajectory`, `curve` and
    `run`.

    A name is short for `{water: ...}`.
    """

    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """What the report calls it. Default: from its file."""
    water: str | None = None
    """TIP3P, SPC/E, TIP4P-Ew, TIP4P/2005, OPC, OPC3, TIP3P-FB or TIP4P-FB."""
    smiles: Smiles | None = None
    """A molecule, like `CO`; or several by name, like `{dmso: "CS(C)=O", water: O}`. They get OpenFF Sage's parameters.
    A name is also the residue's. Needs the extra `smiles`."""
    fractions: dict[Name, Positive] | None = None
    """With several `smiles`: how many of each name, in proportion. Default, for two ions: what makes them neutral."""
    forcefield: Annotated[list[File], BeforeValidator(_force_field_files)] | None = None
    """OpenMM force-field XML files, yours or OpenMM's own, with a PDB `structure`."""
    topology: File | None = None
    """A GROMACS or Amber topology with its `structure`; or the topology of a `trajectory`."""
    system: File | None = None
    """A serialised OpenMM System, with a PDB `structure`."""
    lammps: LammpsSource | None = None
    """A potential for your own LAMMPS, with the recipe's `composition` or a `structure`."""
    ase: AseSource | None = None
    """Likewise an ASE calculator, like `my_model:make`."""
    structure: File | None = None
    """The box, which is scaled to the recipe's density; with `lammps` or `ase` it must have that. With `forcefield`, a
    lone molecule is copied to fill one."""
    count: Annotated[Count, Field(le=limits.MOLECULES)] | None = None
    """Molecules in a box that is built. Default: the fewest that hold the cutoff. With `lammps` or `ase`, atoms: 500,
    or 250 for a costly potential."""
    trajectory: File | None = None
    """A trajectory that already exists, from any engine."""
    start: Annotated[int, Field(ge=0)] = 0
    """The trajectory's first frame to use."""
    step: Count = 1
    """Use every n-th frame."""
    box: str | None = None
    """The box of a trajectory that has none, as for `ibi rdf --box`."""
    unit: str | None = None
    """The unit of length of a trajectory that states none."""
    curve: CurveSource | None = None
    """Its g(r) for the recipe's first pair."""
    curves: dict[Name, CurveSource] = Field(default_factory=dict)
    """Or its g(r) for each pair."""
    run: File | None = None
    """The folder of a derive or refine run. It is simulated afresh, at its own state point."""
    select: dict[Name, Selection] = Field(default_factory=dict)
    """For each pair, selections that replace the pair's own. In a `run` of beads, atoms are named by their type."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return {"water": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _one_source(self) -> "ModelSource":
        sources = (
            self.water,
            self.smiles,
            self.forcefield,
            self.system,
            self.lammps,
            self.ase,
            self.trajectory or self.topology,
            self.curve,
            self.curves,
            self.run,
        )
        if sum(map(bool, sources)) != 1:
            raise InputError(
                "give exactly one of water, smiles, forcefield, topology, system, lammps, ase, trajectory, curve, "
                "curves and run."
            )
        if self.water and water_key(self.water) not in WATER_MODELS:
            raise InputError(
                f"'{self.water}' is no built-in water model. "
                f"{suggestion(self.water, [name for name, _ in WATER_MODELS.values()])}"
            )
        if (self.forcefield or self.system or (self.topology and not self.trajectory)) and not self.structure:
            raise InputError("needs a structure: the file that holds its atoms' positions.")
        if self.fractions and set(self.fractions) != set(self.smiles or ()):
            raise InputError(f"fractions needs one number for each name under smiles: {', '.join(self.smiles or ())}.")
        return self

    @property
    def external(self) -> LammpsSource | AseSource | None:
        """Its potential, if that is another engine's."""
        return self.lammps or self.ase

    @property
    def label(self) -> str:
        if self.name or self.water:
            return self.name or WATER_MODELS[water_key(self.water or "")][0]
        if self.external:
            return self.external.label
        if self.smiles:
            return self.smiles[LONE_MOLECULE][:60] if list(self.smiles) == [LONE_MOLECULE] else "-".join(self.smiles)
        curves = [source.file for source in (self.curve, *self.curves.values()) if source]
        return next(
            path
            for path in (
                self.run,
                self.trajectory,
                self.system,
                self.topology,
                *(self.forcefield or ()),
                *curves,
            )
            if path
        ).stem
