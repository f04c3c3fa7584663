"""Atomistic Systems from force-field files and topologies."""

import io
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openmm
from openmm import app, unit

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.physics.force_fields.water_models import WATER_MODELS
from ibi.sampling.atoms import Atoms, blaming, box_of, in_nm
from ibi.system.force_field_text import EditableForceField, GromacsForceField
from ibi.system.particles import HYDROGEN_MASS_LIMIT, AtomisticModel

_DATA = Path(app.__file__).parent / "data"
_DRUDE = "is a Drude polarisable model, which needs its own integrator. Simulate it elsewhere, and give the trajectory."
_PERIODIC = {
    "nonbondedMethod": app.PME,
    "constraints": app.HBonds,
    "rigidWater": True,
    "removeCMMotion": False,
}


def water_force_field(name: str) -> str:
    """The XML of a built-in model, from OpenMM's own file."""
    root = ElementTree.parse(_DATA / WATER_MODELS[name][1]).getroot()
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
        shipped = (_DATA / Path(*path.parts[-depth:]) for depth in (2, 1))
        file = path if path.is_file() else next((candidate for candidate in shipped if candidate.is_file()), None)
        if file is None:
            raise InputError(f"{path} does not exist, here or among OpenMM's own force fields. Check the path.")
        if file.resolve() in texts:
            continue
        with blaming(file):
            root = ElementTree.parse(file).getroot()
        if root.find("DrudeForce") is not None:
            raise InputError(f"{file.name} {_DRUDE}")
        for include in root.findall("Include"):
            root.remove(include)
            waiting.append(file.parent / include.get("file", ""))
        texts[file.resolve()] = ElementTree.tostring(root, encoding="unicode")
    return list(texts.values())


@dataclass(frozen=True, eq=False)
class Built:
    """A System with its atoms. One made from force-field files or a GROMACS topology keeps those, and the types."""

    system: Any
    atoms: Atoms
    force_fields: tuple[str, ...] = ()
    atom_types: tuple[str, ...] = ()
    known_types: tuple[str, ...] = ()
    gromacs_text: str = ""

    @property
    def xml(self) -> str:
        return str(openmm.XmlSerializer.serialize(self.system))

    @property
    def masses(self) -> Floats:
        return np.array(
            [self.system.getParticleMass(i).value_in_unit(unit.dalton) for i in range(self.system.getNumParticles())]
        )

    @property
    def charges(self) -> Floats:
        for force in self.system.getForces():
            if isinstance(force, openmm.NonbondedForce):
                return np.array([force.getParticleParameters(i)[0]._value for i in range(force.getNumParticles())])
        return np.zeros(self.system.getNumParticles())

    def _constraints(self) -> list[list[int]]:
        return [self.system.getConstraintParameters(k)[:2] for k in range(self.system.getNumConstraints())]

    @property
    def bonds(self) -> Ints:
        """Bonds, constraints, and the ties of virtual sites."""
        system = self.system
        sites = [
            [i, system.getVirtualSite(i).getParticle(0)]
            for i in range(system.getNumParticles())
            if system.isVirtualSite(i)
        ]
        listed = [[a.index, b.index] for a, b in self.atoms.topology.bonds()]
        for force in system.getForces():
            if isinstance(force, openmm.HarmonicBondForce):
                listed += [force.getBondParameters(k)[:2] for k in range(force.getNumBonds())]
        return np.array(listed + self._constraints() + sites, dtype=np.int64).reshape(-1, 2)

    @property
    def molecule(self) -> Ints:
        return Exclusions.within_bonds(self.system.getNumParticles(), self.bonds, 1).molecule

    @property
    def has_free_hydrogens(self) -> bool:
        masses = self.masses
        light = set(np.flatnonzero((masses > 0) & (masses < HYDROGEN_MASS_LIMIT)).tolist())
        return bool(light - {i for pair in self._constraints() for i in pair})

    def labels(self) -> dict[str, list[str]]:
        atoms = list(self.atoms.topology.atoms())
        return {
            "names": [atom.name for atom in atoms],
            "elements": [atom.element.symbol if atom.element else "Dummy" for atom in atoms],
            "resnames": [atom.residue.name for atom in atoms],
        }

    def in_box(self, positions: Floats, box: Box) -> "Built":
        self.system.setDefaultPeriodicBoxVectors(*box.vectors.tolist())
        return replace(self, atoms=Atoms(self.atoms.topology, positions, box))

    @property
    def cutoff(self) -> float:
        periodic = [
            f for f in self.system.getForces() if hasattr(f, "getCutoffDistance") and f.usesPeriodicBoundaryConditions()
        ]
        return max((force.getCutoffDistance().value_in_unit(unit.nanometer) for force in periodic), default=0.0)


