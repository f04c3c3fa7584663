"""The surface tension as an observable: ⟨∂U/∂A⟩ at constant volume."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ibi.core.estimate import Estimate
from ibi.core.formatting import with_error
from ibi.core.manual import see
from ibi.core.units import BAR_PER_INTERNAL
from ibi.core.variance import VarianceComponent
from ibi.physics.interfaces.coordinates import Stretched
from ibi.physics.interfaces.kinds import KnownTension
from ibi.physics.interfaces.layer import Layer
from ibi.protocols.checks import Check, Tolerances
from ibi.protocols.interaction import EnergyFunction
from ibi.protocols.observable import Derivatives, ErrorSource, Residual, ScalarObservable
from ibi.system.coordinates import Weights
from ibi.system.particles import Model
from ibi.system.samples import Samples

_ERROR = 0.03  # of a tension that states none
_ERROR_OF_A_BILAYER = 0.1  # in kT over the area of a molecule, which strains it by a third of a percent
_ALLOWED = 3.0  # in its errors


@dataclass(frozen=True, eq=False)
class SurfaceTension(ScalarObservable, tag="surface tension"):
    """Without a target, which is then NaN, it is only shown."""

    error: float
    area: float  # of all its surfaces

    unit: ClassVar[str] = "mN/m"
    scale: ClassVar[float] = BAR_PER_INTERNAL / 10

    @classmethod
    def of(cls, known: KnownTension | None, layer: Layer, model: Model) -> "SurfaceTension":
        area = model.box.area(layer.normal)
        surfaces = 1 if layer.kind == "bilayer" else 2
        if known is None:
            return cls("tension", math.nan, 0.0, surfaces * area)
        least = _ERROR_OF_A_BILAYER * model.kt * layer.molecules / (2 * area) if layer.kind == "bilayer" else 0.0
        return cls("tension", known.value, known.error or max(_ERROR * abs(known.value), least), surfaces * area)

    @property
    def target_error(self) -> float | None:
        return self.error or None

    def _stretched(self, model: Model) -> list[Stretched]:
        return [coordinate for coordinate in model.coordinates if isinstance(coordinate, Stretched)]

    def weights(self, model: Model) -> Weights:
        return {stretched.name: np.zeros((stretched.fine_grid.size, 1)) for stretched in self._stretched(model)}

    def weights_under(self, model: Model, functions: Mapping[str, EnergyFunction]) -> Weights:
        return {
            stretched.name: functions[stretched.plain.name].energy(stretched.fine_grid.centres)[:, None] / self.area
            for stretched in self._stretched(model)
        }

    def compare(self, model: Model, samples: Samples) -> Estimate:
        return Estimate.of_blocks(samples.sums_of[self.name][..., 0])

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual | None:
        if not self.error:
            return None
        in_a_frame = sum(
            samples.mean_counts(stretched.name) @ derivatives.energy(stretched.plain.name, stretched.grid.centres)
            for stretched in self._stretched(model)
        )
        return Residual(
            values=np.array([self.compare(model, samples).value - self.target]),
            errors=[ErrorSource(self.name, VarianceComponent.of("as stated", np.full((1, 1), self.error)))],
            jacobian=np.reshape(in_a_frame, (1, -1)) / self.area,
        )

    def checks(self, model: Model, measured: Estimate, tolerances: Tolerances) -> list[Check]:
        return [replace(self._miss(measured, _ALLOWED * self.error), is_of_a_number=True)] if self.error else []

    def diagnose(self, measured: Estimate, failed: Check, conflicts: str) -> tuple[str, str]:
        tension = with_error(self.scale * measured.value, self.scale * measured.error)
        return "unreachable", (
            f"With this structure the tension is {tension} {self.unit}{conflicts}. Check the stated one, give it a "
            f"larger error, or add a local density. {see('conflicting-evidence')}"
        )
