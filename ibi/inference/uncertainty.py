"""Errors of the sampled potential, carried from the samples, the targets and the prior through the Newton step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.estimate import Estimate
from ibi.core.linear_algebra import variance_of
from ibi.core.statistics import rms
from ibi.inference.objective import MISS_OF_A_STEP, NOISE_ALLOWED, SMALLEST_STEP, Objective
from ibi.inference.records import Accuracy, Gain, Inheritance


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Parameters that came from a whole Newton step, and the peak that their samples give, estimate one thing.

    So the two are pooled. The sampled potential is off by the step to that estimate, and by the estimate's own error.
    """

    objective: Objective
    inherited: Inheritance | None
    quenched: Objective | None = None  # where a glass's networks are held: the posterior if they could respond

    @cached_property
    def _earlier(self) -> Floats:
        """The covariance (n, n) of the sampled parameters as an estimate."""
        if self.inherited is None:
            return np.zeros_like(self.objective.noise)
        missed = MISS_OF_A_STEP * self.inherited.step
        return self.inherited.noise + np.outer(missed, missed)

    @cached_property
    def gain(self) -> Gain:
        return self.objective.gain(self.inherited)

    @cached_property
    def _share(self) -> float:
        """The weight of the new samples. They are nearer equilibrium, so they never weigh less than the old."""
        if self.inherited is None:
            return 1.0
        objective = self.objective
        new, old = (
            float(np.sum(objective.size.metric * covariance)) for covariance in (objective.noise, self._earlier)
        )
        # Where the two differ by more than their errors allow, it is the old one that was worse than it seemed.
        excess = [1.0, self.gain.excess]
        for norm in objective.size.norms.values():
            allowed = NOISE_ALLOWED * norm.rms_error(objective.noise + self._earlier) + SMALLEST_STEP
            excess.append((rms(norm.bulk @ objective.peak.step) / allowed) ** 2)
        return 1 - min(new / (new + old + SMALLEST_STEP**2), 0.5) / max(excess)

    @cached_property
    def pending(self) -> Inheritance:
        """The step to the pooled estimate, with that estimate's sampling covariance."""
        noise = self._share**2 * self.objective.noise + (1 - self._share) ** 2 * self._earlier
        return Inheritance(noise, self._share * self.objective.peak.step)

    @cached_property
    def sampling(self) -> Floats:
        """The mean square error (n, n) that more sampling and more steps would remove."""
        return self.pending.noise + np.outer(self.pending.step, self.pending.step)

    @cached_property
    def systematic(self) -> Floats:
        """The covariance (n, n) that they would not."""
        posterior = (self.quenched or self.objective).posterior
        return self._constrained(posterior.from_targets + posterior.from_prior + posterior.between_draws)

    @property
    def covariance(self) -> Floats:
        return self.systematic if self.quenched else self.sampling + self.systematic

    def _constrained(self, covariance: Floats) -> Floats:
        projector = self.objective.peak.projector
        return projector @ covariance @ projector.T

    def _given(self, slopes: Floats) -> Floats:
        """The systematic covariance V, were slopes·θ known: V − V·Aᵀ·(A·V·Aᵀ)⁻¹·A·V, with A (k, n) the slopes."""
        shared = slopes @ self.systematic
        return self.systematic - shared.T @ np.linalg.pinv(shared @ slopes.T, rcond=1e-10) @ shared

    @cached_property
    def accuracy(self) -> dict[str, Accuracy]:
        objective, plan = self.objective, self.objective.plan
        from_prior = self._constrained((self.quenched or objective).posterior.from_prior)
        given_modulus = self._given(np.array([response.bulk.modulus for response in objective.responses]))
        is_bulk, accuracies = all(state.model.is_homogeneous for state in plan.states), {}
        for name, norm in objective.size.norms.items():
            # No data reach the walls, so they are uncertain by their whole height.
            walls = plan.fitted[name].walls(plan.function(name, objective.theta).x)
            offset = float(np.abs(walls).min()) / plan.kt  # the part of that which holds everywhere
            accuracies[name] = Accuracy(
                error=np.sqrt(variance_of(norm.nodes, self.covariance) + walls**2),
                sampling_error=norm.rms_error(self.sampling),
                systematic_error=float(np.hypot(norm.rms_error(self.systematic), offset)),
                step=rms(norm.bulk @ objective.peak.step),
                step_noise=norm.rms_error(objective.noise + self._earlier),
                prior_error=norm.rms_error(from_prior),
                error_given_compressibility=norm.rms_error(given_modulus) if is_bulk else None,
                second_virial=self._second_virial(name),
            )
        return accuracies

    def _second_virial(self, name: str) -> Estimate | None:
        plan = self.objective.plan
        own = plan.indices[name]
        virial = plan.fitted[name].second_virial(self.objective.theta[own], plan.states[0].model.kt)
        if virial is None:
            return None
        value, slope = virial
        return Estimate(value, float(np.sqrt(slope @ self.covariance[np.ix_(own, own)] @ slope)))
