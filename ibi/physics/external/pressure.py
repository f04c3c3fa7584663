"""Holding the pressure that the base potential has. Structure alone would let it move by tens of kilobars."""

from dataclasses import replace

from ibi.core.estimate import Estimate
from ibi.physics.thermodynamics.constraints import PressureConstraint
from ibi.protocols.checks import Check, Tolerances
from ibi.protocols.observable import Condition, Derivatives
from ibi.system.bulk import pressure_of
from ibi.system.particles import Model
from ibi.system.samples import Samples

_RESOLVED = 3.0  # standard errors


class PressureChange(PressureConstraint, tag="pressure change"):
    """Since the first iteration, which has no correction yet."""

    def compare(self, model: Model, samples: Samples) -> Estimate:
        pressure = pressure_of(samples)
        first = pressure.value if samples.first_pressure is None else samples.first_pressure
        return Estimate(pressure.value - first, pressure.error)

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Condition:
        return replace(super().linearise(model, samples, derivatives), miss=self.compare(model, samples).value)

    def checks(self, model: Model, measured: Estimate, tolerances: Tolerances) -> list[Check]:
        """The base's own is known no better than one iteration measures it."""
        (check,) = super().checks(model, measured, tolerances)
        if tolerances.pressure or _RESOLVED * check.noise <= check.limit:
            return [check]
        return [replace(check, limit=_RESOLVED * check.noise, widened=f"from {check.limit:.3g}, for its noise")]

    def expected_length(self, model: Model, frames: int, tolerances: Tolerances) -> float:
        return 1.0


def base_pressure() -> PressureChange:
    return PressureChange("pressure change", 0.0)
