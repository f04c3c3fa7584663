"""A thermostat whose friction acts between neighbours."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.kernels.pair_friction import thermalise_pairs
from ibi.kernels.shells import KeptShells
from ibi.sampling.motion import BlowUp, thermal_speeds
from ibi.system.particles import Model

_SKIN = 0.15  # of its reach


class PairThermostat:
    """For a box that keeps its shape. Excluded pairs feel none of it."""

    def __init__(self, model: Model, reach: float, random: np.random.Generator) -> None:
        self._shells = KeptShells(model.box, model.exclusions, reach, _SKIN * reach)
        self._per_mass = thermal_speeds(model.masses, 1.0)[:, 0] ** 2
        self._reach, self._mean_mass, self._random = reach, float(model.masses.mean()), random

    def kicks(self, positions: Floats, velocities: Floats, damping: float, kt: float) -> Floats:
        """The change of the velocities. `damping` is the friction, as γ over the mean mass, times the time."""
        try:
            shells = self._shells.at(positions)
        except FloatingPointError as error:
            raise BlowUp(str(error)) from None
        noise, kicked = self._random.standard_normal(shells.start[-1] // 2 + 1, np.float32), velocities.copy()
        thermalise_pairs(positions, kicked, self._per_mass, shells, self._reach, damping * self._mean_mass, kt, noise)
        return kicked - velocities
