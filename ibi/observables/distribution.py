"""The distribution of a coordinate, fitted through its moments.

The moments are test functions summed over a frame. With a spline's basis as the test functions, matching
them to the target's is the maximum-likelihood (least relative entropy) fit of that spline.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ibi.core.arrays import Floats
from ibi.core.statistics import standard_error
from ibi.model.coordinates import SUB_BINS, Weights
from ibi.model.particles import Model
from ibi.model.samples import Samples
from ibi.observables.protocol import CurveObservable, Derivatives, Residual
from ibi.observables.target import Target

_SECANT_MARGIN = 1.15  # the secant must be this much steeper than the tangent to count, or noise would set it off
_FEWEST_NOISY_BINS = 8  # for a median to mean anything
_MEDIAN_OF_SQUARED_NORMAL = 0.455


@dataclass(frozen=True, eq=False)
class Distribution(CurveObservable):
    """Of the coordinate with the same name."""

    target: Target
    test_functions: Floats | None  # (bins, m); None for a target that is only shown

    def unit_counts(self, model: Model, samples: Samples) -> Floats:
        """Counts per frame and bin where the distribution is 1."""
        return model.coordinate[self.name].unit_counts(model.box.volume)

    def wanted(self, model: Model, samples: Samples) -> Floats:
        return self.target.values

    def weights(self, model: Model) -> Weights:
        return {} if self.test_functions is None else {self.name: np.repeat(self.test_functions, SUB_BINS, axis=0)}

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual | None:
        """r = Φᵀ·(n − n_target), with Φ the test functions and n the mean counts per bin."""
        if (tests := self.test_functions) is None:
            return None
        target, unit = self.target, self.unit_counts(model, samples)
        counts, wanted = samples.mean_counts(self.name), unit * self.wanted(model, samples)
        slopes = derivatives.energy(self.name, model.coordinate[self.name].grid.centres)
        expected, to_moments = (counts + wanted) / 2, tests.T * unit
        modes = [np.zeros((len(unit), 0))] if target.modes is None else [target.modes]
        spread = to_moments @ np.hstack(modes + ([] if target.error is None else [np.diag(target.error)]))
        return Residual(
            values=tests.T @ (counts - wanted),
            ideal_covariance=(tests.T * expected) @ tests,
            target_covariance=spread @ spread.T,
            unsampled_response=(tests.T * _missing_counts(counts, wanted)) @ slopes,
            ideal_hessian=(slopes.T * expected) @ slopes / model.kt**2,
            systematic_errors=None if target.systematic_errors is None else to_moments @ target.systematic_errors,
            target_noise=self.fine_residual(model, samples)[0] if target.error is None else 0.0,
        )

    def fine_residual(self, model: Model, samples: Samples) -> tuple[float, Floats]:
        """The variance, beyond sampling's and as a multiple of it, of the residual too fine for the test functions.

        A target without errors shows its noise here. That residual is returned too, over the window.
        """
        assert self.test_functions is not None
        window, unit = self.target.window, self.unit_counts(model, samples)
        wanted = (unit * self.wanted(model, samples))[window]
        root = np.sqrt(np.maximum(wanted, 1e-12))
        smooth = linalg.orth(self.test_functions[window] * root[:, None], rcond=1e-6)
        scaled = (samples.counts[self.name][..., window] - wanted) / root
        rest = scaled - scaled @ smooth @ smooth.T
        mean, noise = rest.mean(axis=(0, 1)), standard_error(rest)
        measurable, ratio = noise > 1e-9, 0.0
        if measurable.sum() >= _FEWEST_NOISY_BINS:  # a median is deaf to a few bins of misfit on the wall
            ratio = float(np.median((mean[measurable] / noise[measurable]) ** 2)) / _MEDIAN_OF_SQUARED_NORMAL - 1
        return max(ratio, 0.0), mean * root / unit[window]


def _missing_counts(counts: Floats, wanted: Floats) -> Floats:
    """What to add to n in ∂n/∂u = −n/kT, bin by bin, to get the secant (n_target − n)/ln(n_target/n).

    Counts grow exponentially as u falls, so where many are missing the tangent would overshoot, and where
    there are none it would be zero.
    """
    secant = (wanted - counts) / np.log(np.maximum(wanted / np.maximum(counts, 1e-30), 1.001))
    return np.maximum(np.maximum(secant - _SECANT_MARGIN * counts, wanted / 2 - counts), 0)
