"""Choosing the next potential and how long to sample it: update rule, trust region, rollback."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.inversion import sampling_length
from ibi.inversion.newton import TRUST_RADIUS
from ibi.inversion.problem import Problem
from ibi.inversion.records import Accuracy, Iteration, Proposal, StateResult
from ibi.inversion.stopping import checks
from ibi.inversion.uncertainty import SIGNIFICANT, STANDING_STILL, Uncertainty
from ibi.model.samples import Samples

_FRAMES_PER_PARAMETER = 3  # with fewer, the covariance is not worth inverting
_FALLBACK_DAMPING = 0.5  # IBI on several coupled pairs overshoots at more
_FAR = 0.15  # an RMSE(g) from which linear steps on a formula crawl
_NOISE_ALLOWED = 2.0  # a misfit has grown only if it has by this many times its noise

# A step is rolled back if the misfit grows by this factor, and to above this level; less is mended by the next.
_SETBACK = 1.5
_HARMLESS_MISFIT = 0.02
_MOST_REJECTIONS = 3  # so near the last accepted iterate and still worse: it was that one that was lucky
_ROLLBACK_SHARE = 0.4  # of the rejected step: below half, so that an overshoot by two is undone
_TRUST_AFTER_ROLLBACK, _TRUST_AFTER_SUCCESS = 0.5, 1.5  # it falls faster than it recovers
_IBI_WORSE, _IBI_TRUST = 1.1, 0.7  # IBI is not rolled back, so its damping answers smaller setbacks
_IBI_NOISE_SHARE = 0.2  # of the misfit; below it, IBI gains nothing from longer sampling
_LEAST_POOLED_SHARE = 0.5  # newer samples are nearer equilibrium, so they never weigh less than older ones

# Sampling grows by these factors from one iteration to the next.
_MOST_GROWTH = 5.0  # a noise estimated from few blocks can be far too high
_GROWTH_AFTER_ROLLBACK = 1.3  # noise may have been the cause
_GROWTH_FOR_COVARIANCE = 2.0  # until there are frames enough for Newton's method
_GROWTH_NEAR_THE_END = 1.5  # near the end and not through: a margin was too thin
_NEAR_THE_END = 3.0  # a step within this many times its noise
_STEP_OVER_NOISE = 12.0  # a Newton step leaves about a quarter of the distance; that should be three times the noise


def first_proposal(problem: Problem) -> Proposal:
    timesteps = [state.dynamics.timestep for state in problem.states]
    return Proposal(problem.parameters.start, "start", 1.0, 1.0, timesteps, [[] for _ in problem.states])


def _misfit(problem: Problem, results: Sequence[StateResult]) -> tuple[float, float]:
    """The RMS over all curves of the residual, and of its noise, each against its own scale.

    A pair weighs as its number of particles. A rare one disturbs no other, and the next step mends it.
    """
    figures, weights = [], []
    for state, result in zip(problem.states, results, strict=True):
        counts = {name: pair.mean_count for name, pair in state.model.pairs.items()}
        for name, seen in (entry for entry in result.comparisons.items() if entry[1].has_target):
            figures.append((seen.rmse / seen.scale, seen.noise / seen.scale))
            weights.append(counts[name] / max(counts.values()) if name in counts else 1.0)
    if not figures:
        return 0.0, 0.0
    value, noise = np.sqrt(np.average(np.square(figures), axis=0, weights=weights))
    return float(value), float(noise)


def is_a_setback(problem: Problem, proposal: Proposal, previous: Iteration, results: Sequence[StateResult]) -> bool:
    """Whether the step from `previous` made things clearly worse."""
    if any(new.phase != "fluid" == old.phase for new, old in zip(results, previous.states, strict=True)):
        return True
    if proposal.rejections >= _MOST_REJECTIONS:
        return False
    misses = [
        max((c.value / c.limit for c in checks(problem, states) if c.is_constraint), default=0.0)
        for states in (previous.states, results)
    ]
    if misses[0] > 1 and misses[1] < misses[0]:  # meeting a constraint is allowed to cost structure
        return False
    (before, _), (after, noise) = _misfit(problem, previous.states), _misfit(problem, results)
    return after > max(_SETBACK * before + _NOISE_ALLOWED * noise, _HARMLESS_MISFIT)


def rolled_back(problem: Problem, proposal: Proposal, previous: Iteration, samples: Sequence[Samples]) -> Proposal:
    """A shorter step from the last good potential and configurations; after two failures, an IBI step."""
    parameters, method = previous.parameters + _ROLLBACK_SHARE * (proposal.parameters - previous.parameters), "rollback"
    if proposal.rejections == 1 and problem.update.method == "auto" and previous.fallback is not None:
        parameters, method = previous.fallback, "ibi"
    timesteps = [sample.timestep for sample in samples]
    return Proposal(
        parameters,
        method,
        _bounded(problem, proposal, _GROWTH_AFTER_ROLLBACK * proposal.multiplier),
        proposal.trust * _TRUST_AFTER_ROLLBACK,
        timesteps,
        previous.next.starts,
        rejections=proposal.rejections + 1,
    )


def shortened(proposal: Proposal, previous: Iteration) -> Proposal:
    parameters = previous.parameters + _ROLLBACK_SHARE * (proposal.parameters - previous.parameters)
    trust = proposal.trust * _TRUST_AFTER_ROLLBACK
    return replace(proposal, parameters=parameters, method="rollback", trust=trust, variance={}, noise={}, earlier=[])


def fallback(parameters: Floats, boltzmann: Floats | None) -> Floats | None:
    return None if boltzmann is None else parameters + _FALLBACK_DAMPING * boltzmann


def going_on(proposal: Proposal, samples: Sequence[Samples], results: Sequence[StateResult]) -> Proposal:
    """From where the samples ended. A frozen or separated box would stay so long after its cause, and is dropped."""
    starts = [sample.ends if result.phase == "fluid" else [] for sample, result in zip(samples, results, strict=True)]
    timesteps = [sample.timestep for sample in samples]
    return Proposal(proposal.parameters, "ibi", proposal.multiplier, proposal.trust, timesteps, starts)


def advanced(
    problem: Problem,
    proposal: Proposal,
    previous: Iteration | None,
    samples: Sequence[Samples],
    results: Sequence[StateResult],
    uncertainty: Uncertainty,
    accuracy: dict[str, Accuracy],
    boltzmann: Floats | None,
) -> Proposal:
    update, following = problem.update, going_on(proposal, samples, results)
    (misfit, noise), before = _misfit(problem, results), _misfit(problem, previous.states)[0] if previous else np.inf
    trustworthy = all(result.phase == "fluid" for result in results) and (
        sum(sample.frames for sample in samples) >= _FRAMES_PER_PARAMETER * problem.size
    )
    if boltzmann is not None and (update.method == "ibi" or (update.method == "auto" and not trustworthy)):
        trust = proposal.trust * (_IBI_TRUST if misfit > _IBI_WORSE * before + _NOISE_ALLOWED * noise else 1.0)
        damping = update.damping * trust * (1.0 if update.method == "ibi" else _FALLBACK_DAMPING)
        multiplier = (
            max(sampling_length.for_checks(problem, proposal.multiplier, results).values(), default=0.0)
            if noise > _IBI_NOISE_SHARE * misfit
            else proposal.multiplier
        )
        if update.method == "auto" and all(result.phase == "fluid" for result in results):
            multiplier = _GROWTH_FOR_COVARIANCE * proposal.multiplier
        return replace(
            following,
            parameters=proposal.parameters + damping * boltzmann,
            trust=trust,
            multiplier=_bounded(problem, proposal, multiplier),
        )

    named = problem.parameters.indices(block for block in problem.parameters.blocks.values() if block.label)
    expected = proposal.parameters.copy()
    expected[named] = problem.parameters.prior_mean[named]
    has_a_guess = not np.array_equal(expected, problem.parameters.start)
    if has_a_guess and previous is None and misfit > _FAR:
        # The formula fitted to the starting guess is nearer than linear steps would get.
        return replace(following, parameters=expected, method="guess")
    trust = min(1.0, proposal.trust * _TRUST_AFTER_SUCCESS) if misfit < before + noise else proposal.trust
    multiplier = _bounded(problem, proposal, _newton_multiplier(problem, proposal, results, accuracy, uncertainty))
    return _after_newton_step(
        replace(following, method="newton", trust=trust, multiplier=multiplier), proposal, uncertainty, accuracy
    )


def _after_newton_step(
    following: Proposal, proposal: Proposal, uncertainty: Uncertainty, accuracy: dict[str, Accuracy]
) -> Proposal:
    """`following` with the step taken, and with the noise that its parameters inherit from it."""
    linear = uncertainty.linear
    step, damping = linear.trusted_step(TRUST_RADIUS * following.trust), linear.problem.update.damping
    if step is not linear.full.step or damping != 1:  # cut short, it leaves an error that only the next samples tell
        return replace(following, parameters=proposal.parameters + damping * step)
    variance, noise = uncertainty.step_variance, uncertainty.step_noise
    moving = any(found.step > STANDING_STILL * found.step_noise for found in accuracy.values())
    if not proposal.noise or moving or linear.significance > SIGNIFICANT:
        return replace(following, parameters=proposal.parameters + step, variance=variance, noise=noise)
    # Within the noise, the present potential and the next are two estimates of one thing: pool them.
    shares = [proposal.noise[name] ** 2 / max(found.step_noise**2, 1e-300) for name, found in accuracy.items()]
    share = max(float(np.mean(shares)), _LEAST_POOLED_SHARE)
    return replace(
        following,
        parameters=proposal.parameters + share * step,
        variance={name: share**2 * own + (1 - share) ** 2 * proposal.variance[name] for name, own in variance.items()},
        noise={name: float(np.hypot(share * own, (1 - share) * proposal.noise[name])) for name, own in noise.items()},
    )


def _bounded(problem: Problem, proposal: Proposal, multiplier: float) -> float:
    return float(
        min(max(multiplier, proposal.multiplier), _MOST_GROWTH * proposal.multiplier, problem.stopping.max_multiplier)
    )


def _newton_multiplier(
    problem: Problem,
    proposal: Proposal,
    results: Sequence[StateResult],
    accuracy: dict[str, Accuracy],
    uncertainty: Uncertainty,
) -> float:
    """Sampling is wasted while the next step will be far above the noise, so it grows as steps shrink."""
    noise = uncertainty.step_noise
    needed = max(sampling_length.for_newton(problem, proposal.multiplier, results, accuracy, noise).values(), default=0)
    # The potential that is furthest from its noise still moves all the others.
    nearness = min(uncertainty.block_noise[name] / max(found.step, 1e-9) for name, found in accuracy.items())
    useful = proposal.multiplier * (_STEP_OVER_NOISE * nearness) ** 2
    if (
        all(found.step < _NEAR_THE_END * found.step_noise for found in accuracy.values())
        and needed <= proposal.multiplier
    ):
        needed = _GROWTH_NEAR_THE_END * proposal.multiplier if proposal.noise else needed
    return min(needed, useful)
