"""Bulk properties that a force field's parameters are fitted to. Each is weighed by its error, like a curve."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.estimate import Estimate
from ibi.core.statistics import batch_error
from ibi.core.units import AVOGADRO
from ibi.core.variance import VarianceComponent
from ibi.physics.tables.distribution import poor_formula
from ibi.protocols.checks import Check, Tolerances
from ibi.protocols.observable import Derivatives, ErrorSource, Residual, ScalarObservable
from ibi.system.coordinates import Weights, in_first_sub_bins
from ibi.system.particles import Model
from ibi.system.samples import Samples

READINGS = "the force field"  # the name of its coordinate and its interaction
_ALLOWED_ERRORS = 4.0  # a few parameters seldom meet every target to within its own error


class FrameTotal:
    """The bins of that coordinate: the volume, the energy between molecules, then ∂U/∂θ and that energy's ∂/∂θ."""

    VOLUME, COHESION = 0, 1

    @staticmethod
    def count(parameters: int) -> int:
        return 2 + 2 * parameters

    @staticmethod
    def slopes(parameters: int) -> Ints:
        return 2 + np.arange(parameters)


@dataclass(frozen=True, eq=False)
class Property(ScalarObservable):
    error: float

    reading: ClassVar[int]

    @abstractmethod
    def _of_reading(self, model: Model, reading: Floats) -> Floats: ...

    @abstractmethod
    def _wanted_reading(self, model: Model) -> tuple[float, float]:
        """With its error."""

    def weights(self, model: Model) -> Weights:
        """In hundredths of the error, so that the one count by which any sum is uncertain is nothing."""
        picked = np.eye(model.coordinate[READINGS].grid.size)[:, [self.reading]]
        return {READINGS: in_first_sub_bins(picked * 100 / self._wanted_reading(model)[1])}

    def compare(self, model: Model, samples: Samples) -> Estimate:
        series = samples.counts[READINGS][..., self.reading]
        mean, error = series.mean(), batch_error(series)
        value, moved = self._of_reading(model, np.array([mean, mean + error]))
        return Estimate(float(value), float(abs(moved - value)))

    def _direct_slope(self, samples: Samples, derivatives: Derivatives) -> Floats | None:
        """∂(reading)/∂θ (1, n) in a frame that is held still."""
        return None

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual:
        (wanted, error), slope = self._wanted_reading(model), self._direct_slope(samples, derivatives)
        return Residual(
            values=(samples.mean_counts(READINGS)[[self.reading]] - wanted) * 100 / error,
            ideal_covariance=np.ones((1, 1)),
            errors=[ErrorSource(self.name, VarianceComponent.of("as stated", np.array([100.0])))],
            jacobian=None if slope is None else slope * 100 / error,
        )

    def checks(self, model: Model, measured: Estimate, tolerances: Tolerances) -> list[Check]:
        return [replace(self._miss(measured, _ALLOWED_ERRORS * self.error), is_of_a_number=True)]

    def diagnose(self, measured: Estimate, failed: Check, conflicts: str) -> tuple[str, str]:
        return poor_formula(conflicts)


class MassDensity(Property, tag="density"):
    """Under NPT, in Da/nm³."""

    reading, unit, scale = FrameTotal.VOLUME, "g/cm³", 1e21 / AVOGADRO

    def _of_reading(self, model: Model, reading: Floats) -> Floats:
        return model.masses.sum() / reading

    def _wanted_reading(self, model: Model) -> tuple[float, float]:
        volume = float(model.masses.sum()) / self.target
        return volume, volume * self.error / self.target


class CohesiveEnthalpy(Property, tag="vaporisation enthalpy"):
    """ΔH = kT − U_between/N: the vapour is ideal, and its molecules have the shapes that they have in the liquid."""

    reading, unit = FrameTotal.COHESION, "kJ/mol"

    def _of_reading(self, model: Model, reading: Floats) -> Floats:
        return model.kt - reading / len(model.molecules.species)

    def _wanted_reading(self, model: Model) -> tuple[float, float]:
        count = len(model.molecules.species)
        return count * (model.kt - self.target), count * self.error

    def _direct_slope(self, samples: Samples, derivatives: Derivatives) -> Floats:
        slopes = np.split(samples.mean_counts(READINGS)[FrameTotal.count(0) :], 2)[1]
        return slopes[None] @ derivatives.energy(READINGS, FrameTotal.slopes(len(slopes)) + 0.5)
