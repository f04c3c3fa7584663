"""The forces that the kernels do not have, in a context of their own. It sees virtual sites as plain particles."""

from typing import Any
from xml.etree import ElementTree

import numpy as np
import openmm

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.kernels.team import current_team
from ibi.sampling.atom_forces.terms import SystemTerms
from ibi.sampling.atoms import blaming


class OpenMMForces:
    def __init__(self, terms: SystemTerms, box: Box) -> None:
        system = openmm.System()
        system.setDefaultPeriodicBoxVectors(*box.vectors.tolist())
        for mass in terms.masses.tolist():
            system.addParticle(mass or 1.0)
        for force in terms.left_to_openmm:
            system.addForce(openmm.XmlSerializer.deserialize(ElementTree.tostring(force, "unicode")))
        threads = {"Threads": str(current_team().size), "DeterministicForces": "true"}
        name, properties = ("CPU", threads) if terms.obstacles else ("Reference", {})
        platform = openmm.Platform.getPlatform(name)
        with blaming("this force field"):
            self._context = openmm.Context(system, openmm.VerletIntegrator(0.001), platform, properties)

    def set_box(self, box: Box) -> None:
        self._context.setPeriodicBoxVectors(*box.vectors.tolist())

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        forces += self._state(positions, forces=True).getForces(asNumpy=True)._value

    def energy(self, positions: Floats) -> float:
        return float(self._state(positions, energy=True).getPotentialEnergy()._value)

    def _state(self, positions: Floats, **wanted: bool) -> Any:
        if not np.isfinite(positions).all():
            raise FloatingPointError("particles have left for infinity")
        self._context.setPositions(positions)
        try:
            return self._context.getState(**wanted)
        except openmm.OpenMMException as error:
            raise InputError(str(error)) from None
