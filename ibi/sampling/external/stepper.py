"""Running atoms whose base potential is another engine's."""

from collections.abc import Mapping

import numpy as np

from ibi.core.arrays import Floats
from ibi.protocols.table import Table
from ibi.sampling.engine import Request
from ibi.sampling.external.calculator import AseCalculator
from ibi.sampling.external.calculator_motion import CalculatorMotion
from ibi.sampling.external.lammps_motion import LammpsMotion
from ibi.sampling.external.lammps_potential import LammpsPotential, by_elements
from ibi.sampling.external.mixing import with_unlike_pairs
from ibi.sampling.external.model import ExternalModel
from ibi.sampling.external.stand_in import first_configuration
from ibi.sampling.stepper import Stepper


def motion_of(
    model: ExternalModel,
    tables: Mapping[str, Table],
    timestep: float,
    barostat: float | None,
    random: np.random.Generator,
) -> LammpsMotion | CalculatorMotion:
    """Under the base with these tables added. A calculator's volume is moved by its stepper."""
    base = model.base
    if isinstance(base, AseCalculator):
        return CalculatorMotion(base, model, tables, timestep, random)
    assert isinstance(base, LammpsPotential)
    if tables:
        base = with_unlike_pairs(base).overlaid(by_elements(model, tables), "ibi.table")
    return LammpsMotion(base, model, timestep, barostat, random)


class ExternalStepper(Stepper):
    def __init__(self, request: Request, model: ExternalModel, timestep: float, random: np.random.Generator) -> None:
        start = request.starts[0] or first_configuration(model, request.dynamics, random)
        self._engine = motion_of(model, request.tables, timestep, model.barostat if request.is_npt else None, random)
        self._wants_pressure = request.pressure and not model.is_npt
        super().__init__(request, self._engine, start, random)

    def complete(self, positions: Floats, pressure: float, energy: float) -> tuple[float, float]:
        if not self._wants_pressure:
            return 0.0, self._engine.energy()
        virial_pressure, energy = self._engine.with_the_base(pressure, energy)
        return self.model.ideal_pressure + virial_pressure, energy

    def close(self) -> None:
        self._engine.close()
