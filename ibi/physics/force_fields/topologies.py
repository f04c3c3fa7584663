"""Atomistic Systems from GROMACS and Amber topologies."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app, unit

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.formats import account
from ibi.formats.text import decode, read_bytes
from ibi.formats.topologies.atom_table import AtomTable
from ibi.formats.topologies.elements import VIRTUAL, symbol_of
from ibi.formats.topologies.gromacs import read_gromacs_topology
from ibi.formats.topologies.gromacs_atoms import atoms_of
from ibi.physics.force_fields.built import PERIODIC, Built
from ibi.physics.force_fields.gromacs_system import check_simulable, gromacs_system
from ibi.sampling.atoms import Atoms, blaming

_AMBER_FLAGS = account.Parts(
    used=(
        r"POINTERS|ATOM_NAME|CHARGE|ATOMIC_NUMBER|MASS|ATOM_TYPE_INDEX|NONBONDED_PARM_INDEX|RESIDUE_(?:LABEL|POINTER)"
        r"|(?:BOND|ANGLE)_(?:FORCE_CONSTANT|EQUIL_VALUE)|DIHEDRAL_(?:FORCE_CONSTANT|PERIODICITY|PHASE)|AMBER_ATOM_TYPE"
        r"|SC(?:EE|NB)_SCALE_FACTOR|LENNARD_JONES_(?:14_)?[AB]COEF|LENNARD_JONES_CCOEF|HBOND_[AB]COEF"
        r"|(?:BONDS|ANGLES|DIHEDRALS)_(?:INC|WITHOUT)_HYDROGEN|(?:NUMBER_EXCLUDED_ATOMS|EXCLUDED_ATOMS_LIST)"
        r"|(?:CHARMM_)?CMAP_\w+|CHARMM_(?:UREY_BRADLEY|NUM_IMPR|IMPROPER)\w*"
    ),
    # The box is the structure's, and the radii are for an implicit solvent.
    harmless=(
        r"C?TITLE|FORCE_FIELD_TYPE|SOLTY|HBCUT|TREE_CHAIN_CLASSIFICATION|JOIN_ARRAY|IROTAT|SOLVENT_POINTERS|IPOL"
        r"|ATOMS_PER_MOLECULE|BOX_DIMENSIONS|RADIUS_SET|RADII|SCREEN|RESIDUE_(?:NUMBER|CHAINID|ICODE)"
        r"|ATOM_(?:NUMBER|OCCUPANCY|BFACTOR|ELEMENT)"
    ),
)


def from_topology(path: Path, atoms: Atoms, cutoff: float) -> Built:
    """A GROMACS or Amber topology, told apart by its content."""
    text = decode(read_bytes(path, limits.DATA_FILE_BYTES), path)
    if text.lstrip().startswith("PSF"):
        raise InputError(
            f"{path} is a PSF, which holds no parameters. Give the model as OpenMM's forcefield files or as a "
            "serialised system, or give its trajectory."
        )
    is_amber = text.lstrip().startswith(("%VERSION", "%FLAG"))
    built = _from_amber(path, text, atoms, cutoff) if is_amber else _from_gromacs(path, atoms, cutoff)
    return built.checked(path)


def _from_gromacs(path: Path, atoms: Atoms, cutoff: float) -> Built:
    assert atoms.box is not None
    topology = read_gromacs_topology(path)
    check_simulable(topology, path)
    table = atoms_of(topology, topology.molecules, path)
    _check_size(len(table.names), atoms, path)
    with blaming(path):
        system = gromacs_system(topology, np.isin(table.elements, ("H", "D")).tolist(), cutoff, path)
        system.setDefaultPeriodicBoxVectors(*atoms.box.vectors.tolist())
    rule = topology.tables.defaults
    assert rule
    scaling = f"combination rule {rule.combination_rule}, listed 1-4 pairs only"
    unset = f"not defined: {account.listed(topology.undefined)}" if topology.undefined else ""
    return Built(
        system,
        replace(atoms, topology=_openmm_topology(table)),
        atom_types=tuple(table.types or ()),
        gromacs_text=topology.text,
        table=table,
        remarks=(scaling, unset, "state A, and not B" * topology.has_state_b),
    )


def _check_size(count: int, atoms: Atoms, path: Path) -> None:
    if count != len(atoms.positions):
        raise InputError(
            f"{path} has {count} particles and its structure {len(atoms.positions)}. Give files that match."
        )


def _openmm_topology(table: AtomTable) -> Any:
    topology = app.Topology()
    chain = topology.addChain()
    residues = [topology.addResidue(name, chain) for name in table.resnames or ()]
    symbols = app.Element._elements_by_symbol
    members = [
        topology.addAtom(name, symbols.get(element.upper()), residues[residue])
        for name, element, residue in zip(table.names, table.elements, table.residue, strict=True)
    ]
    for i, j in table.bonds.tolist():
        topology.addBond(members[i], members[j])
    return topology


def _from_amber(path: Path, text: str, atoms: Atoms, cutoff: float) -> Built:
    """Through OpenMM's reader, which passes over what it does not know."""
    assert atoms.box is not None
    flags = re.findall(r"^%FLAG +(\S+)", text, re.M)
    _AMBER_FLAGS.refuse_others(flags, path, "Simulate it in Amber, and give the trajectory.")
    vectors = [openmm.Vec3(*row) for row in atoms.box.vectors] * unit.nanometer
    with blaming(path):
        file = app.AmberPrmtopFile(str(path), periodicBoxVectors=vectors)
        # Rigid water has a bond between its hydrogens here, and any other must keep its angle.
        system = file.createSystem(nonbondedCutoff=cutoff * unit.nanometer, **PERIODIC | {"rigidWater": False})
        numbers = file._prmtop._raw_data.get("ATOMIC_NUMBER") or [0] * system.getNumParticles()
        types = tuple(file._prmtop.getAtomTypes())
    _check_size(system.getNumParticles(), atoms, path)
    _put_lone_pairs_behind(system)
    _unbind_sites(system)
    stated = [VIRTUAL if system.isVirtualSite(k) else symbol_of(int(number)) for k, number in enumerate(numbers)]
    built = Built(system, replace(atoms, topology=file.topology))
    for particle in np.flatnonzero(built.masses == 0).tolist():
        if not system.isVirtualSite(particle):
            raise InputError(
                f"{path}: particle {particle + 1} has no mass, and OpenMM places such extra points only in water. "
                "Simulate it in Amber, and give the trajectory."
            )
    return replace(built, table=replace(built.atom_table(str(path)), stated_elements=stated, types=types))


def _put_lone_pairs_behind(system: Any) -> None:
    """OpenMM's reader puts those of five-site water on the side of the hydrogens, and sander on the other."""
    for particle in filter(system.isVirtualSite, range(system.getNumParticles())):
        site = system.getVirtualSite(particle)
        if isinstance(site, openmm.OutOfPlaneSite):
            atoms = [site.getParticle(k) for k in range(3)]
            weights = -abs(site.getWeight12()), -abs(site.getWeight13()), site.getWeightCross()
            system.setVirtualSite(particle, openmm.OutOfPlaneSite(*atoms, *weights))


def _unbind_sites(system: Any) -> None:
    """The bond to an extra point only says where it is, and sander gives it no energy."""
    for force in (force for force in system.getForces() if isinstance(force, openmm.HarmonicBondForce)):
        for bond in range(force.getNumBonds()):
            i, j, length, _ = force.getBondParameters(bond)
            if system.isVirtualSite(i) or system.isVirtualSite(j):
                force.setBondParameters(bond, i, j, length, 0.0)
