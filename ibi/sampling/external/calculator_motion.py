"""Langevin dynamics under an ASE calculator, with the kernels' forces of the tables beside its own."""

from collections.abc import Mapping

import numpy as np

from ibi.protocols.table import Table
from ibi.sampling.external.calculator import AseCalculator, CalculatorForces
from ibi.sampling.kernel_forces import KernelForces
from ibi.sampling.kernel_motion import KernelMotion, Rigidity
from ibi.sampling.motion import BlowUp, SumOfForces
from ibi.system.particles import BeadModel

_SKIN = 0.1  # in nm; the calculator costs far more than any list


class CalculatorMotion(KernelMotion):
    def __init__(
        self,
        base: AseCalculator,
        model: BeadModel,
        tables: Mapping[str, Table],
        timestep: float,
        random: np.random.Generator,
    ) -> None:
        self._base = CalculatorForces(base, model)
        forces = SumOfForces([self._base, KernelForces(model, tables, _SKIN)])
        super().__init__(forces, model.masses, Rigidity(), model.box, timestep, random)

    def with_the_base(self, pressure: float, energy: float) -> tuple[float, float]:
        """The virial pressure and the energy, from the tables' parts of them."""
        positions = self.positions()
        self.forces()  # for the next step, while the calculator has them
        try:
            energy += self._base.energy(positions)
            return pressure + self._base.virial_pressure(positions, self.box), energy
        except FloatingPointError as error:
            raise BlowUp(str(error)) from None

    def close(self) -> None:
        """It has started no program."""
