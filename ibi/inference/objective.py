"""The log-posterior about one iteration's parameters. The step, its acceptance and the stop all follow from it.

The samples give the posterior's peak δ and its covariance V. After a step s, ½·(δ − s)ᵀ·V⁻¹·(δ − s) is left to gain.
Along the posterior's principal axes that is a plain sum of squares, and so is the length of s in kT.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.linear_algebra import solve_scaled, variance_of
from ibi.core.statistics import covariance_of_mean
from ibi.inference.posterior import Posterior, infer
from ibi.inference.records import Gain, Inheritance, Prediction
from ibi.inference.response import Response
from ibi.inference.step_size import StepSize
from ibi.inference.tearing import held_together
from ibi.protocols.observable import Condition
from ibi.protocols.plan import NEGLIGIBLE_SHARE, Plan

SMALLEST_STEP = 1e-3  # in kT: no use of a potential tells a smaller change
MISS_OF_A_STEP = 0.25  # the share of its own length by which a linear step misses its aim
NOISE_ALLOWED = 2.0  # times what noise gives on average; that is itself measured on few blocks


@dataclass(frozen=True, eq=False)
class Peak:
    """The step to the posterior's peak: projector·(the step without conditions) − condition_gain·miss."""

    step: Floats  # (n,)
    projector: Floats  # (n, n)
    condition_gain: Floats  # (n, conditions)


@dataclass(frozen=True, eq=False)
class Axes:
    """The posterior's principal axes, each one standard deviation long."""

    vectors: Floats  # (n, axes), changes of the parameters
    inverse: Floats  # (axes, n), from a change of the parameters to standard deviations
    widths: Floats  # (axes,), their lengths in kT

    @classmethod
    def of(cls, covariance: Floats, metric: Floats) -> "Axes":
        scale = np.sqrt(np.diag(covariance))
        variances, directions = np.linalg.eigh(covariance / np.outer(scale, scale))
        deviations = np.sqrt(np.maximum(variances, 1e-14))
        factor = scale[:, None] * directions * deviations
        squared_widths, rotation = np.linalg.eigh(factor.T @ metric @ factor)
        inverse = rotation.T @ (directions / deviations).T / scale
        return cls(factor @ rotation, inverse, np.sqrt(np.maximum(squared_widths, 0)))

    def blurred(self, blur: float) -> Floats:
        """As `inverse`, for a posterior that is widened by `blur` kT along every axis."""
        return self.inverse * (self.widths / np.hypot(self.widths, blur))[:, None]


def misses(responses: Sequence[Response]) -> Floats:
    """All residuals, then all conditions' misses."""
    of_conditions = [condition.miss for response in responses for condition in response.conditions]
    return np.concatenate([*(response.residual for response in responses), of_conditions])


