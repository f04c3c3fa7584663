"""The Newton step within a trust region, which grows and shrinks with how well steps keep their promise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.inference.objective import SMALLEST_STEP, Objective
from ibi.inference.records import Iteration, Proposal

FIRST_RADIUS = 0.5  # in kT: g responds near linearly up to there
_MOST_TRUST = 4.0  # times that
_POOR, _GOOD = 0.25, 0.75  # actual over predicted gain; the textbook values


def updated_trust(trust: float, agreement: float | None, length: float) -> float:
    """After a step of that `length` in kT, whose actual over predicted gain was `agreement`."""
    used = length / FIRST_RADIUS
    if agreement is None or _POOR <= agreement <= _GOOD:
        return trust
    if agreement < _POOR:
        return min(trust, used) / 2
    return min(max(trust, 2 * used), _MOST_TRUST)


def trusted_step(objective: Objective, step: Floats, trust: float) -> Floats | None:
    """The nearest to `step` in the posterior that the region holds. None if it holds all of it.

    That is Levenberg and Marquardt's step. It gives up first what the posterior fixes least, such as long waves.
    """
    plan, theta, axes = objective.plan, objective.theta, objective.axes
    radius = FIRST_RADIUS * trust
    is_too_long = objective.size.length(step) > radius
    if is_too_long:
        along_axes = axes.inverse @ step
        for kept_width in np.geomspace(10 * axes.widths.max(), SMALLEST_STEP / 100, 200):
            damped = axes.vectors @ (along_axes / (1 + (axes.widths / kept_width) ** 2))
            if objective.size.length(damped) <= radius:
                break
        step = damped * min(1.0, radius / objective.size.length(damped))
        step = plan.parameters.within_bounds(theta + step) - theta
    share = 1.0
    for name, interaction in plan.fitted.items():
        share = min(share, interaction.allowed_share(theta[plan.indices[name]], step[plan.indices[name]]))
    return share * step if is_too_long or share < 1 else None


def halved(proposal: Proposal, start: Floats) -> Proposal:
    """With half of its step from the parameters `start`."""
    prediction = proposal.prediction
    if prediction:
        prediction = replace(prediction, change=prediction.change / 2, advance=prediction.advance / 2)
    return replace(
        proposal,
        parameters=(start + proposal.parameters) / 2,
        method="rollback",
        prediction=prediction,
        inherited=None,
        earlier=[],
        rejections=proposal.rejections + 1,
    )


def proposal_after(history: Sequence[Iteration]) -> Proposal:
    """What the last iteration proposed, unless a step and its half both left no fluid.

    A box takes time to separate or freeze. So it was the last accepted step that went too far, and that is halved.
    """
    last = history[-1]
    accepted = [iteration for iteration in history if iteration.accepted]
    if len(accepted) < 2 or any(iteration.accepted or iteration.is_sound for iteration in history[-2:]):
        return last.next
    suspect, safe = accepted[-1], accepted[-2]
    too_far = suspect.parameters if last.next.rejections == 2 else last.parameters
    halfway = (safe.parameters + too_far) / 2
    return replace(last.next, parameters=halfway, starts=safe.next.starts, prediction=None)
