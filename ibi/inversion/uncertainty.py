"""Errors of the potential, carried from the samples and the target through the Newton step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.statistics import rms, standard_error
from ibi.inversion.newton import Linearisation
from ibi.inversion.records import Accuracy, Plan

STANDING_STILL = 2.0  # a step within this many times its noise is no movement
SMALLEST_STEP = 1e-3  # in kT


@dataclass(frozen=True, eq=False)
class Uncertainty:
    linear: Linearisation

    @cached_property
    def _blocks(self) -> list[Floats]:
        """For each state, the step that each of its blocks alone would have asked for."""
        solution = self.linear.full
        blocks = [r.blocks @ gain.T for r, gain in zip(self.linear.responses, solution.gains, strict=True)]
        for condition, gain in zip(self.linear.conditions, solution.condition_gain.T, strict=True):
            if condition.blocks is not None:
                blocks[condition.state] = blocks[condition.state] + condition.blocks[..., None] * gain
        return blocks

    def _variances(self, rows: Floats) -> tuple[Floats, Floats]:
        """The sampling variance of rows·θ, and the variance that more sampling would not remove."""
        linear, solution = self.linear, self.linear.full
        errors = np.array([condition.error for condition in linear.conditions])
        sampling = ((rows @ solution.condition_gain * errors) ** 2).sum(axis=1)
        undetermined = rows @ solution.inverse
        lasting = ((undetermined @ linear.precision) * undetermined).sum(axis=1)
        for response, gain, blocks in zip(linear.responses, solution.gains, self._blocks, strict=True):
            variance, carried = standard_error(blocks @ rows.T) ** 2, rows @ gain
            sampling += variance
            lasting += response.target_noise * variance + ((carried @ response.biases) ** 2).sum(axis=1)
            lasting += ((carried @ response.target_covariance) * carried).sum(axis=1)
        return sampling, lasting

    @cached_property
    def _at_nodes(self) -> dict[str, tuple[Floats, Floats]]:
        return {name: self._variances(stick.nodes) for name, stick in self.linear.sticks.items()}

    @cached_property
    def _in_bulk(self) -> dict[str, tuple[float, float]]:
        pairs = {name: self._variances(stick.bulk) for name, stick in self.linear.sticks.items()}
        return {name: (float(np.sqrt(a.mean())), float(np.sqrt(b.mean()))) for name, (a, b) in pairs.items()}

    @property
    def step_variance(self) -> dict[str, Floats]:
        return {name: sampling for name, (sampling, _) in self._at_nodes.items()}

    @property
    def step_noise(self) -> dict[str, float]:
        return {name: sampling for name, (sampling, _) in self._in_bulk.items()}

    def accuracy(self, plan: Plan) -> dict[str, Accuracy]:
        """The errors of the potential that was sampled."""
        found = {}
        for name, stick in self.linear.sticks.items():
            (variance, lasting), (noise, rms_lasting) = self._at_nodes[name], self._in_bulk[name]
            step = rms(stick.bulk @ self.linear.full.step)
            step_noise = float(np.hypot(noise, plan.noise.get(name, 0.0)))
            if step > max(STANDING_STILL * step_noise, SMALLEST_STEP):
                variance = variance + (stick.nodes @ self.linear.full.step) ** 2
                noise = float(np.hypot(noise, step))
            elif name in plan.noise:
                # It came from a full Newton step, which these samples confirm: its error is that step's noise.
                variance, noise = plan.variance[name], plan.noise[name]
            form = self.linear.problem.forms[name]
            x = form.table(self.linear.coefficients[self.linear.problem.slices[name]]).x
            # No data reach the walls, so they are uncertain by their whole height.
            error = np.sqrt(variance + lasting + form.walls(x) ** 2)
            found[name] = Accuracy(error, noise, rms_lasting, step, step_noise)
        return found

    def coefficient_covariance(self, plan: Plan) -> Floats:
        """For a few named parameters. Each covariance is found from the variances of a sum and a difference."""
        size = self.linear.problem.size
        unit = np.diag(1 / np.sqrt(np.maximum(sum(self._variances(np.eye(size))), 1e-300)))
        inherited = max(plan.noise.get(name, 0.0) / max(now, 1e-12) for name, now in self.step_noise.items())
        spread = []
        for sign in (1, -1):
            sampling, lasting = self._variances((unit[:, None] + sign * unit[None]).reshape(-1, size))
            spread.append((sampling * max(inherited, 1) ** 2 + lasting).reshape(size, size))
        still_to_go = np.outer(self.linear.full.step, self.linear.full.step)
        return (spread[0] - spread[1]) / 4 / np.outer(np.diag(unit), np.diag(unit)) + still_to_go
