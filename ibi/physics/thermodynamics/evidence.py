"""A pressure, compressibility or Kirkwood-Buff integral with an error, which weighs in the posterior."""

from dataclasses import dataclass, replace

import numpy as np

from ibi.core.estimate import Estimate
from ibi.core.formatting import with_error
from ibi.core.manual import see
from ibi.core.statistics import standard_error
from ibi.core.units import BAR_PER_INTERNAL
from ibi.core.variance import VarianceComponent
from ibi.physics.thermodynamics.constraints import Constraint, PressureConstraint
from ibi.protocols.checks import Check, Tolerances
from ibi.protocols.observable import Derivatives, ErrorSource, Residual, ScalarObservable
from ibi.system.particles import Model
from ibi.system.samples import Samples

# A value that no model of this form can have is given up, and warned of. It must not ruin the structure.
_SIZES, _ODDS = np.array([1.0, 1e3]), np.array([1 - 1e-6, 1e-6])
_CONFLICT = 4.0  # in joint errors
_AMBIENT, _AMBIENT_ERROR = 1.0, 300.0  # in bar; the latter is about what force fields are off by
_AS_ASSUMED = 3.0  # in its errors
_SLACK = 1.6  # over a constraint's tolerance


@dataclass(frozen=True, eq=False)
class Evidence(ScalarObservable, tag="evidence"):
    quantity: Constraint
    error: float
    is_weighed: bool = True  # or only shown
    is_assumed: bool = False  # and then tested only loosely, and not warned of

    @property
    def unit(self) -> str:  # type: ignore[override]
        return self.quantity.unit

    @property
    def scale(self) -> float:  # type: ignore[override]
        return self.quantity.scale

    @property
    def target_error(self) -> float:
        return self.error

    @property
    def _allowed(self) -> float:
        """Its error, with any by which the model's form must miss it."""
        return float(np.hypot(self.error, self.quantity.slack))

    def compare(self, model: Model, samples: Samples) -> Estimate:
        return self.quantity.compare(model, samples)

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual | None:
        """In units of its error."""
        if not self.is_weighed:
            return None
        condition, error = self.quantity.linearise(model, samples, derivatives), self.quantity.as_a_miss(self._allowed)
        noise = condition.error if condition.blocks is None else standard_error(condition.blocks)
        return Residual(
            values=np.array([condition.miss / error]),
            errors=[ErrorSource(self.name, VarianceComponent("as stated", np.ones((1, 1)), _SIZES, _ODDS))],
            jacobian=condition.slope[None] / error,
            covariance=np.full((1, 1), (noise / error) ** 2),
        )

    def expected_length(self, model: Model, frames: int, tolerances: Tolerances) -> float:
        return self.quantity.expected_length(model, frames, tolerances) if self._is_tested else 1.0

    @property
    def _is_tested(self) -> bool:
        return self.is_weighed and not self.is_assumed

    def _conflicts(self, measured: Estimate) -> bool:
        return bool(abs(measured.value - self.target) > _CONFLICT * np.hypot(self._allowed, measured.error))

    def checks(self, model: Model, measured: Estimate, tolerances: Tolerances) -> list[Check]:
        """The model that is delivered must be seen to have it, about as well as it would a constraint."""
        if self.is_assumed:  # a table can always meet it, and one miss would hide among a hundred parameters' gain
            return [self._miss(measured, _AS_ASSUMED * self.error)]
        if not self._is_tested or self._conflicts(measured):
            return []
        if self.quantity.slack and _CONFLICT * self.error < 2 * self.quantity.tolerance(model, tolerances):
            return self.quantity.checks(model, measured, tolerances)
        limit = max(_CONFLICT * self.error, _SLACK * self.quantity.tolerance(model, tolerances))
        return [replace(self._miss(measured, limit), is_of_a_number=True)]

    def warnings(self, measured: Estimate) -> list[str]:
        if not (self._is_tested and self._conflicts(measured)):
            return []
        model = with_error(self.scale * measured.value, self.scale * measured.error)
        stated = with_error(self.scale * self.target, self.scale * self.error)
        return [
            f"The model's {self.name} is {model} {self.unit}, and {stated} was stated: the structure conflicts with "
            f"it. Check its unit, the density and the temperature. {see('conflicting-evidence')}"
        ]


def ambient_pressure() -> Evidence:
    """Totals leave the pressure open by kilobars, and a liquid that is pulled that hard tears."""
    constraint = PressureConstraint("pressure", _AMBIENT / BAR_PER_INTERNAL)
    return Evidence(constraint.name, constraint.target, constraint, _AMBIENT_ERROR / BAR_PER_INTERNAL, is_assumed=True)


def weighed(constraint: Constraint, error: float | None) -> ScalarObservable:
    """Without an error it stays a constraint."""
    return Evidence(constraint.name, constraint.target, constraint, error) if error else constraint
