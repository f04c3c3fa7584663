"""The driver: sample, compare, update, until the stopping rule has a verdict."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ibi.inversion import steering
from ibi.inversion.comparison import compare
from ibi.inversion.constraints import conditions
from ibi.inversion.moments import projection, respond
from ibi.inversion.newton import Linearisation
from ibi.inversion.problem import Problem
from ibi.inversion.records import Iteration, Plan
from ibi.inversion.stopping import delivered, judge
from ibi.inversion.textbook import boltzmann_step
from ibi.inversion.uncertainty import Uncertainty
from ibi.simulation.protocol import Request, Sampler, sample_all

_NEW_BOX = 4  # times the usual equilibration


def iterate(problem: Problem, sampler: Sampler, history: Sequence[Iteration] = ()) -> Iterator[Iteration]:
    """Yield the iterations that follow `history`."""
    history = list(history)
    while judge(problem, history) is None:
        history.append(_iteration(problem, sampler, history))
        yield history[-1]


def upcoming(problem: Problem, history: Sequence[Iteration]) -> Plan:
    plan = history[-1].next if history else steering.first_plan(problem)
    return replace(plan, effort=min(plan.effort, problem.tolerances.max_effort))


def _iteration(problem: Problem, sampler: Sampler, history: Sequence[Iteration]) -> Iteration:
    began, plan = time.perf_counter(), upcoming(problem, history)
    anchor = delivered(history) if history else None
    asked = requests(problem, plan, len(history) + 1)
    samples = sample_all(sampler, asked)

    results, responses, constraints = [], [], []
    for index, (state, sample) in enumerate(zip(problem.states, samples, strict=True)):
        results.append(compare(state, sample))
        responses.append(respond(problem, state, plan.coefficients, sample))
        constraints += conditions(problem, index, plan.coefficients, sample, results[-1], responses[-1])
    uncertainty = Uncertainty(Linearisation(problem, plan.coefficients, responses, constraints))
    accuracy = uncertainty.accuracy(plan)
    boltzmann = boltzmann_step(problem, results, constraints) if problem.has_only_splines else None

    if anchor and (rejected := steering.is_a_setback(problem, plan, anchor, results)):
        following = steering.rolled_back(problem, plan, anchor, samples)
    else:
        rejected = False
        following = steering.advanced(problem, plan, anchor, samples, results, uncertainty, accuracy, boltzmann)
    return Iteration(
        number=len(history) + 1,
        coefficients=plan.coefficients,
        method=plan.method,
        effort=plan.effort,
        steps=sum(request.dynamics.steps for request in asked),
        seconds=time.perf_counter() - began,
        accepted=not rejected,
        states=results,
        accuracy=accuracy,
        covariance=None if problem.has_only_splines else uncertainty.coefficient_covariance(plan),
        unconstrained_rmse_g=max(response.unexplained_rmse for response in responses),
        fallback=steering.fallback(plan.coefficients, boltzmann),
        notes=[note for sample in samples for note in sample.notes],
        next=following,
    )


def requests(problem: Problem, plan: Plan, number: int) -> list[Request]:
    tables, asked = problem.tables(plan.coefficients), []
    for index, (state, timestep, ends) in enumerate(zip(problem.states, plan.timesteps, plan.starts, strict=True)):
        base = state.dynamics
        slowdown = max(round(base.timestep / timestep), 1)  # after a blow-up, the same time in shorter steps
        steps = round(base.steps * plan.effort)
        settling = max(base.equilibration * (1 if ends else _NEW_BOX), steps // (20 * state.replicas))
        dynamics = replace(
            base,
            timestep=base.timestep / slowdown,
            steps=steps * slowdown,
            equilibration=settling * slowdown,
            stride=base.stride * slowdown,
        )
        starts = [ends[replica % len(ends)] if ends else None for replica in range(state.replicas)]
        rows = projection(problem, state, plan.coefficients)
        asked.append(Request(state.model, tables, dynamics, (problem.seed, number, index), starts, rows))
    return asked
