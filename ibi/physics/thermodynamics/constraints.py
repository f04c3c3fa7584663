"""Pressure, compressibility and Kirkwood-Buff integrals: observables whose targets are met exactly."""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

from ibi.core.estimate import Estimate
from ibi.core.formatting import two_figures
from ibi.core.units import BAR_PER_INTERNAL
from ibi.protocols.checks import Check, Tolerances
from ibi.protocols.observable import Condition, Derivatives, ScalarObservable
from ibi.system.bulk import compressibility_of, kirkwood_buff_of, kirkwood_buff_slope, modulus_slope, pressure_of
from ibi.system.particles import Model
from ibi.system.samples import PRESSURE, Samples

# Of a compressibility, or of the S(0) behind a Kirkwood-Buff integral: a long iteration measures S(0) to 2%.
_RELATIVE_TOLERANCE = 0.05
_PRESSURE_TOLERANCE = 0.03  # of an ideal gas of the molecules: what a long iteration can measure to half of
_USUAL_LENGTH = 5.0  # in shortest iterations, for water's pressure or compressibility
_RESOLVED = 3.0  # standard errors
_SMALLEST_S_ZERO = 0.02  # a dense liquid's; an unlike pair's can pass through 0


def usual_pressure_tolerance(model: Model) -> float:
    ideal = len(model.molecules.species) * model.kt / model.box.volume
    return two_figures(_PRESSURE_TOLERANCE * ideal * BAR_PER_INTERNAL) / BAR_PER_INTERNAL


def has_bead_molecules(model: Model) -> bool:
    """The pressure of long chains is small beside its noise, which grows with their beads."""
    return bool(model.bonded)


@dataclass(frozen=True, eq=False)
class Constraint(ScalarObservable):
    slack: float = field(default=0.0, kw_only=True)  # of its target, where several states' cannot all be met exactly

    is_constraint = True

    @abstractmethod
    def tolerance(self, model: Model, tolerances: Tolerances) -> float: ...

    @abstractmethod
    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Condition: ...

    def expected_length(self, model: Model, frames: int, tolerances: Tolerances) -> float:
        return _USUAL_LENGTH

    def as_a_miss(self, error: float) -> float:
        """An error of its target, in the unit of its condition's miss."""
        return error

    def _slack_with(self, noise: float) -> float:
        """Of its condition, whose miss has that noise."""
        return math.hypot(self.as_a_miss(self.slack), noise) if self.slack else 0.0

    def checks(self, model: Model, measured: Estimate, tolerances: Tolerances) -> list[Check]:
        check = self._miss(measured, self.tolerance(model, tolerances))
        if not self.slack:
            return [replace(check, is_constraint=True)]
        why = f"from {check.limit:.3g}, for one line through several states"
        return [replace(check, limit=2 * check.limit, widened=why, is_of_a_number=True)]


class PressureConstraint(Constraint, tag="pressure"):
    unit, scale = "bar", BAR_PER_INTERNAL

    def tolerance(self, model: Model, tolerances: Tolerances) -> float:
        return tolerances.pressure or usual_pressure_tolerance(model)

    def checks(self, model: Model, measured: Estimate, tolerances: Tolerances) -> list[Check]:
        (check,) = super().checks(model, measured, tolerances)
        if tolerances.pressure or not has_bead_molecules(model):
            return [check]
        resolved = min(_RESOLVED * check.noise, check.limit * len(model.masses) / len(model.molecules.species))
        why = f"from {check.limit:.3g}, for the noise that bonds give"
        return [replace(check, limit=resolved, widened=why) if resolved > check.limit else check]

    def compare(self, model: Model, samples: Samples) -> Estimate:
        return pressure_of(samples)

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Condition:
        pressure, blocks = pressure_of(samples), samples.sums[..., PRESSURE]
        slack = self._slack_with(pressure.error)
        return Condition(pressure.value - self.target, derivatives.pressure(), blocks, slack=slack)


class CompressibilityConstraint(Constraint, tag="compressibility"):
    unit, scale = "1/bar", 1 / BAR_PER_INTERNAL

    def tolerance(self, model: Model, tolerances: Tolerances) -> float:
        return _RELATIVE_TOLERANCE * self.target

    def as_a_miss(self, error: float) -> float:
        return error / self.target**2

    def compare(self, model: Model, samples: Samples) -> Estimate:
        return compressibility_of(model, samples)

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Condition:
        """On the bulk modulus, which is near linear in u."""
        kappa, slope = self.compare(model, samples), modulus_slope(model, derivatives.inverse_structure())
        noise = kappa.error / kappa.value**2
        return Condition(1 / kappa.value - 1 / self.target, slope, None, noise, self._slack_with(noise))


@dataclass(frozen=True, eq=False)
class KirkwoodBuffConstraint(Constraint, tag="kirkwood-buff"):
    pair: str
    unit: ClassVar[str] = "nm³"

    @staticmethod
    def name_for(pair: str) -> str:
        return f"kirkwood_buff {pair}"

    def tolerance(self, model: Model, tolerances: Tolerances) -> float:
        pair = model.pairs[self.pair]
        volume = model.box.volume / pair.mean_count
        return _RELATIVE_TOLERANCE * max(abs(self.target + pair.same_type * volume), _SMALLEST_S_ZERO * volume)

    def compare(self, model: Model, samples: Samples) -> Estimate:
        return kirkwood_buff_of(model, model.pairs[self.pair], samples)

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Condition:
        integral = self.compare(model, samples)
        slope = kirkwood_buff_slope(model, model.pairs[self.pair], samples, derivatives.inverse_structure())
        return Condition(integral.value - self.target, slope, None, integral.error)
