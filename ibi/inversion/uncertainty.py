"""Errors of the potential, carried from the samples, the targets and the prior through the Newton step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.statistics import rms, standard_error
from ibi.inversion.newton import Linearisation
from ibi.inversion.records import Accuracy, Proposal

STANDING_STILL = 2.0  # a step within this many times its noise is no movement
SIGNIFICANT = 3.0  # standard errors of the sums; noise alone gives 1 to 2, since frames are correlated
SMALLEST_STEP = 1e-3  # in kT: no use of a potential tells a smaller change


def variance_of(rows: Floats, covariance: Floats) -> Floats:
    return np.maximum(((rows @ covariance) * rows).sum(axis=1), 0)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    linear: Linearisation

    @cached_property
    def _blocks(self) -> list[Floats]:
        """For each state, the step that each of its blocks alone would have asked for: (replicas, blocks, n)."""
        linear, solution = self.linear, self.linear.full
        gains = (solution.projector @ gain for gain in linear.posterior.gains)
        blocks = [response.blocks @ gain.T for response, gain in zip(linear.responses, gains, strict=True)]
        owners = [index for index, response in enumerate(linear.responses) for _ in response.conditions]
        for index, condition, gain in zip(owners, linear.conditions, solution.condition_gain.T, strict=True):
            if condition.blocks is not None:
                blocks[index] = blocks[index] + condition.blocks[..., None] * gain
        return blocks

    def _sampling_variance(self, rows: Floats) -> Floats:
        """Of rows·θ, for rows (k, n): that of the block means of the step, and its jitter."""
        linear, solution = self.linear, self.linear.full
        errors = np.array([condition.error for condition in linear.conditions])
        variance = ((rows @ solution.condition_gain * errors) ** 2).sum(axis=1)
        variance += variance_of(rows @ solution.projector, linear.posterior.jitter)
        return variance + sum(standard_error(blocks @ rows.T) ** 2 for blocks in self._blocks)

    @cached_property
    def _systematic(self) -> Floats:
        """The covariance (n, n) that more sampling would not remove."""
        posterior, projector = self.linear.posterior, self.linear.full.projector
        return projector @ (posterior.from_targets + posterior.from_prior + posterior.between_draws) @ projector.T

    @cached_property
    def step_variance(self) -> dict[str, Floats]:
        return {name: self._sampling_variance(norm.nodes) for name, norm in self.linear.norms.items()}

    @cached_property
    def step_noise(self) -> dict[str, float]:
        norms = self.linear.norms
        return {name: float(np.sqrt(self._sampling_variance(norm.bulk).mean())) for name, norm in norms.items()}

    @cached_property
    def block_noise(self) -> dict[str, float]:
        """The step's noise without its jitter, which shrinks with the step whatever the sampling."""
        return {
            name: float(np.sqrt(sum(rms(standard_error(blocks @ norm.bulk.T)) ** 2 for blocks in self._blocks)))
            for name, norm in self.linear.norms.items()
        }

    def accuracy(self, proposal: Proposal) -> dict[str, Accuracy]:
        """The errors of the potential that was sampled."""
        linear, found = self.linear, {}
        projector, problem = linear.full.projector, linear.problem
        from_prior = projector @ linear.posterior.from_prior @ projector.T
        given_modulus = self._given(np.array([response.modulus_slope for response in linear.responses]))
        for name, norm in linear.norms.items():
            variance, noise = self.step_variance[name], self.step_noise[name]
            step = rms(norm.bulk @ linear.full.step)
            step_noise = float(np.hypot(noise, proposal.noise.get(name, 0.0)))
            if step > max(STANDING_STILL * step_noise, SMALLEST_STEP):
                variance = variance + (norm.nodes @ linear.full.step) ** 2
                noise = float(np.hypot(noise, step))
            elif name in proposal.noise:
                # It came from a full Newton step, which these samples confirm: its error is that step's noise.
                variance, noise = proposal.variance[name], proposal.noise[name]
            # No data reach the walls, so they are uncertain by their whole height.
            walls = problem.fitted[name].walls(problem.function(name, linear.theta).x)
            error = np.sqrt(variance + variance_of(norm.nodes, self._systematic) + walls**2)
            systematic, prior, narrowed = (
                float(np.sqrt(variance_of(norm.bulk, each).mean()))
                for each in (self._systematic, from_prior, given_modulus)
            )
            found[name] = Accuracy(error, noise, systematic, step, step_noise, prior, narrowed, linear.significance)
        return found

    def of_predictions(self, jacobian: Floats) -> Floats:
        """The covariance (k, k) that more sampling would not remove from sums with that Jacobian (k, n)."""
        return jacobian @ self._systematic @ jacobian.T

    def _given(self, slopes: Floats) -> Floats:
        """The systematic covariance V, were slopes·θ known: V − V·Aᵀ·(A·V·Aᵀ)⁻¹·A·V, with A (k, n) the slopes."""
        shared = slopes @ self._systematic
        return self._systematic - shared.T @ np.linalg.pinv(shared @ slopes.T, rcond=1e-10) @ shared

    def parameter_covariance(self, proposal: Proposal) -> Floats:
        """(n, n), for a few named parameters. Sampling's part is found from the variances of sums and differences."""
        size = self.linear.problem.size
        scales = np.sqrt(np.maximum(self._sampling_variance(np.eye(size)), 1e-300))
        unit = np.diag(1 / scales)
        added, subtracted = (
            self._sampling_variance((unit[:, None] + sign * unit[None]).reshape(-1, size)).reshape(size, size)
            for sign in (1, -1)
        )
        inherited = max(proposal.noise.get(name, 0.0) / max(now, 1e-12) for name, now in self.step_noise.items())
        sampling = (added - subtracted) / 4 * np.outer(scales, scales) * max(inherited, 1) ** 2
        return sampling + self._systematic + np.outer(self.linear.full.step, self.linear.full.step)
