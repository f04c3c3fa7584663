"""Where forces come from."""

from typing import Annotated, Any

from pydantic import Field

from ibi.inputs.fields import Count, File, Name
from ibi.inputs.schema import Schema
from ibi.physics.mapping.schema import MappedMolecule, UnitSystem
from ibi.protocols.problem import DeclaredObservable


class ForceSource(Schema):
    """Frames with forces. A path is short for `{trajectory: ...}`."""

    trajectory: File
    """A LAMMPS dump with `fx fy fz`; a TRR, NetCDF, H5MD or ASE file; or an extended XYZ."""
    topology: File | None = None
    """Names its particles, if it does not. Types numbered from 1 are the recipe's `beads` in order."""
    units: UnitSystem | None = None
    """LAMMPS's name for its units, where the file does not say. Default, for a reduced recipe: `lj`."""
    start: Annotated[int, Field(ge=0)] = 0
    """The first frame to use."""
    stop: Count | None = None
    """The first frame not to use."""
    step: Count = 1
    """Use every n-th frame."""
    molecules: dict[Name, MappedMolecule] = Field(default_factory=dict)
    """For a trajectory of atoms: how they make the beads, as in a mapping for `ibi map`."""

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict | list | cls) else {"trajectory": value}


class Forces(ForceSource, DeclaredObservable):
    """Frames with forces, for force matching: `Forces("beads.dump", units="real")`. Its options are a recipe's."""

    positional = ("trajectory",)
