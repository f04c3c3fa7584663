"""The energies of one frame under several Systems."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import openmm

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.physics.force_fields.reshaping import Reshaping
from ibi.sampling.atom_forces.whole import forces_of, trusted_terms
from ibi.sampling.motion import BoxForces

_APART = 8.0  # in nm, the gap between molecules: two waters then interact by under 0.001 kJ/mol
_NO_ENERGY = 0.01  # in kJ/mol for each molecule


def _in_vacuum(text: str) -> Any:
    system = openmm.XmlSerializer.deserialize(text)
    for force in system.getForces():
        if isinstance(force, openmm.NonbondedForce | openmm.CustomNonbondedForce):
            force.setNonbondedMethod(force.NoCutoff)
    properties = {"Threads": "1", "DeterministicForces": "true"}
    return openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("CPU"), properties)


def _energy(context: Any, positions: Floats) -> float:
    context.setPositions(positions)
    return float(context.getState(energy=True).getPotentialEnergy()._value)


class EnergyMeters:
    def __init__(self, systems: Sequence[str], molecule: Ints, with_cohesion: bool) -> None:
        self._systems, self._molecule = systems, molecule
        self._liquid: list[BoxForces] = []  # made for the first frame's box
        self._reshapings = [Reshaping.between(systems[0], text) for text in systems]
        self._gas = [_in_vacuum(text) for text in systems] if with_cohesion else []
        side = int(np.ceil((molecule.max() + 1) ** (1 / 3)))
        self._sites = (np.indices((side,) * 3).reshape(3, -1).T - (side - 1) / 2)[molecule]
        self._first = np.unique(molecule, return_index=True)[1][molecule]

    def read(self, positions: Floats, box: Box) -> tuple[Floats, Floats]:
        """Under each System: the energy, and its part between molecules. Molecules must be whole."""
        if not self._liquid:
            self._liquid = [forces_of(trusted_terms(text, positions, box), box) for text in self._systems]
        for forces in self._liquid:
            forces.set_box(box)
        frames = [reshaping(positions) if reshaping else positions for reshaping in self._reshapings]
        energies = np.array([forces.energy(frame) for forces, frame in zip(self._liquid, frames, strict=True)])
        if not self._gas:
            return energies, energies
        shapes = positions - positions[self._first]
        moves = self._sites * (_APART + 2 * np.abs(shapes).max()) - positions[self._first]
        both = zip(self._gas, frames, strict=True)
        within_molecules = np.array([_energy(context, frame + moves) for context, frame in both])
        if np.abs(within_molecules).max() < _NO_ENERGY * (self._molecule.max() + 1):  # rigid molecules never have any
            self._gas = []
        return energies, energies - within_molecules
