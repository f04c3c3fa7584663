"""The mapping that `ibi map` is given, in whichever form, with its options written in."""

from pathlib import Path
from typing import Any

from ibi.core.errors import InputError
from ibi.core.units import BOLTZMANN
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.formats.yaml_file import Document, read_yaml
from ibi.inputs.schema import Context, validated
from ibi.physics.mapping.index_mapping import mapping_from_index
from ibi.physics.mapping.other_tools import mapping_from_files
from ibi.physics.mapping.schema import Mapping
from ibi.physics.mapping.whole_molecules import one_bead_each

_HOTTEST_REDUCED = 20  # a bare temperature above this is in kelvin
_OF_A_MOLECULE = ("types", "charges")


def read_mapping(path: Path | None, trajectory: Trajectory, overrides: dict[str, Any]) -> tuple[Mapping, Document]:
    document = _document(path, trajectory, overrides)
    mapping = validated(Mapping, document, Context(path.parent if path else Path()))
    return _in_kelvin(mapping, document, trajectory), document


def _document(path: Path | None, trajectory: Trajectory, overrides: dict[str, Any]) -> Document:
    if path and path.suffix.lower() not in (".ndx", ".map", ".bnd"):
        document = read_yaml(path)
    elif "temperature" not in overrides:
        raise InputError(
            f"{path or trajectory.path} does not give the trajectory's temperature. Add it, like --temperature 300."
        )
    elif path is None:
        document = Document(one_bead_each(trajectory.topology), str(trajectory.path))
        trajectory.notes.append("there is no mapping, so each molecule is one bead, at its centre of mass")
    elif path.suffix.lower() != ".ndx":
        document = Document(mapping_from_files(path, trajectory.topology), str(path))
    else:
        document = Document(mapping_from_index(path, trajectory.topology), str(path))
        trajectory.notes.append(
            "each bead is at its atoms' centre of geometry, with its bonds from theirs; for other centres or "
            f"terms, write a mapping with 'beads: {path.name}'"
        )
    if isinstance(document.data, dict):
        document.data.update({key: value for key, value in overrides.items() if key not in _OF_A_MOLECULE})
        _add_to_the_molecule(document, {key: overrides[key] for key in _OF_A_MOLECULE if key in overrides})
    return document


def _add_to_the_molecule(document: Document, keys: dict[str, Any]) -> None:
    molecules = document.data.get("molecules")
    if keys and isinstance(molecules, dict):
        if len(molecules) != 1:
            raise InputError(f"--{next(iter(keys))} is for one molecule. Give each its own, in a YAML mapping.")
        for molecule in filter(lambda molecule: isinstance(molecule, dict), molecules.values()):
            molecule.update(keys)


def _in_kelvin(mapping: Mapping, document: Document, trajectory: Trajectory) -> Mapping:
    """A bare temperature is in the trajectory's own units, which may be reduced."""
    is_bare = isinstance(document.data["temperature"], int | float) and mapping.temperature < _HOTTEST_REDUCED
    if is_bare and (mapping.units == "lj" or trajectory.is_reduced):
        kelvin = mapping.temperature / BOLTZMANN
        trajectory.notes.append(
            f"a reduced temperature of {mapping.temperature:g} is {kelvin:.5g} K, with ε as 1 kJ/mol"
        )
        return mapping.model_copy(update={"temperature": kelvin})
    if is_bare and mapping.units is None and not trajectory.states_length_unit:
        raise document.error(
            ("temperature",), f"may be reduced. If it is, add 'units: lj'; if not, write '{mapping.temperature:g} K'."
        )
    return mapping
