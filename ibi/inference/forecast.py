"""How long a run has still to go, and why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ibi.inference.loop import method_of, replicas_of, upcoming
from ibi.inference.records import Iteration, last_accepted
from ibi.inference.tolerances import checks
from ibi.protocols.plan import Plan
from ibi.sampling import cost
from ibi.sampling.engine import NEW_BOX_EQUILIBRATION, Request

_IBI_RATE = 0.1  # the logarithm of the misfit falls by about this in an iteration of IBI, and by 1 in one of Newton
_OVERHEAD = 0.3  # in shortest iterations: equilibration, which does not grow with the sampling
_LONG_ITERATIONS = 2.3  # one makes the potential, one confirms it, and shorter ones lead up to them
_ITERATIONS, _IBI_ITERATIONS = 5, 30  # of a usual fit
_LENGTH_FOR_MOLECULES, _LENGTH_FOR_FORMS, _LENGTH_FROM_A_REFERENCE = 18.0, 5.0, 3.0  # in shortest iterations
_ASSESSMENT, _USUAL_SIZE = 0.2, 35  # seconds, for so many parameters
_PAIR_OF_SUMS, _WEIGHT = 4e-5, 1e-9  # seconds: in an assessment; and in a frame, for one sum and one bin


@dataclass(frozen=True)
class Forecast:
    seconds: float
    reason: str


def first_forecast(plan: Plan, cores: int) -> Forecast:
    """Of the whole run, from the cost model and the sampling that such targets usually need."""
    iterations, (slowest, longest) = _usual_iterations(plan), _longest_sampling(plan)
    length = 1 + (longest - 1) * _LONG_ITERATIONS / _ITERATIONS if iterations > 1 else 1.0  # on average
    seconds = _ASSESSMENT * (plan.size / _USUAL_SIZE + 0.5) * len(plan.states)
    requests = []
    for state in (state for state in plan.states if state.dynamics.is_simulated):
        dense = sum(observable.dense_sums for observable in state.observables)
        bins = sum(coordinate.grid.size for coordinate in state.model.coordinates)
        frames = length * state.dynamics.steps / state.dynamics.stride
        seconds += _PAIR_OF_SUMS * dense**2 + _WEIGHT * dense * bins * frames / cores
        settling = state.dynamics.equilibration * (1 + (NEW_BOX_EQUILIBRATION - 1) / iterations)
        usual = replace(state.dynamics, steps=round(length * state.dynamics.steps), equilibration=round(settling))
        functions = plan.functions_in(state.model, plan.parameters.start)
        requests.append(Request(state.model, functions, usual, (), [None] * replicas_of(state, length)))
    seconds += cost.seconds_side_by_side(requests, cores)
    particles = max(len(state.model.masses) for state in plan.states)
    steps = sum(state.dynamics.steps for state in plan.states)
    reason = f"its shortest iteration is {steps:,} steps of {particles:,} particles"
    reason += f", and {slowest} may need {longest:.0f} times that" if longest >= 2 else ""
    return Forecast(cost.START_AND_REPORT + iterations * seconds, reason)


def _usual_iterations(plan: Plan) -> int:
    if not method_of(plan).iterates:
        return 1
    usual = _IBI_ITERATIONS if plan.update.method == "ibi" else _ITERATIONS * (1 + plan.starts_from_a_reference)
    return min(usual, plan.stopping.max_iterations)


def _longest_sampling(plan: Plan) -> tuple[str, float]:
    """What is likely to need the longest iteration, and its length in shortest ones."""
    lengths = {"": 1.0}
    for state in plan.states:
        frames = max(state.dynamics.steps // state.dynamics.stride, 1)
        for observable in state.observables:
            length = observable.expected_length(state.model, frames, plan.stopping.tolerances)
            lengths[state.labelled(observable.name)] = length
        if plan.starts_from_a_reference:
            lengths["the way from its reference"] = _LENGTH_FROM_A_REFERENCE
        if state.model.bonded and plan.stopping.potential:
            is_rough = not state.model.pairs and state.model.is_for_standard_forms
            lengths[state.labelled("the molecules' shapes")] = _LENGTH_FOR_FORMS if is_rough else _LENGTH_FOR_MOLECULES
    slowest = max(lengths, key=lengths.__getitem__)
    return slowest, min(lengths[slowest], plan.stopping.max_multiplier)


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
    if needed.get(cause, 0.0) > max(rule.max_multiplier, _ITERATIONS):
        reason = f"{cause} needs the longest sampling that is allowed"
    elif needed.get(cause, 0.0) > _ITERATIONS:
        reason = f"{cause} needs about {needed[cause]:.0f} times the shortest sampling"
    else:
        reason = f"each iteration takes {last.steps:,} steps or more"
    return Forecast(seconds / last.multiplier * (work + _OVERHEAD), reason)
