"""Accepting or rolling back the last step, and choosing the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.inference import glasses, sampling_length
from ibi.inference.boltzmann import boltzmann_step
from ibi.inference.caution import SHORT, cautious_share
from ibi.inference.objective import NOISE_ALLOWED, Objective, gains_of
from ibi.inference.records import Gain, Iteration, Proposal, StateResult
from ibi.inference.reuse import carried_over
from ibi.inference.tolerances import checks
from ibi.inference.trust_region import halved, trusted_step, updated_trust
from ibi.inference.uncertainty import Uncertainty
from ibi.protocols.plan import Plan
from ibi.system.samples import Samples

_FRAMES_PER_PARAMETER = 3  # with fewer, the covariance is not worth inverting
_MOST_REJECTIONS = 3  # so near the last accepted iterate and still worse: it was that one that was lucky


def first_proposal(plan: Plan) -> Proposal:
    timesteps = [state.dynamics.timestep for state in plan.states]
    return Proposal(plan.parameters.start, "start", 1.0, 1.0, timesteps, [[] for _ in plan.states])


def from_the_last_frames(proposal: Proposal, samples: Sequence[Samples], results: Sequence[StateResult]) -> Proposal:
    """The same parameters again. A frozen or separated box would stay so long after its cause, and is dropped."""
    return Proposal(
        proposal.parameters,
        proposal.method,
        proposal.multiplier,
        proposal.trust,
        timesteps=[sample.timestep for sample in samples],
        starts=[sample.ends if result.is_sound else [] for sample, result in zip(samples, results, strict=True)],
        relaxation_times=[result.slowest_time for result in results],
        networks=proposal.networks and replace(proposal.networks, iterations=proposal.networks.iterations + 1),
        tore_at=proposal.tore_at,
    )


@dataclass(frozen=True, eq=False)
class Steering:
    """All that is known once `proposal` has been sampled. `previous` is the iteration whose step it took."""

    proposal: Proposal
    previous: Iteration | None
    samples: Sequence[Samples]
    results: Sequence[StateResult]
    uncertainty: Uncertainty

    @property
    def objective(self) -> Objective:
        return self.uncertainty.objective

    @property
    def plan(self) -> Plan:
        return self.objective.plan

    @cached_property
    def _gained_little(self) -> bool:
        """Whether a Newton step only chased a peak that moves, now that the posterior has been found anew."""
        previous = self.previous
        if previous is None or previous.gain is None or self.proposal.method != "newton":
            return False
        if self.proposal.inherited:  # a whole step was to leave nothing
            return self.uncertainty.gain.excess > previous.gain.excess / 2
        # A step that was cut short was to leave the peak ahead. This is Kesten's test for steps that noise drives.
        step = self.proposal.parameters - previous.parameters
        return bool(step @ self.objective.size.metric @ self.objective.peak.step < 0)

    @property
    def gain(self) -> Gain:
        """The peak itself moves a little with every sampling, as J and the inferred sizes do. No step gains that."""
        share = self.plan.stopping.negligible_share
        is_small = all(
            accuracy.step <= max(share * accuracy.systematic_error, NOISE_ALLOWED * accuracy.step_noise)
            for accuracy in self.uncertainty.accuracy.values()
        )
        is_spent = self._gained_little and self.proposal.inherited is not None and is_small
        if networks := self.proposal.networks:  # atoms that jump now and then are a noise that no covariance shows
            is_spent = networks.iterations >= glasses.MOST_HELD
        return replace(self.uncertainty.gain, is_spent=is_spent)

    @cached_property
    def agreement(self) -> float | None:
        """Actual over predicted gain of the last step, with noise allowed for. It is negative after a loss."""
        if self.proposal.prediction is None:
            return None
        actual, predicted = gains_of(self.proposal.prediction, self.objective.responses)
        return actual / max(abs(predicted), self.proposal.prediction.allowance)

    @property
    def is_accepted(self) -> bool:
        if self.previous is None:
            return True
        for now, before in zip(self.results, self.previous.states, strict=True):
            if before.is_sound and not now.is_sound:
                return False
        return self.agreement is None or self.agreement > 0 or self.proposal.rejections >= _MOST_REJECTIONS

    def next_proposal(self) -> Proposal:
        following = from_the_last_frames(self.proposal, self.samples, self.results)
        if not self.is_accepted:
            return self._rolled_back(following)
        is_sound = all(result.is_sound for result in self.results)
        if is_sound and not self.proposal.networks and glasses.is_time_to_hold(self.plan, self.previous, self.gain):
            assert self.previous
            return glasses.holding(following, self.previous, self.samples)
        has_covariance = sum(sample.frames for sample in self.samples) >= _FRAMES_PER_PARAMETER * self.plan.size
        method, step = self.plan.update.method, None
        is_short = self.proposal.multiplier < SHORT
        if method == "ibi" or (method == "auto" and not (is_sound and (has_covariance or is_short))):
            step = boltzmann_step(self.plan, self.results, self.objective.conditions)
        following = self._by_newton(following) if step is None else self._by_boltzmann(following, step, is_sound)
        if is_short:
            following = self._with_caution(following)

        step = following.parameters - self.proposal.parameters
        earlier = [
            carried_over(state.pooled, step @ state.energy_covariance @ step) for state in self.objective.responses
        ]
        can_predict = is_sound and has_covariance and following.method != "guess"
        return replace(following, earlier=earlier, prediction=self.objective.predict(step) if can_predict else None)

    def _with_caution(self, following: Proposal) -> Proposal:
        theta = self.proposal.parameters
        step = following.parameters - theta
        share = cautious_share(self.objective, step, min(sample.frames for sample in self.samples))
        return replace(following, parameters=theta + share * step, method="cautious", inherited=None)

    def _trust(self, agreement: float | None) -> float:
        if self.previous is None or self.proposal.method == "hold":
            return self.proposal.trust
        length = self.objective.size.length(self.proposal.parameters - self.previous.parameters)
        trust = updated_trust(self.proposal.trust, agreement, length)
        # A glass's response is too rough for half a step to vouch for the whole one that failed.
        is_doubted = self.plan.stopping.is_of_a_glass and self.proposal.method == "rollback"
        return min(trust, self.proposal.trust) if is_doubted else trust

    def _longer(self, wanted: float, is_stuck: bool) -> float:
        return sampling_length.grown(self.plan, self.proposal.multiplier, wanted, is_stuck)

    def _rolled_back(self, following: Proposal) -> Proposal:
        """Half the step, from the last good potential and its configurations."""
        assert self.previous is not None
        could_be_noise = all(result.is_sound for result in self.results)
        return replace(
            halved(self.proposal, self.previous.parameters),
            multiplier=self._longer(0.0, is_stuck=could_be_noise),
            trust=self.proposal.trust / 2 if self.plan.update.method == "ibi" else self._trust(0.0),
            timesteps=following.timesteps,
            starts=self.previous.next.starts,
            networks=following.networks,
        )

    def _by_boltzmann(self, following: Proposal, step: Floats, is_sound: bool) -> Proposal:
        update, multiplier = self.plan.update, self.proposal.multiplier
        needed = sampling_length.for_checks(self.plan, multiplier, self.results)
        if update.method == "ibi":  # it gains nothing from noise far below its misfit
            worst = max((check.excess for check in checks(self.plan, self.results)), default=0.0)
            damping, wanted = update.damping, max(needed.values(), default=0.0) / max(worst / 2, 1) ** 2
        else:  # on several coupled pairs it overshoots; and Newton's method is waiting for frames
            damping, wanted = update.damping / 2, 2 * multiplier if is_sound else multiplier
        parameters = self.proposal.parameters + damping * min(self.proposal.trust, 1.0) * step
        longer = self._longer(wanted, is_stuck=False)
        return replace(following, parameters=parameters, method="ibi", multiplier=longer, needed=needed)

    def _by_newton(self, following: Proposal) -> Proposal:
        objective, theta, multiplier = self.objective, self.proposal.parameters, self.proposal.multiplier
        trust, pending = self._trust(self.agreement), self.uncertainty.pending
        if self._gained_little:  # the peak has moved, and long steps would only chase it
            trust = min(trust, max(self.proposal.trust / 2, 1.0))
        shortened = trusted_step(objective, pending.step, trust)
        if shortened is None and (overshoot := self._overshoot()):
            shortened = pending.step / (1 + overshoot)
        guess = self._guess()
        if shortened is not None and guess is not None:
            return replace(following, parameters=guess, method="guess")
        needed = sampling_length.for_checks(self.plan, multiplier, self.results, self.uncertainty.gain.is_small)
        needed |= sampling_length.for_precision(multiplier, self.results, self.uncertainty)
        wanted = sampling_length.worth_taking(multiplier, needed, objective) if shortened is None else multiplier
        damping = self.plan.update.damping
        return replace(
            following,
            parameters=theta + damping * (pending.step if shortened is None else shortened),
            method="newton",
            trust=trust,
            multiplier=self._longer(wanted, is_stuck=trust < self.proposal.trust or self._gained_little),
            # A step that is cut short leaves an error that only the next samples tell.
            inherited=pending if shortened is None and damping == 1 else None,
            needed=needed,
        )

    def _overshoot(self) -> float:
        """How far back the peak now lies, in lengths of the last step, where that is no noise.

        A curved constraint, or sizes that are inferred anew, can make whole steps swing. The secant ends that.
        """
        if self.previous is None or self.uncertainty.gain.is_small or not self._gained_little:
            return 0.0
        step, metric = self.proposal.parameters - self.previous.parameters, self.objective.size.metric
        return max(-float(step @ metric @ self.objective.peak.step) / max(float(step @ metric @ step), 1e-300), 0.0)

    def _guess(self) -> Floats | None:
        """At the start, the values that formulas' priors expect. From far off, linear steps on a formula crawl."""
        parameters = self.plan.parameters
        if self.plan.states[0].model.is_for_standard_forms:  # its terms start from their shares of the stiffness
            return None
        named = parameters.indices(block for block in parameters.blocks.values() if block.label)
        guess = parameters.start.copy()
        guess[named] = parameters.prior_mean[named]
        return None if self.previous or np.array_equal(guess, parameters.start) else guess
