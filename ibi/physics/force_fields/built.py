"""An atomistic System with its atoms, whatever it was made from."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app, unit

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.formats.topologies.atom_table import AtomTable
from ibi.formats.topologies.elements import VIRTUAL
from ibi.sampling.atoms import Atoms
from ibi.system.particles import HYDROGEN_MASS_LIMIT

DRUDE = "is a Drude polarisable model, which needs its own integrator. Simulate it elsewhere, and give the trajectory."
PERIODIC = {"nonbondedMethod": app.PME, "constraints": app.HBonds, "rigidWater": True, "removeCMMotion": False}


@dataclass(frozen=True, eq=False)
class Built:
    """A System with its atoms. One made from force-field files or a GROMACS topology keeps those, and the types."""

    system: Any
    atoms: Atoms
    force_fields: tuple[str, ...] = ()
    atom_types: tuple[str, ...] = ()
    known_types: tuple[str, ...] = ()
    gromacs_text: str = ""
    table: AtomTable | None = None  # where its file says more of the atoms than OpenMM keeps
    remarks: tuple[str, ...] = ()  # on how its file was read
    smiles: tuple[str, ...] = ()  # of each molecule, with its atoms numbered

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

    def missing_angles(self) -> list[tuple[int, int, int]]:
        """Between two bonds of an atom whose other angles have terms. Nothing keeps their ends apart."""
        held = {frozenset(pair) for pair in self.bonds.tolist()}
        stated = set()
        for force in self.system.getForces():
            if isinstance(force, openmm.HarmonicAngleForce | openmm.CustomAngleForce):
                rows = (force.getAngleParameters(k)[:3] for k in range(force.getNumAngles()))
                stated |= {(min(first, last), centre, max(first, last)) for first, centre, last in rows}
        neighbours: dict[int, set[int]] = {centre: set() for _, centre, _ in stated}
        for first, second in self.atoms.topology.bonds():
            for centre, other in ((first.index, second.index), (second.index, first.index)):
                if centre in neighbours and not self.system.isVirtualSite(other):
                    neighbours[centre].add(other)
        return [
            (first, centre, last)
            for centre in sorted(neighbours)
            for first, last in itertools.combinations(sorted(neighbours[centre]), 2)
            if (first, centre, last) not in stated and frozenset((first, last)) not in held
        ]

    def atom_table(self, source: str) -> AtomTable:
        if self.table:
            return self.table
        topology, system = self.atoms.topology, self.system
        atoms = list(topology.atoms())
        return AtomTable(
            source=source,
            names=[atom.name for atom in atoms],
            residue=np.array([atom.residue.index for atom in atoms]),
            resnames=[residue.name for residue in topology.residues()],
            bonds=np.array([[a.index, b.index] for a, b in topology.bonds()], np.int64).reshape(-1, 2),
            types=self.atom_types or None,
            masses=self.masses,
            charges=self.charges,
            stated_elements=[
                atom.element.symbol if atom.element else VIRTUAL * system.isVirtualSite(atom.index) for atom in atoms
            ],
        )

    def labels(self) -> dict[str, list[str]]:
        table = self.atom_table("the model")
        assert table.resnames is not None
        resnames = [table.resnames[residue] for residue in table.residue]
        labels = {"names": list(table.names), "elements": table.elements, "resnames": resnames}
        optional = {"types": list(table.types or ()), "smiles": list(self.smiles)}
        return labels | {key: values for key, values in optional.items() if values}

    def checked(self, path: Path) -> "Built":
        system = self.system
        if any(isinstance(force, openmm.DrudeForce) for force in system.getForces()):
            raise InputError(f"{path.name} {DRUDE}")
        if system.getNumParticles() != len(self.atoms.positions):
            raise InputError(
                f"{path} has {system.getNumParticles()} particles and its structure {len(self.atoms.positions)}. "
                "Give files that match."
            )
        return self

    def in_box(self, positions: Floats, box: Box) -> "Built":
        self.system.setDefaultPeriodicBoxVectors(*box.vectors.tolist())
        return replace(self, atoms=Atoms(self.atoms.topology, positions, box))

    @property
    def switch_width(self) -> float:
        """Over which Lennard-Jones fades before the cutoff."""
        for force in self.system.getForces():
            if isinstance(force, openmm.NonbondedForce) and force.getUseSwitchingFunction():
                return self.cutoff - float(force.getSwitchingDistance().value_in_unit(unit.nanometer))
        return 0.0

    @property
    def cutoff(self) -> float:
        periodic = [
            f for f in self.system.getForces() if hasattr(f, "getCutoffDistance") and f.usesPeriodicBoundaryConditions()
        ]
        return max((force.getCutoffDistance().value_in_unit(unit.nanometer) for force in periodic), default=0.0)
