"""Atomistic Systems from force-field files and topologies."""

import io
import itertools
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openmm
from openmm import app, unit
from scipy.spatial.transform import Rotation

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.model.force_field_text import EditableForceField, GromacsForceField
from ibi.model.particles import HYDROGEN_MASS_LIMIT, AtomisticModel
from ibi.simulation.water_models import WATER_MODELS

_DATA = Path(app.__file__).parent / "data"
_PLACEHOLDER_BOX = 0.002  # in nm³: a PDB file without a box often states a cube of 1 Å
_DRUDE = "is a Drude polarisable model, which needs its own integrator. Simulate it elsewhere, and give the trajectory."
_PERIODIC = {
    "nonbondedMethod": app.PME,
    "constraints": app.HBonds,
    "rigidWater": True,
    "removeCMMotion": False,
}


@dataclass(frozen=True, eq=False)
class Atoms:
    """An OpenMM topology with positions in nm. A lone molecule has no box yet."""

    topology: Any
    positions: Floats
    box: Box | None

    def pdb_text(self) -> str:
        assert self.box is not None
        self.topology.setPeriodicBoxVectors([openmm.Vec3(*row) for row in self.box.vectors])
        text = io.StringIO()
        app.PDBFile.writeFile(self.topology, 10 * self.positions, text)
        return text.getvalue()


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """OpenMM reports a bad file with any exception it likes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"OpenMM cannot use {source}: {str(error).strip()[:400] or type(error).__name__}") from None


def _box(vectors: Any) -> Box | None:
    return (
        None
        if vectors is None
        else Box.of([list(row.value_in_unit(unit.nanometer)) for row in vectors]).as_openmm_wants()
    )


def _in_nm(positions: Any) -> Floats:
    return np.array(positions.value_in_unit(unit.nanometer), dtype=float)


def read_structure(path: Path) -> Atoms:
    """PDB and PDBx files bring a topology; Amber coordinates do not."""
    suffix = path.suffix.lower()
    with blaming(path):
        if suffix in (".inpcrd", ".rst7", ".rst", ".crd", ".ncrst"):
            coordinates = app.AmberInpcrdFile(str(path))
            return Atoms(None, _in_nm(coordinates.positions), _box(coordinates.boxVectors))
        file = (app.PDBxFile if suffix in (".cif", ".pdbx") else app.PDBFile)(str(path))
        box = _box(file.topology.getPeriodicBoxVectors())
        return Atoms(file.topology, _in_nm(file.positions), None if box and box.volume < _PLACEHOLDER_BOX else box)


def water_molecule() -> Atoms:
    topology = app.Topology()
    residue = topology.addResidue("HOH", topology.addChain())
    oxygen = topology.addAtom("O", app.element.oxygen, residue)
    for name in ("H1", "H2"):
        topology.addBond(oxygen, topology.addAtom(name, app.element.hydrogen, residue))
    return Atoms(topology, np.array([[0, 0, 0], [0.0757, 0.0586, 0], [-0.0757, 0.0586, 0]]), None)


def filled_box(molecule: Atoms, count: int, side: float) -> Atoms:
    """Copies turned at random, on a random choice of the sites of a close-packed lattice."""
    random, cells = np.random.default_rng(0), int(np.ceil((count / 4) ** (1 / 3)))
    corners = np.array(list(itertools.product(range(cells), repeat=3)))
    sites = (corners[:, None] + [[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]).reshape(-1, 3) * side / cells
    centred = molecule.positions - molecule.positions.mean(axis=0)
    turned = centred @ Rotation.from_quat(random.normal(size=(count, 4))).as_matrix()
    topology = app.Topology()
    chain = topology.addChain()
    for _ in range(count):
        residues = {residue: topology.addResidue(residue.name, chain) for residue in molecule.topology.residues()}
        atoms = {
            atom: topology.addAtom(atom.name, atom.element, residues[atom.residue])
            for atom in molecule.topology.atoms()
        }
        for a, b in molecule.topology.bonds():
            topology.addBond(atoms[a], atoms[b])
    return Atoms(topology, (turned + random.permutation(sites)[:count, None]).reshape(-1, 3), Box.of(side))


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
        own = (_DATA / Path(*path.parts[-depth:]) for depth in (2, 1))
        found = path if path.is_file() else next((each for each in own if each.is_file()), None)
        if found is None:
            raise InputError(f"{path} does not exist, here or among OpenMM's own force fields. Check the path.")
        if found.resolve() in texts:
            continue
        with blaming(found):
            root = ElementTree.parse(found).getroot()
        if root.find("DrudeForce") is not None:
            raise InputError(f"{found.name} {_DRUDE}")
        for include in root.findall("Include"):
            root.remove(include)
            waiting.append(found.parent / include.get("file", ""))
        texts[found.resolve()] = ElementTree.tostring(root, encoding="unicode")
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
        whole = Atoms(modeller.topology, _in_nm(modeller.positions), atoms.box)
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
    return _checked(Built(system, replace(atoms, box=atoms.box or _box(system.getDefaultPeriodicBoxVectors()))), path)


def _checked(built: Built, path: Path) -> Built:
    if any(isinstance(force, openmm.DrudeForce) for force in built.system.getForces()):
        raise InputError(f"{path.name} {_DRUDE}")
    if built.system.getNumParticles() != len(built.atoms.positions):
        raise InputError(
            f"{path} has {built.system.getNumParticles()} particles and its structure "
            f"{len(built.atoms.positions)}. Give files that match."
        )
    return built
