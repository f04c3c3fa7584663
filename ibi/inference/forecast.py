"""How long a run has still to go, and why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ibi.inference.loop import requests, upcoming
from ibi.inference.records import Iteration, last_accepted
from ibi.inference.tolerances import checks
from ibi.protocols.plan import Plan
from ibi.sampling.cost import seconds_per_replica

_IBI_RATE = 0.1  # the logarithm of the misfit falls by about this in an iteration of IBI, and by 1 in one of Newton
_OVERHEAD = 0.3  # in shortest iterations: equilibration, which does not grow with the sampling
_LONG_ITERATIONS = 2.3  # one makes the potential, one confirms it, and shorter ones lead up to them
_FEWEST_ITERATIONS = 5  # shortest ones, that a fit takes in all


@dataclass(frozen=True)
class Forecast:
    seconds: float
    reason: str


def first_forecast(plan: Plan) -> Forecast:
    """A lower bound from the cost model, before anything has been sampled."""
    asked = requests(plan, upcoming(plan, []), 1)
    seconds = max(map(seconds_per_replica, asked))
    particles, steps = (
        max(len(request.model.masses) for request in asked),
        sum(request.dynamics.steps for request in asked),
    )
    reason = f"even its shortest iteration is {steps:,} steps of {particles:,} particles"
    return Forecast(_FEWEST_ITERATIONS * seconds, reason)


def forecast(plan: Plan, history: Sequence[Iteration]) -> Forecast:
    """From the measured speed, the distance still to go, and the noise against each tolerance."""
    last, rule = last_accepted(history), plan.stopping
    coming, allowed = upcoming(plan, history).multiplier, rule.max_iterations - len(history)
    distance = math.log(max([check.excess for check in checks(plan, last.states)] + [1.0]))
    needed = last.next.needed
    if plan.update.method == "ibi":
        work = coming * min(distance / _IBI_RATE + 1, allowed)
    else:
        final = min(max([coming, *needed.values()]), rule.max_multiplier)
        work = coming * min(distance, allowed) + final * (_LONG_ITERATIONS if final > coming else 1)
    # The first iteration also starts workers and compiles, so its steps tell the speed better than its clock.
    running = last.steps * last.seconds_per_step / sum(state.replicas for state in plan.states)
    seconds = (
        running if last.number == 1 and running else last.seconds * last.multiplier / (last.multiplier + _OVERHEAD)
    )
    cause = max(needed, key=needed.__getitem__, default="")
    reason = (
        f"{cause} needs about {needed[cause]:.0f} times the shortest sampling"
        if needed.get(cause, 0.0) > _FEWEST_ITERATIONS
        else f"each iteration takes {last.steps:,} steps or more"
    )
    return Forecast(seconds / last.multiplier * (work + _OVERHEAD), reason)
