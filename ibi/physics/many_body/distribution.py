"""The angles between a bead's neighbours, or their smooth count, as an observable."""

from dataclasses import dataclass, replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.formatting import UnitNames
from ibi.core.variance import VarianceComponent, smooth_modes
from ibi.physics.bonded.distribution import MISSED_OVERLAP, MISSED_PER_ERROR, BondedDistribution
from ibi.physics.many_body.coordinates import observed_name
from ibi.protocols.comparison import Comparison
from ibi.protocols.observable import Derivatives, Description, ErrorSource, Residual
from ibi.system.particles import Model
from ibi.system.samples import Samples

# A smooth error as a share of the distribution. Angles from experiment come by way of a model.
_SMOOTH_ERRORS = (0.001, 0.003, 0.01, 0.03)
_SMOOTH_LENGTH = 0.15  # of its range


@dataclass(frozen=True, eq=False, kw_only=True)
class NeighbourDistribution(BondedDistribution, tag="neighbour distribution"):
    """The number of triplets changes from frame to frame. So its test functions have a mean of zero over the target,
    which makes their sums vanish there whatever that number is."""

    weight: float = 1.0  # of a typical group in the energy
    systematic_error: float | None = None  # relative; 0 for a raw histogram, and None to infer it

    @property
    def counted(self) -> str:
        return observed_name(self.name)

    @property
    def alias(self) -> str:
        return self.name.removesuffix(".density") if self.kind == "local_density" else ""

    def unit_counts(self, model: Model, samples: Samples) -> Floats:
        grid = model.coordinate[self.counted].grid
        return np.full(grid.size, max(samples.mean_counts(self.counted).sum(), 1e-9) * grid.step)

    def _blocks(self, model: Model, samples: Samples) -> Floats:
        """To first order in the blocks' totals, so that their mean is the ratio of the means."""
        blocks = super()._blocks(model, samples)
        totals = blocks.sum(axis=-1, keepdims=True) * model.coordinate[self.counted].grid.step
        return blocks - blocks.mean(axis=(0, 1)) * (totals - 1)

    def _slopes(self, model: Model, derivatives: Derivatives) -> Floats:
        return self.weight * super()._slopes(model, derivatives)

    def _errors(self, model: Model, samples: Samples, residual: Residual) -> list[ErrorSource]:
        """The terms could take up nearly any smooth error, so the fit cannot tell whether there is one."""
        if self.systematic_error == 0 or self.test_functions is None:
            return []
        x, wanted = model.coordinate[self.counted].grid.centres, self.unit_counts(model, samples) * self.target.values
        modes = (self.test_functions.T * wanted) @ smooth_modes(x, _SMOOTH_LENGTH * np.ptp(x[self.target.window]))
        sizes = (self.systematic_error,) if self.systematic_error else _SMOOTH_ERRORS
        smooth = ErrorSource(self.name, VarianceComponent.of("smooth error", modes, sizes))
        return [*super()._errors(model, samples, residual), smooth]

    def _wider_limits(self, measured: Comparison) -> dict[str, float]:
        """What the fit leaves to a smooth error cannot also be asked of its overlap."""
        size = max(_SMOOTH_ERRORS) if self.systematic_error is None else self.systematic_error
        for_smooth_error = (
            {"the target's smooth error": float(np.hypot(MISSED_OVERLAP, MISSED_PER_ERROR * size))} if size else {}
        )
        return super()._wider_limits(measured) | for_smooth_error

    def describe(self, measured: Comparison, units: UnitNames) -> Description:
        topic = "Neighbour angles" if self.kind == "triplet" else "Neighbour count"
        return replace(super().describe(measured, units), topic=topic)