@dataclass(frozen=True, eq=False)
class Objective:
    plan: Plan
    theta: Floats
    responses: Sequence[Response]
    above_tearing: Mapping[int, float] = field(default_factory=dict)  # margins in pressure, of states that have torn

    @cached_property
    def size(self) -> StepSize:
        return StepSize.of(self.plan, self.theta, self.responses)

    @cached_property
    def conditions(self) -> list[Condition]:
        return [condition for response in self.responses for condition in response.conditions]

    @cached_property
    def posterior(self) -> Posterior:
        return held_together(infer(self.plan, self.theta, self.responses), self.responses, self.above_tearing)

    @cached_property
    def axes(self) -> Axes:
        return Axes.of(self.posterior.covariance, self.size.metric)

    @cached_property
    def peak(self) -> Peak:
        return self.peak_given(self.conditions)

    def peak_given(self, conditions: Sequence[Condition]) -> Peak:
        """A bound that would be crossed is held, as one more condition."""
        parameters, covariance = self.plan.parameters, self.posterior.covariance
        bounded, least = self.plan.floors
        identity = np.eye(parameters.size)
        slopes = [condition.slope for condition in conditions]
        missed = [condition.miss for condition in conditions]
        slacks = [condition.slack for condition in conditions]
        held = np.zeros(len(least), bool)
        while True:
            matrix = np.reshape(slopes, (len(slopes), parameters.size))
            gain = solve_scaled(matrix @ covariance @ matrix.T + np.diag(np.square(slacks)), matrix @ covariance).T
            projector = identity - gain @ matrix
            step = projector @ self.posterior.step - gain @ np.array(missed)
            shortfall = np.where(held, 0.0, least - bounded @ (self.theta + step))
            if not (shortfall > 0).any():
                return Peak(step, projector, gain[:, : len(conditions)])
            k = np.argmax(shortfall / np.sqrt(variance_of(bounded, covariance)))
            held[k] = True
            slopes.append(bounded[k])
            missed.append(bounded[k] @ self.theta - least[k])
            slacks.append(0.0)

    @cached_property
    def noise(self) -> Floats:
        """The covariance (n, n) of the peak from sampling: from the peak that each block of frames would give."""
        peak = self.peak
        noise = peak.projector @ self.posterior.jitter @ peak.projector.T
        condition_gains = iter(peak.condition_gain.T)
        for response, free_gain in zip(self.responses, self.posterior.gains, strict=True):
            gain = peak.projector @ free_gain
            noise += gain @ response.stated_covariance @ gain.T
            blocks = response.blocks @ gain.T
            for condition in response.conditions:
                shift = next(condition_gains)
                noise += np.outer(shift, shift) * condition.error**2
                if condition.blocks is not None:
                    blocks = blocks + condition.blocks[..., None] * shift
            along_axes = covariance_of_mean(blocks @ self.axes.inverse.T)  # they keep slow and fast modes apart
            noise += self.axes.vectors @ along_axes @ self.axes.vectors.T
        return noise

    def gain(self, inherited: Inheritance | None) -> Gain:
        """What is left to gain. Half a standard deviation along every axis is negligible, and so is noise."""
        to_axes = self.axes.blurred(SMALLEST_STEP)
        noise = self.noise if inherited is None else self.noise + inherited.noise
        from_noise = float(variance_of(to_axes, noise).sum() / 2)
        small = self.plan.size * NEGLIGIBLE_SHARE**2 / 2
        left = float(np.sum((to_axes @ self.peak.step) ** 2) / 2)
        return Gain(left, from_noise, NOISE_ALLOWED * from_noise + small)

    def predict(self, step: Floats) -> Prediction:
        """What the next samples should show after `step`.

        A linear step cannot place a potential to better than a share of its own length, and the next step mends so
        small a miss at no cost. So the posterior is widened by that much, or no step along a curved valley would pass.
        """
        peak = self.peak
        blur = MISS_OF_A_STEP * np.sqrt(max(step @ self.size.metric @ step, 0))
        to_axes = self.axes.blurred(np.hypot(blur, SMALLEST_STEP))
        slopes = [response.jacobian for response in self.responses] + [condition.slope for condition in self.conditions]
        gains = [peak.projector @ gain for gain in self.posterior.gains] + [peak.condition_gain]
        distance, advance = to_axes @ peak.step, to_axes @ step
        noise = 2 * to_axes @ self.noise @ to_axes.T  # of these samples, and of the next
        left = distance - advance
        from_noise = np.trace(noise) / 2 + np.sqrt(max(left @ noise @ left, 0))
        return Prediction(
            residual=misses(self.responses),
            change=np.vstack(slopes) @ step,
            distance=distance,
            advance=advance,
            response=-to_axes @ np.hstack(gains),
            allowance=float(1 + NOISE_ALLOWED * from_noise),  # a difference of 1 in a log-posterior is no evidence
        )


def gains_of(prediction: Prediction, responses: Sequence[Response]) -> tuple[float, float]:
    """The actual and the predicted gain of a step, given the samples after it. Both have noise's allowance added."""
    unforeseen = misses(responses) - prediction.residual - prediction.change
    expected = prediction.distance - prediction.advance
    reached = expected + prediction.response @ unforeseen
    before = prediction.distance @ prediction.distance / 2 + prediction.allowance
    return float(before - reached @ reached / 2), float(before - expected @ expected / 2)
