"""Whether a molecule's System from `ibi` equals the official toolkit's."""

from collections import Counter
from typing import Any

import numpy as np
import openmm
from rdkit import Chem

from ibi.core.box import Box
from ibi.physics.smiles.mixture import Species, mixture_of, topology_of, with_sage
from ibi.sampling.atoms import Atoms

CHARGE, RELATIVE, ENERGY = 1e-5, 1e-6, 0.02  # allowed: in e; of a parameter; in kJ/mol


def _numbers(values: Any) -> list[float]:
    return [getattr(value, "_value", value) for value in values]


def parameters(system: Any) -> tuple[np.ndarray, dict[str, list[list[float]]]]:
    """The charges; and of each kind of term, its rows of numbers in order of size, which no renumbering changes."""
    rows: dict[str, list[list[float]]] = {"mass": [], "constraint": [], "bond": [], "angle": [], "torsion": []}
    rows["mass"] = [[round(system.getParticleMass(k)._value, 2)] for k in range(system.getNumParticles())]
    rows["constraint"] = [_numbers(system.getConstraintParameters(k)[2:]) for k in range(system.getNumConstraints())]
    for force in system.getForces():
        if isinstance(force, openmm.HarmonicBondForce):
            rows["bond"] = [_numbers(force.getBondParameters(k)[2:]) for k in range(force.getNumBonds())]
        elif isinstance(force, openmm.HarmonicAngleForce):
            rows["angle"] = [_numbers(force.getAngleParameters(k)[3:]) for k in range(force.getNumAngles())]
        elif isinstance(force, openmm.PeriodicTorsionForce):
            every = (_numbers(force.getTorsionParameters(k)[4:]) for k in range(force.getNumTorsions()))
            rows["torsion"] = [row for row in every if row[2]]
        elif isinstance(force, openmm.NonbondedForce):
            atoms = np.array([_numbers(force.getParticleParameters(k)) for k in range(force.getNumParticles())])
            rows["Lennard-Jones"] = atoms[:, 1:].tolist()
            rows["range"] = [_numbers([force.getCutoffDistance(), force.getSwitchingDistance()])]
    return atoms[:, 0], {kind: sorted(found, key=lambda row: np.round(row, 5).tolist()) for kind, found in rows.items()}


def energy(system: Any, positions: np.ndarray) -> float:
    """Of the lone molecule."""
    for force in system.getForces():
        if isinstance(force, openmm.NonbondedForce):
            force.setNonbondedMethod(force.NoCutoff)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    return context.getState(energy=True).getPotentialEnergy()._value


def _species(smiles: str) -> Species:
    ((species,),) = mixture_of((("MOL", smiles),), (1.0,)).units.values()
    return species


def shaken(smiles: str) -> np.ndarray:
    """Positions that are off any plane, so that impropers count."""
    species = _species(smiles)
    positions = species.shapes[0].centres[: species.molecule.GetNumAtoms()]
    return positions + np.random.default_rng(0).normal(0, 0.005, positions.shape)


def system_of(smiles: str, positions: np.ndarray) -> Any:
    species = _species(smiles)
    return with_sage([species], Atoms(topology_of([species]), positions, Box.of(6.0)), 0.9).system


def differences(smiles: str, official_xml: str | None) -> Counter[str]:
    """The largest of each kind, over what is allowed. Raises InputError if `ibi` refuses the molecule."""
    positions = shaken(smiles)
    if official_xml is None:
        return Counter({"the toolkit refuses it": np.inf})
    ours, theirs = system_of(smiles, positions), openmm.XmlSerializer.deserialize(official_xml)
    (our_charges, our_rows), (their_charges, their_rows) = parameters(ours), parameters(theirs)
    # The model's list of small molecules gives equivalent atoms charges that differ by 2e-5, in no fixed order.
    classes = list(Chem.CanonicalRankAtoms(_species(smiles).molecule, breakTies=False))
    our_charges, their_charges = (charges[np.lexsort((charges, classes))] for charges in (our_charges, their_charges))
    found = Counter({"charge": np.abs(our_charges - their_charges).max() / CHARGE})
    for kind, rows in their_rows.items():
        if len(rows) != len(our_rows[kind]):
            found[kind] = np.inf
        elif rows:
            found[kind] = (np.abs(np.subtract(rows, our_rows[kind])) / (np.abs(rows) + 1e-3)).max() / RELATIVE
    found["energy"] = abs(energy(ours, positions) - energy(theirs, positions)) / ENERGY
    return found
