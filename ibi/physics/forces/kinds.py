"""Where forces come from."""

from pydantic import Field

from ibi.inputs.fields import File, Name
from ibi.inputs.sources import FrameSource
from ibi.physics.mapping.schema import MappedMolecule, UnitSystem
from ibi.protocols.problem import DeclaredObservable


class ForceSource(FrameSource):
    """Frames with forces. A path is short for `{trajectory: ...}`."""

    trajectory: File
    """A LAMMPS dump with `fx fy fz`; a TRR, NetCDF, H5MD or ASE file; or an extended XYZ."""
    topology: File | None = None
    """Names its particles, if it does not. Types numbered from 1 are the recipe's `beads` in order."""
    units: UnitSystem | None = None
    """LAMMPS's name for its units, where the file does not say. Default, for a reduced recipe: `lj`."""
    molecules: dict[Name, MappedMolecule] = Field(default_factory=dict)
    """For a trajectory of atoms: how they make the beads, as in a mapping for `ibi map`."""


class Forces(ForceSource, DeclaredObservable):
    """Frames with forces, for force matching: `Forces("beads.dump", units="real")`. Its options are a recipe's."""

    positional = ("trajectory",)
