"""Atomistic Systems from OpenMM's own files: force fields, and serialised Systems."""

import io
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import openmm
from openmm import app, unit

from ibi.core.errors import InputError
from ibi.formats import account
from ibi.physics.force_fields.built import DRUDE, PERIODIC, Built
from ibi.physics.force_fields.topologies import from_topology
from ibi.physics.force_fields.water_models import WATER_MODELS, openmm_data, openmms_own
from ibi.sampling.atoms import Atoms, blaming, box_of, in_nm
from ibi.system.force_field_text import EditableForceField, GromacsForceField
from ibi.system.particles import AtomisticModel


def water_force_field(name: str) -> str:
    """The XML of a built-in model, from OpenMM's own file."""
    root = ElementTree.parse(openmm_data() / WATER_MODELS[name][1]).getroot()
    # CHARMM's files keep Lennard-Jones in a custom force, which is several times slower and here no different.
    if (separate := root.find("LennardJonesForce")) is not None:
        root.remove(separate)
        for atom in separate.findall("Atom"):
            for twin in root.findall(f"NonbondedForce/Atom[@type='{atom.get('type')}']"):
                twin.attrib |= {key: atom.attrib[key] for key in ("sigma", "epsilon")}
    return ElementTree.tostring(root, encoding="unicode")


def force_field_texts(paths: Sequence[Path]) -> list[str]:
    """Users' files, or OpenMM's own as in amber14/tip3p.xml; then what they include, so that no text names a file."""
    waiting, texts = list(paths), dict[Path, str]()
    for path in waiting:
        file = path if path.is_file() else openmms_own(path)
        if file is None:
            raise InputError(f"{path} does not exist, here or among OpenMM's own force fields. Check the path.")
        if file.resolve() in texts:
            continue
        if file != path:
            account.record(path, f"OpenMM's own {file.relative_to(openmm_data()).as_posix()}")
        with blaming(file):
            root = ElementTree.parse(file).getroot()
        if root.find("DrudeForce") is not None:
            raise InputError(f"{file.name} {DRUDE}")
        for include in root.findall("Include"):
            root.remove(include)
            waiting.append(file.parent / include.get("file", ""))
        texts[file.resolve()] = ElementTree.tostring(root, encoding="unicode")
    return list(texts.values())


class _TypeRecorder:
    """A force generator that only notes the type of each atom."""

    types: tuple[str, ...] = ()

    def createForce(self, system: Any, data: Any, *_: Any) -> None:
        self.types = tuple(data.atomType[atom] for atom in data.atoms)


def from_force_fields(
    texts: Sequence[str], atoms: Atoms, cutoff: float, source: object, switch_width: float = 0.0
) -> Built:
    assert atoms.box is not None
    with blaming(source):
        field, recorder = app.ForceField(*map(io.StringIO, texts)), _TypeRecorder()
        atoms.topology.setPeriodicBoxVectors([openmm.Vec3(*row) for row in atoms.box.vectors])
        modeller = app.Modeller(atoms.topology, [openmm.Vec3(*row) for row in atoms.positions] * unit.nanometer)
        if field.getUnmatchedResidues(modeller.topology):
            modeller.addExtraParticles(field)
        field.registerGenerator(recorder)
        ranges = {"nonbondedCutoff": cutoff, "switchDistance": cutoff - switch_width if switch_width else None}
        system = field.createSystem(modeller.topology, **ranges, **PERIODIC)
        whole = Atoms(modeller.topology, in_nm(modeller.positions), atoms.box)
        return Built(system, whole, tuple(texts), recorder.types, tuple(field._atomTypes))


def rebuilt(model: AtomisticModel, field: EditableForceField) -> str:
    """The model's System as XML, with the parameters of `field`."""
    assert model.positions is not None
    atoms = Atoms(None, model.positions, model.box)
    before = Built(openmm.XmlSerializer.deserialize(model.system), atoms)
    if not isinstance(field, GromacsForceField):
        atoms = replace(atoms, topology=app.PDBFile(io.StringIO(model.pdb)).topology)
        return from_force_fields([field.text], atoms, before.cutoff, "the changed force field", before.switch_width).xml
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "changed.top")).write_text(field.text)
        return from_topology(path, atoms, before.cutoff).xml


def from_system(path: Path, atoms: Atoms) -> Built:
    """A serialised System, without its own thermostat and barostat."""
    text = path.read_text(errors="replace")
    with blaming(path):
        if any(force.get("type") == "PythonForce" for force in ElementTree.fromstring(text).iter("Force")):
            raise InputError(
                f"{path} holds a PythonForce, which is stored as a pickle and is not loaded. Give a trajectory of it."
            )
        system = openmm.XmlSerializer.deserialize(text)
    if not isinstance(system, openmm.System) or atoms.topology is None:
        raise InputError(
            f"{path} must be a serialised System, with a PDB file as its structure. A force field goes under "
            "forcefield."
        )
    for index in reversed(range(system.getNumForces())):
        if any(word in type(system.getForce(index)).__name__ for word in ("Barostat", "Thermostat", "CMMotion")):
            system.removeForce(index)
    return Built(system, replace(atoms, box=atoms.box or box_of(system.getDefaultPeriodicBoxVectors()))).checked(path)
