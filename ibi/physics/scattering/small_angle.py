"""A colloid's S(q), which ends near its first peak.

The particles' own shape has been divided out, so the curve has no background, and its first peak is all its signal.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ibi.core.arrays import Floats
from ibi.core.manual import see
from ibi.core.statistics import rms
from ibi.core.variance import VarianceComponent, factor_of, smooth_modes
from ibi.physics.scattering import errors as total_errors
from ibi.physics.scattering.total import ScatteringTotal, compared_as_fitted
from ibi.protocols.checks import Check
from ibi.protocols.comparison import Comparison
from ibi.protocols.observable import Derivatives, Residual
from ibi.system.particles import Model
from ibi.system.samples import Samples

_SCALES = (0.003, 0.01, 0.03, 0.1)  # of S itself: a concentration is known to a few percent
_CHANCE_OF_A_SCALE, _OVER_STATED = 0.6, (0.5, 1.0, 2.0)
# As shares of S. Particles that are no spheres, or not all alike, change it smoothly: over this much of q·diameter.
_SHAPE_ERRORS, _SMOOTH_OVER = (0.002, 0.006, 0.02, 0.06, 0.2), 2.0
_UNEXPLAINED_SIZES = (0.001, 0.003, 0.01, 0.03)
_SMOOTHED_OVER, _LOWEST_S = 2, 0.1  # for the S that those are shares of: in points; and its floor
_STRETCHES = 8  # of q, in which a misfit is looked for
_MISFIT = 3.0, 0.1  # in errors of a stretch's mean; and as a share of S there


@dataclass(frozen=True, eq=False)
class SmallAngleTotal(ScatteringTotal, tag="small-angle total"):
    diameter: float = field(kw_only=True)

    @cached_property
    def _projection(self) -> Floats:
        """(m, len(q)): means over as narrow stretches of q as the box resolves, to which one pair adds at most 1."""
        q = self.total.q
        stretch = np.where(q >= self.scored_from, (q - self.scored_from) // (np.pi / self.formula.grid.stop), -1)
        weights = (stretch == np.unique(stretch[stretch >= 0])[:, None]) / total_errors.noise_of(self.total) ** 2
        return weights / weights.sum(axis=1, keepdims=True) / np.abs(self.formula.between).max()

    def compare(self, model: Model, samples: Samples) -> Comparison:
        blocks, own = self._whole_blocks(model, samples), self.formula.self_term
        s, measured = blocks.mean(axis=(0, 1)) + own, self.total.values + own
        weights = (self.total.q >= self.scored_from) / total_errors.noise_of(self.total) ** 2
        scale = float((weights * s) @ measured / ((weights * s) @ s))
        compared = compared_as_fitted(self.total, blocks, scale, (scale - 1) * own, rms(own), self.scored_from)
        return replace(compared, in_background=0.0)

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual:
        """A theory's samples give the response of independent pairs. That of the fluid is S² times as large."""
        residual = super().linearise(model, samples, derivatives)
        if samples.frame_interval or len(self.between) > 1:
            return residual
        (name,), (weight,) = self.between, self.formula.between
        slopes = derivatives.energy(name, self.formula.grid.centres) / model.kt
        of_pairs = -weight[:, None] * (self.formula.kernel * samples.mean_counts(name)) @ slopes
        s = 1 + self._whole_blocks(model, samples).mean(axis=(0, 1)) / self.formula.self_term
        return replace(residual, jacobian=(self._projection * (s**2 - 1)) @ of_pairs)

    def _linearised_blocks(self, model: Model, samples: Samples) -> Floats:
        """It is fitted in q, where the end of the box would leave ripples."""
        return self._whole_blocks(model, samples)

    def _errors(self, model: Model, samples: Samples) -> list[VarianceComponent]:
        q, projection = self.total.q, self._projection
        whole = self.total.values + self.formula.self_term
        noise = factor_of((projection * total_errors.noise_of(self.total) ** 2) @ projection.T)
        typical = np.maximum(gaussian_filter1d(whole, _SMOOTHED_OVER), _LOWEST_S * self.formula.self_term)[:, None]
        smooth = projection @ (typical * smooth_modes(q, _SMOOTH_OVER / self.diameter))
        return [
            VarianceComponent.of("noise", noise, _OVER_STATED),
            VarianceComponent.of("scale", projection @ whole, _SCALES, _CHANCE_OF_A_SCALE),
            VarianceComponent.of("shape", smooth, _SHAPE_ERRORS),
            VarianceComponent.of(total_errors.UNEXPLAINED, np.diag(projection @ typical[:, 0]), _UNEXPLAINED_SIZES),
        ]

    def warnings(self, model: Model, measured: Comparison, energy: Callable[[Floats], Floats] | None) -> list[str]:
        """Where in q it is missed most."""
        noise, misses = total_errors.noise_of(self.total), []
        for part in np.array_split(np.flatnonzero(measured.x >= measured.window[0]), _STRETCHES):
            s = float(np.mean((measured.target + self.formula.self_term)[part]))
            miss = float(np.mean((measured.values - measured.target)[part]))
            error = np.hypot(rms(noise[part]) / np.sqrt(len(part)), rms(measured.error[part]))
            if abs(miss) > max(_MISFIT[0] * error, _MISFIT[1] * s):
                misses.append((miss / s, measured.x[part[0]], measured.x[part[-1]]))
        texts = super().warnings(model, measured, energy)
        if misses:
            share, low, high = max(misses, key=lambda miss: abs(miss[0]))
            texts.append(
                f"The model misses {self.name} in {len(misses)} of {_STRETCHES} stretches of q, and most from "
                f"{low:.2g} to {high:.2g} /nm, by {share:+.0%}. The band does not cover that. "
                + see("small-angle-misfit")
            )
        return texts

    def diagnose(self, measured: Comparison, failed: Check, conflicts: str) -> tuple[str, str]:
        return "small_angle_misfit", (
            f"No potential between such spheres gives it{conflicts}. Check the diameter, the mass and the "
            "concentration. Crowded particles may show their shape, or screen each other: then fit fewer states."
        )
