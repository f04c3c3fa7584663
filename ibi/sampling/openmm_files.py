"""Models written as OpenMM's own XML, which loads and runs without this package."""

import io
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openmm
from openmm import app

from ibi.core.box import Box
from ibi.protocols.interaction import EnergyFunction
from ibi.protocols.table import tables_among
from ibi.sampling.atom_forces.corrections import correction_force
from ibi.sampling.atoms import Atoms
from ibi.sampling.native_forces import native_system
from ibi.sampling.openmm_tables import BETWEEN_MOLECULES
from ibi.system.force_field_text import merged_xml, xml_text
from ibi.system.particles import AtomisticModel, BeadModel, Configuration, Model


def system_files(model: Model, functions: Mapping[str, EnergyFunction], configuration: Configuration) -> dict[str, str]:
    """system.xml, state.xml and topology.pdb; forcefield.xml too where the correction follows atom types."""
    files: dict[str, str] = {}
    if isinstance(model, AtomisticModel):
        system = openmm.XmlSerializer.deserialize(model.system)
        topology, text = app.PDBFile(io.StringIO(model.pdb)).topology, next(iter(model.force_fields), None)
        if tables := tables_among(functions):
            system.addForce(force := correction_force(system, model, tables))
            text = _force_field(model, force)
        files |= {"forcefield.xml": text} if text else {}
    else:
        assert isinstance(model, BeadModel)
        system, topology = native_system(model, functions), _bead_topology(model)
    box, molecule = Box(configuration.box), model.molecules.of_particle
    positions = (
        configuration.positions
        - (np.floor(model.molecules.centres(configuration.positions) @ box.inverse) @ box.vectors)[molecule]
    )
    return {
        **files,
        "system.xml": openmm.XmlSerializer.serialize(system),
        "state.xml": _state(positions, box),
        "topology.pdb": Atoms(topology, positions, box).pdb_text(),
    }


def from_xml(text: str) -> Any:
    return openmm.XmlSerializer.deserialize(text)


def _state(positions: Any, box: Box) -> str:
    bare = openmm.System()
    for _ in positions:
        bare.addParticle(1.0)
    context = openmm.Context(bare, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPeriodicBoxVectors(*box.vectors.tolist())
    context.setPositions(positions)
    return str(openmm.XmlSerializer.serialize(context.getState(positions=True)))


def _bead_topology(model: BeadModel) -> Any:
    topology = app.Topology()
    chain = topology.addChain()
    _, names, species = model.bead_labels()
    # A residue for each bead: PDB readers take a repeated name within one for an alternative position.
    atoms = [
        topology.addAtom(name[:4], None, topology.addResidue(molecule_name[:3], chain))
        for name, molecule_name in zip(names, species, strict=True)
    ]
    for i, j in np.vstack([model.bonded_rows("bond")[0], model.constraints[0]]):
        topology.addBond(atoms[i], atoms[j])
    return topology


def _force_field(model: AtomisticModel, force: Any) -> str | None:
    """The original force field with the correction added, for a box of any size."""
    if not model.force_fields or not model.small_molecules:
        return None
    names = [force.getPerParticleParameterName(k) for k in range(force.getNumPerParticleParameters() - 1)]
    flags = dict.fromkeys(model.known_types, (0.0,) * len(names))
    by_atom = [tuple(force.getParticleParameters(i))[:-1] for i in range(len(model.atom_types))]
    flags |= dict(zip(model.atom_types, by_atom, strict=True))
    if any(flags[kind] != flag for kind, flag in zip(model.atom_types, by_atom, strict=True)):
        return None
    root = merged_xml(model.force_fields)
    energy = force.getEnergyFunction().removeprefix(BETWEEN_MOLECULES)
    added = ElementTree.SubElement(root, "CustomNonbondedForce", energy=energy, bondCutoff="3")
    for name in names:
        ElementTree.SubElement(added, "PerParticleParameter", name=name)
    for k in range(force.getNumTabulatedFunctions()):
        values, low, high = force.getTabulatedFunction(k).getFunctionParameters()
        attributes = {
            "name": force.getTabulatedFunctionName(k),
            "type": "Continuous1D",
            "min": repr(low),
            "max": repr(high),
        }
        ElementTree.SubElement(added, "Function", attributes).text = " ".join(map(repr, values))
    for kind, flag in flags.items():
        ElementTree.SubElement(added, "Atom", {"type": kind, **dict(zip(names, map(repr, flag), strict=True))})
    return xml_text(root)