class _TypeRecorder:
    """A force generator that only notes the type of each atom."""

    types: tuple[str, ...] = ()

    def createForce(self, system: Any, data: Any, *_: Any) -> None:
        self.types = tuple(data.atomType[atom] for atom in data.atoms)


def from_force_fields(texts: Sequence[str], atoms: Atoms, cutoff: float, source: object) -> Built:
    assert atoms.box is not None
    with blaming(source):
        field, recorder = app.ForceField(*map(io.StringIO, texts)), _TypeRecorder()
        atoms.topology.setPeriodicBoxVectors([openmm.Vec3(*row) for row in atoms.box.vectors])
        modeller = app.Modeller(atoms.topology, [openmm.Vec3(*row) for row in atoms.positions] * unit.nanometer)
        if field.getUnmatchedResidues(modeller.topology):
            modeller.addExtraParticles(field)
        field.registerGenerator(recorder)
        system = field.createSystem(modeller.topology, nonbondedCutoff=cutoff * unit.nanometer, **_PERIODIC)
        whole = Atoms(modeller.topology, in_nm(modeller.positions), atoms.box)
        return Built(system, whole, tuple(texts), recorder.types, tuple(field._atomTypes))


class _GromacsTopFile(app.GromacsTopFile):
    """As grompp reads it. OpenMM defines FLEXIBLE, and then makes only the residues that it knows as water rigid."""

    def _processFile(self, file: str) -> None:
        if not getattr(self, "_has_begun", False):
            self._has_begun, self.lines = True, list[str]()
            self._defines.pop("FLEXIBLE", None)
        super()._processFile(file)

    def _processLine(self, line: str, file: str) -> None:
        """Keep the lines that count, as `GromacsForceField` wants them."""
        content = line.partition(";")[0].strip()
        if all(self._ifStack) and content and (content[0] not in "*#" or content.startswith(("#define", "#undef"))):
            self.lines.append(
                f"{content} ; {' '.join('/'.join(Path(file).parts[-2 if '.ff' in file else -1 :]).split())}"
            )
        super()._processLine(line, file)

    @property
    def atom_types(self) -> tuple[str, ...]:
        return tuple(atom[1] for name, count in self._molecules for atom in self._moleculeTypes[name].atoms * count)


def from_topology(path: Path, atoms: Atoms, cutoff: float, library: Path) -> Built:
    """A GROMACS or Amber topology, told apart by its content. `library` holds GROMACS's own force fields."""
    assert atoms.box is not None
    vectors = [openmm.Vec3(*row) for row in atoms.box.vectors] * unit.nanometer
    with blaming(path):
        amber = path.read_bytes().lstrip().startswith(b"%VERSION")
        reader = app.AmberPrmtopFile if amber else partial(_GromacsTopFile, includeDir=str(library))
        file = reader(str(path), periodicBoxVectors=vectors)
        system = file.createSystem(nonbondedCutoff=cutoff * unit.nanometer, **_PERIODIC)
    built = Built(system, replace(atoms, topology=file.topology))
    return _checked(
        built if amber else replace(built, atom_types=file.atom_types, gromacs_text="\n".join(file.lines)), path
    )


def rebuilt(model: AtomisticModel, field: EditableForceField) -> str:
    """The model's System as XML, with the parameters of `field`."""
    assert model.positions is not None
    atoms = Atoms(None, model.positions, model.box)
    cutoff = Built(openmm.XmlSerializer.deserialize(model.system), atoms).cutoff
    if not isinstance(field, GromacsForceField):
        atoms = replace(atoms, topology=app.PDBFile(io.StringIO(model.pdb)).topology)
        return from_force_fields([field.text], atoms, cutoff, "the changed force field").xml
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "changed.top")).write_text(field.text)
        return from_topology(path, atoms, cutoff, path.parent).xml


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
    return _checked(Built(system, replace(atoms, box=atoms.box or box_of(system.getDefaultPeriodicBoxVectors()))), path)


def _checked(built: Built, path: Path) -> Built:
    if any(isinstance(force, openmm.DrudeForce) for force in built.system.getForces()):
        raise InputError(f"{path.name} {_DRUDE}")
    if built.system.getNumParticles() != len(built.atoms.positions):
        raise InputError(
            f"{path} has {built.system.getNumParticles()} particles and its structure "
            f"{len(built.atoms.positions)}. Give files that match."
        )
    return built
