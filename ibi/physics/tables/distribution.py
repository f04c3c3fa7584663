"""The distribution of a coordinate, fitted through its moments.

The moments are test functions summed over a frame. With a spline's basis as the test functions, matching
them to the target's is the maximum-likelihood (least relative entropy) fit of that spline.
"""

from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.physics.tables.target import Target
from ibi.protocols.observable import CurveObservable, Derivatives, Residual
from ibi.system.coordinates import SUB_BINS, Weights
from ibi.system.particles import Model
from ibi.system.samples import Samples

_SECANT_MARGIN = 1.15  # the secant must be this much steeper than the tangent to count, or noise would set it off


@dataclass(frozen=True, eq=False)
class Distribution(CurveObservable):
    target: Target
    test_functions: Floats | None  # (bins, m); None for a target that is only shown

    @property
    def counted(self) -> str:
        """The name of the coordinate that it is the distribution of."""
        return self.name

    def _slopes(self, model: Model, derivatives: Derivatives) -> Floats:
        """∂(the energy of a group in each bin)/∂θ, shaped (bins, n)."""
        return derivatives.energy(self.name, model.coordinate[self.counted].grid.centres)

    def unit_counts(self, model: Model, samples: Samples) -> Floats:
        """Counts per frame and bin where the distribution is 1."""
        return model.coordinate[self.name].unit_counts(model.box.volume)

    def wanted(self, model: Model, samples: Samples) -> Floats:
        return self.target.values

    def weights(self, model: Model) -> Weights:
        return {} if self.test_functions is None else {self.counted: np.repeat(self.test_functions, SUB_BINS, axis=0)}

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual | None:
        """r = Φᵀ·(n − n_target), with Φ the test functions and n the mean counts per bin."""
        if (tests := self.test_functions) is None:
            return None
        unit = self.unit_counts(model, samples)
        counts, wanted = samples.mean_counts(self.counted), unit * self.wanted(model, samples)
        slopes = self._slopes(model, derivatives)
        expected = (counts + wanted) / 2
        return Residual(
            values=tests.T @ (counts - wanted),
            ideal_covariance=(tests.T * expected) @ tests,
            counting_variance=(tests**2).T @ (unit * self.target.noise) ** 2,
            jacobian=-(tests.T * _missing_counts(counts, wanted)) @ slopes / model.kt,
        )


def _missing_counts(counts: Floats, wanted: Floats) -> Floats:
    """What to add to n in ∂n/∂u = −n/kT, bin by bin, to get the secant (n_target − n)/ln(n_target/n).

    Counts grow exponentially as u falls, so where many are missing the tangent would overshoot, and where
    there are none it would be zero.
    """
    secant = (wanted - counts) / np.log(np.maximum(wanted / np.maximum(counts, 1e-30), 1.001))
    return np.maximum(np.maximum(secant - _SECANT_MARGIN * counts, wanted / 2 - counts), 0)


def poor_formula(conflicts: str) -> tuple[str, str]:
    """The diagnosis where a few parameters cannot reach a target."""
    return "unreachable", (
        f"The formula has settled on a poor fit: no parameters of it give this target{conflicts}. Try another form, "
        "wider bounds or a table, or accept the fit by raising the tolerance."
    )
