"""Errors of the potential, carried from the samples and the target through the Newton step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.statistics import rms, standard_error
from ibi.inversion.newton import Linearisation
from ibi.inversion.records import Accuracy, Proposal

STANDING_STILL = 2.0  # a step within this many times its noise is no movement
SMALLEST_STEP = 1e-3  # in kT: no use of a potential tells a smaller change


@dataclass(frozen=True, eq=False)
class Uncertainty:
    linear: Linearisation

    @cached_property
    def _blocks(self) -> list[Floats]:
        """For each state, the step that each of its blocks alone would have asked for: (replicas, blocks, n)."""
        solution = self.linear.full
        blocks = [r.blocks @ gain.T for r, gain in zip(self.linear.responses, solution.gains, strict=True)]
        owners = [index for index, response in enumerate(self.linear.responses) for _ in response.conditions]
        for index, condition, gain in zip(owners, self.linear.conditions, solution.condition_gain.T, strict=True):
            if condition.blocks is not None:
                blocks[index] = blocks[index] + condition.blocks[..., None] * gain
        return blocks

    def _variances(self, rows: Floats) -> tuple[Floats, Floats]:
        """The sampling and the systematic variance (k,) of rows·θ, for rows (k, n).

        With G the gain from the residual to the step, the first is that of the block means of G·r. The second is
        G·Σ_target·Gᵀ + H⁻¹·P·H⁻¹: the target's errors, and what the prior P alone decides.
        """
        linear, solution = self.linear, self.linear.full
        errors = np.array([condition.error for condition in linear.conditions])
        sampling = ((rows @ solution.condition_gain * errors) ** 2).sum(axis=1)
        undetermined = rows @ solution.inverse
        systematic = ((undetermined @ linear.problem.parameters.prior_precision) * undetermined).sum(axis=1)
        for response, gain, blocks in zip(linear.responses, solution.gains, self._blocks, strict=True):
            variance, carried = standard_error(blocks @ rows.T) ** 2, rows @ gain
            sampling += variance
            systematic += response.target_noise * variance + ((carried @ response.biases) ** 2).sum(axis=1)
            systematic += ((carried @ response.target_covariance) * carried).sum(axis=1)
        return sampling, systematic

    @cached_property
    def _at_nodes(self) -> dict[str, tuple[Floats, Floats]]:
        return {name: self._variances(norm.nodes) for name, norm in self.linear.norms.items()}

    @cached_property
    def _in_bulk(self) -> dict[str, tuple[float, float]]:
        pairs = {name: self._variances(norm.bulk) for name, norm in self.linear.norms.items()}
        return {name: (float(np.sqrt(a.mean())), float(np.sqrt(b.mean()))) for name, (a, b) in pairs.items()}

    @property
    def step_variance(self) -> dict[str, Floats]:
        return {name: sampling for name, (sampling, _) in self._at_nodes.items()}

    @property
    def step_noise(self) -> dict[str, float]:
        return {name: sampling for name, (sampling, _) in self._in_bulk.items()}

    def accuracy(self, proposal: Proposal) -> dict[str, Accuracy]:
        """The errors of the potential that was sampled."""
        found = {}
        for name, norm in self.linear.norms.items():
            (variance, systematic), (noise, rms_systematic) = self._at_nodes[name], self._in_bulk[name]
            step = rms(norm.bulk @ self.linear.full.step)
            step_noise = float(np.hypot(noise, proposal.noise.get(name, 0.0)))
            if step > max(STANDING_STILL * step_noise, SMALLEST_STEP):
                variance = variance + (norm.nodes @ self.linear.full.step) ** 2
                noise = float(np.hypot(noise, step))
            elif name in proposal.noise:
                # It came from a full Newton step, which these samples confirm: its error is that step's noise.
                variance, noise = proposal.variance[name], proposal.noise[name]
            problem = self.linear.problem
            walls = problem.fitted[name].walls(problem.function(name, self.linear.theta).x)
            # No data reach the walls, so they are uncertain by their whole height.
            error = np.sqrt(variance + systematic + walls**2)
            found[name] = Accuracy(error, noise, rms_systematic, step, step_noise)
        return found

    def parameter_covariance(self, proposal: Proposal) -> Floats:
        """For a few named parameters. Each covariance is found from the variances of a sum and a difference."""
        size = self.linear.problem.size
        unit = np.diag(1 / np.sqrt(np.maximum(sum(self._variances(np.eye(size))), 1e-300)))
        inherited = max(proposal.noise.get(name, 0.0) / max(now, 1e-12) for name, now in self.step_noise.items())
        spread = []
        for sign in (1, -1):
            sampling, systematic = self._variances((unit[:, None] + sign * unit[None]).reshape(-1, size))
            spread.append((sampling * max(inherited, 1) ** 2 + systematic).reshape(size, size))
        still_to_go = np.outer(self.linear.full.step, self.linear.full.step)
        return (spread[0] - spread[1]) / 4 / np.outer(np.diag(unit), np.diag(unit)) + still_to_go
