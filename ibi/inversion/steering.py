"""Choosing the next potential and how long to sample it: update rule, trust region, rollback."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.inversion.newton import TRUST_RADIUS
from ibi.inversion.problem import Problem
from ibi.inversion.records import Accuracy, Iteration, Plan, StateResult
from ibi.inversion.stopping import checks
from ibi.inversion.uncertainty import STANDING_STILL, Uncertainty
from ibi.simulation.protocol import Samples

_FRAMES_PER_COEFFICIENT = 3  # with fewer, the covariance is not worth inverting
_FALLBACK_DAMPING = 0.5
_FAR = 0.15  # in RMSE(g)
_GROWTH = 5.0  # the most that sampling grows from one iteration to the next


def first_plan(problem: Problem) -> Plan:
    start = np.concatenate([unknown.start for unknown in problem.unknowns])
    timesteps = [state.dynamics.timestep for state in problem.states]
    return Plan(start, "start", 1.0, 1.0, timesteps, [[] for _ in problem.states])


def _misfit(results: Sequence[StateResult]) -> tuple[float, float]:
    """The RMS over all terms of the residual, and of its noise. A bonded term counts relative to its peak."""
    seen = [c for result in results for c in result.comparisons.values()]
    scales = np.array([1.0 if c.kind == "pair" else np.nanmax(c.target) for c in seen])
    value, noise = np.sqrt(np.mean((np.array([(c.rmse, c.noise) for c in seen]) / scales[:, None]) ** 2, axis=0))
    return float(value), float(noise)


def is_a_setback(problem: Problem, plan: Plan, anchor: Iteration, results: Sequence[StateResult]) -> bool:
    """Whether the step from `anchor` made things clearly worse."""
    if any(new.phase != "fluid" == old.phase for new, old in zip(results, anchor.states, strict=True)):
        return True
    if plan.rejections >= 3:  # so near the anchor and still worse: it was the anchor that was lucky
        return False
    misses = [
        max((c.value / c.limit for c in checks(problem, states) if c.is_constraint), default=0.0)
        for states in (anchor.states, results)
    ]
    if misses[0] > 1 and misses[1] < misses[0]:  # meeting a constraint is allowed to cost structure
        return False
    (before, _), (after, noise) = _misfit(anchor.states), _misfit(results)
    return after > max(1.5 * before + 2 * noise, 0.02)


def rolled_back(problem: Problem, plan: Plan, anchor: Iteration, samples: Sequence[Samples]) -> Plan:
    """A shorter step from the last good potential and configurations; after two failures, an IBI step."""
    coefficients, method = anchor.coefficients + 0.4 * (plan.coefficients - anchor.coefficients), "rollback"
    if plan.rejections == 1 and problem.update.method == "auto" and anchor.fallback is not None:
        coefficients, method = anchor.fallback, "ibi"
    timesteps = [sample.timestep for sample in samples]
    return Plan(
        coefficients,
        method,
        _bounded(problem, plan, 1.3 * plan.effort),
        plan.trust * 0.5,
        timesteps,
        anchor.next.starts,
        rejections=plan.rejections + 1,
    )


def fallback(coefficients: Floats, boltzmann: Floats | None) -> Floats | None:
    return None if boltzmann is None else coefficients + _FALLBACK_DAMPING * boltzmann


def advanced(
    problem: Problem,
    plan: Plan,
    anchor: Iteration | None,
    samples: Sequence[Samples],
    results: Sequence[StateResult],
    uncertainty: Uncertainty,
    accuracy: dict[str, Accuracy],
    boltzmann: Floats | None,
) -> Plan:
    update = problem.update
    # A frozen or separated box would stay so long after the potential has stopped asking for it.
    starts = [sample.ends if result.phase == "fluid" else [] for sample, result in zip(samples, results, strict=True)]
    following = Plan(plan.coefficients, "ibi", plan.effort, plan.trust, [s.timestep for s in samples], starts)
    (misfit, noise), before = _misfit(results), _misfit(anchor.states)[0] if anchor else np.inf
    trustworthy = all(result.phase == "fluid" for result in results) and (
        sum(sample.frames for sample in samples) >= _FRAMES_PER_COEFFICIENT * problem.size
    )
    if boltzmann is not None and (update.method == "ibi" or (update.method == "auto" and not trustworthy)):
        trust = plan.trust * (0.7 if misfit > 1.1 * before + 2 * noise else 1.0)
        damping = update.damping * trust * (1.0 if update.method == "ibi" else _FALLBACK_DAMPING)
        effort = _effort_for_checks(problem, plan, results) if noise > misfit / 5 else plan.effort
        if update.method == "auto" and all(result.phase == "fluid" for result in results):
            effort = 2 * plan.effort
        return replace(
            following,
            coefficients=plan.coefficients + damping * boltzmann,
            trust=trust,
            effort=_bounded(problem, plan, effort),
        )

    expected = np.concatenate([unknown.expected for unknown in problem.unknowns])
    if boltzmann is None and anchor is None and misfit > _FAR and not np.array_equal(expected, plan.coefficients):
        # The formula fitted to the starting guess is nearer than linear steps would get.
        return replace(following, coefficients=expected, method="guess")
    trust = min(1.0, plan.trust * 1.5) if misfit < before + noise else plan.trust
    effort = _bounded(problem, plan, _newton_effort(problem, plan, results, accuracy, uncertainty.step_noise))
    return _after_newton_step(
        replace(following, method="newton", trust=trust, effort=effort), plan, uncertainty, accuracy
    )


def _after_newton_step(following: Plan, plan: Plan, uncertainty: Uncertainty, accuracy: dict[str, Accuracy]) -> Plan:
    """`following` with the step taken, and with the noise that its coefficients inherit from it."""
    linear = uncertainty.linear
    step, damping = linear.trusted_step(TRUST_RADIUS * following.trust), linear.problem.update.damping
    if step is not linear.full.step or damping != 1:  # cut short, it leaves an error that only the next samples tell
        return replace(following, coefficients=plan.coefficients + damping * step)
    variance, noise = uncertainty.step_variance, uncertainty.step_noise
    if not plan.noise or any(found.step > STANDING_STILL * found.step_noise for found in accuracy.values()):
        return replace(following, coefficients=plan.coefficients + step, variance=variance, noise=noise)
    # Within the noise, the present potential and the next are two estimates of one thing: pool them.
    shares = [plan.noise[name] ** 2 / max(found.step_noise**2, 1e-300) for name, found in accuracy.items()]
    share = max(float(np.mean(shares)), 0.5)
    return replace(
        following,
        coefficients=plan.coefficients + share * step,
        variance={name: share**2 * own + (1 - share) ** 2 * plan.variance[name] for name, own in variance.items()},
        noise={name: float(np.hypot(share * own, (1 - share) * plan.noise[name])) for name, own in noise.items()},
    )


def _bounded(problem: Problem, plan: Plan, effort: float) -> float:
    return float(min(max(effort, plan.effort), _GROWTH * plan.effort, problem.tolerances.max_effort))


def _effort_for_checks(problem: Problem, plan: Plan, results: Sequence[StateResult]) -> float:
    """Enough that noise, in the samples and in the potential made from them, leaves room under each tolerance."""
    ratios = [c.noise / c.limit * (3.0 if c.is_constraint else 2.2) for c in checks(problem, results)]
    return plan.effort * max(ratios, default=0.0) ** 2


def _newton_effort(
    problem: Problem,
    plan: Plan,
    results: Sequence[StateResult],
    accuracy: dict[str, Accuracy],
    noise: dict[str, float],
) -> float:
    """Sampling is wasted while the next step will be far above the noise, so it grows as steps shrink."""
    needed = _effort_for_checks(problem, plan, results)
    for name, found in accuracy.items():
        if limit := problem.tolerances.potential_limit(found):
            needed = max(needed, plan.effort * (noise[name] / (0.8 * limit)) ** 2)
    step = max(found.step for found in accuracy.values())
    # A Newton step leaves about a quarter of the distance; that should stand three times above the noise.
    useful = plan.effort * (12 * max(noise.values()) / max(step, 1e-9)) ** 2
    if all(found.step < 3 * found.step_noise for found in accuracy.values()) and needed <= plan.effort:
        needed = 1.5 * plan.effort if plan.noise else needed  # near the end and not through: a margin was too thin
    return min(needed, useful)
