"""The energies of one frame under several Systems."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import openmm

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box

_APART = 8.0  # in nm, the gap between molecules: two waters then interact by under 0.001 kJ/mol
_NO_ENERGY = 0.01  # in kJ/mol for each molecule


def _context(text: str, in_vacuum: bool) -> Any:
    system = openmm.XmlSerializer.deserialize(text)
    for force in system.getForces() if in_vacuum else ():
        if isinstance(force, openmm.NonbondedForce | openmm.CustomNonbondedForce):
            force.setNonbondedMethod(force.NoCutoff)
    properties = {"Threads": "1", "DeterministicForces": "true"}
    return openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("CPU"), properties)


def _energy(context: Any, positions: Floats) -> float:
    context.setPositions(positions)
    return float(context.getState(energy=True).getPotentialEnergy()._value)


class EnergyMeters:
    def __init__(self, systems: Sequence[str], molecule: Ints, with_cohesion: bool) -> None:
        self._liquid, self._molecule = [_context(text, False) for text in systems], molecule
        self._gas = [_context(text, True) for text in systems] if with_cohesion else []
        side = int(np.ceil((molecule.max() + 1) ** (1 / 3)))
        self._sites = (np.indices((side,) * 3).reshape(3, -1).T - (side - 1) / 2)[molecule]
        self._first = np.unique(molecule, return_index=True)[1][molecule]

    def read(self, positions: Floats, box: Box) -> tuple[Floats, Floats]:
        """Under each System: the energy, and its part between molecules. Molecules must be whole."""
        for context in self._liquid:
            context.setPeriodicBoxVectors(*box.vectors.tolist())
        energies = np.array([_energy(context, positions) for context in self._liquid])
        if not self._gas:
            return energies, energies
        shapes = positions - positions[self._first]
        apart = shapes + self._sites * (_APART + 2 * np.abs(shapes).max())
        within_molecules = np.array([_energy(context, apart) for context in self._gas])
        if np.abs(within_molecules).max() < _NO_ENERGY * (self._molecule.max() + 1):  # rigid molecules never have any
            self._gas = []
        return energies, energies - within_molecules
