"""The driver: sample, compare, update, until the stopping rule has a verdict."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import repeat, zip_longest

from ibi.core.errors import SimulationError
from ibi.interactions.protocol import with_functions
from ibi.inversion import steering
from ibi.inversion.matched_accuracy import matched_accuracy
from ibi.inversion.newton import Linearisation
from ibi.inversion.phase import phase_of
from ibi.inversion.problem import Problem, State
from ibi.inversion.records import Iteration, Proposal, StateResult
from ibi.inversion.response import Response, respond, sums_to_take
from ibi.inversion.reuse import carried_over
from ibi.inversion.slow_modes import relaxation_of, sizes_of
from ibi.inversion.stopping import judge, last_accepted
from ibi.inversion.textbook import boltzmann_step
from ibi.inversion.uncertainty import Uncertainty
from ibi.model.samples import Samples
from ibi.observables.bulk import compressibility_of, pressure_of
from ibi.observables.records import Correction
from ibi.simulation.protocol import NEW_BOX_EQUILIBRATION, Request, Sampler, sample_all

_SAMPLED_PER_EQUILIBRATION = 20  # a long iteration would notice a drift that a short one does not
# A box is given this many relaxation times to follow a new potential, but no more than this share of its sampling.
_RELAXATION_TIMES, _MOST_SETTLING = 2.0, 0.25
_MOST_COLLAPSES = 2


def iterate(problem: Problem, sampler: Sampler, history: Sequence[Iteration] = ()) -> Iterator[Iteration]:
    """Yield the iterations that follow `history`."""
    history = list(history)
    while judge(problem, history) is None:
        history.append((_assessment if problem.is_force_matching else _iteration)(problem, sampler, history))
        yield history[-1]


def upcoming(problem: Problem, history: Sequence[Iteration]) -> Proposal:
    proposal = history[-1].next if history else steering.first_proposal(problem)
    return replace(proposal, multiplier=min(proposal.multiplier, problem.stopping.max_multiplier))


def _observed(state: State, samples: Samples, corrections: Mapping[str, Correction]) -> StateResult:
    model = state.model
    comparisons = {
        name: each.corrected(model, samples, corrections[name]) if name in corrections else each.compare(model, samples)
        for name, each in state.curves.items()
    }
    return StateResult(
        name=state.name,
        comparisons=comparisons,
        pressure=pressure_of(samples),
        compressibility=compressibility_of(model, samples),
        frames=samples.frames,
        phase=phase_of(state, samples),
        properties={name: each.compare(model, samples) for name, each in state.scalars.items()},
        sizes=sizes_of(samples),
    )


def compare(
    state: State, samples: Samples, corrections: Mapping[str, Correction], response: Response, uncertainty: Uncertainty
) -> StateResult:
    found = _observed(state, samples, corrections)
    for name, jacobian in response.predicted.items():
        covariance = uncertainty.of_predictions(jacobian)
        found.comparisons[name] = state.curves[name].with_band(state.model, found.comparisons[name], covariance)
    return replace(found, relaxation=relaxation_of(response.slow, samples))


def _assessment(problem: Problem, sampler: Sampler, history: Sequence[Iteration]) -> Iteration:
    """The one iteration of force matching: its potentials are sampled, and nothing is updated."""
    began, proposal = time.perf_counter(), replace(upcoming(problem, history), method="force-matching")
    samples = sample_all(sampler, asked := requests(problem, proposal, 1))
    results, (accuracy, covariance) = (
        list(map(_observed, problem.states, samples, repeat({}))),
        matched_accuracy(problem),
    )
    return Iteration(
        number=1,
        parameters=proposal.parameters,
        method=proposal.method,
        multiplier=proposal.multiplier,
        steps=sum(request.dynamics.steps for request in asked),
        seconds=time.perf_counter() - began,
        accepted=True,
        states=results,
        accuracy=accuracy,
        covariance=covariance if problem.parameters.has_labels else None,
        unconstrained_rmse_g=0.0,
        fallback=None,
        notes=[note for sample in samples for note in sample.notes],
        next=steering.going_on(proposal, samples, results),
    )


def _sampled(
    problem: Problem, sampler: Sampler, proposal: Proposal, previous: Iteration | None, number: int
) -> tuple[Proposal, list[Request], list[Samples]]:
    """A many-body attraction can outgrow any wall. A step that makes the box collapse is shortened."""
    for attempt in range(_MOST_COLLAPSES + 1):
        try:
            return proposal, (asked := requests(problem, proposal, number)), sample_all(sampler, asked)
        except SimulationError:
            if not (previous and problem.fits_many_body_terms) or attempt == _MOST_COLLAPSES:
                raise
            proposal = steering.shortened(proposal, previous)
    raise AssertionError


def _iteration(problem: Problem, sampler: Sampler, history: Sequence[Iteration]) -> Iteration:
    began, proposal = time.perf_counter(), upcoming(problem, history)
    previous = last_accepted(history) if history else None
    proposal, asked, samples = _sampled(problem, sampler, proposal, previous, len(history) + 1)
    theta = proposal.parameters

    sampled = zip_longest(problem.states, samples, proposal.earlier)
    responses = [respond(problem, state, theta, sample, earlier) for state, sample, earlier in sampled]
    linear = Linearisation(problem, theta, responses)
    uncertainty = Uncertainty(linear)
    results = list(map(compare, problem.states, samples, linear.posterior.corrections, responses, repeat(uncertainty)))
    accuracy = uncertainty.accuracy(proposal)
    boltzmann = boltzmann_step(problem, results, linear.conditions)

    if previous and (rejected := steering.is_a_setback(problem, proposal, previous, results)):
        following = steering.rolled_back(problem, proposal, previous, samples)
    else:
        rejected = False
        following = steering.advanced(problem, proposal, previous, samples, results, uncertainty, accuracy, boltzmann)
        following = replace(following, earlier=[carried_over(r, following.parameters - theta) for r in responses])
    following = replace(following, relaxation_times=[result.slowest_time for result in results])
    return Iteration(
        number=len(history) + 1,
        parameters=theta,
        method=proposal.method,
        multiplier=proposal.multiplier,
        steps=sum(request.dynamics.steps for request in asked),
        seconds=time.perf_counter() - began,
        accepted=not rejected,
        states=results,
        accuracy=accuracy,
        covariance=uncertainty.parameter_covariance(proposal) if problem.parameters.has_labels else None,
        unconstrained_rmse_g=_unconstrained_rmse_g(linear, results),
        fallback=steering.fallback(theta, boltzmann),
        notes=[note for sample in samples for note in sample.notes],
        next=following,
        seconds_per_step=max(sample.seconds_per_step for sample in samples),
    )


def _unconstrained_rmse_g(linear: Linearisation, results: Sequence[StateResult]) -> float:
    """That of the worst pair after the step that would be taken without the constraints, by linear response."""
    step, found = linear.solve(0.0, constrained=False).step, [0.0]
    for state, response, result in zip(linear.problem.states, linear.responses, results, strict=True):
        for name, seen in result.comparisons.items():
            if seen in result.pairs:
                change = response.jacobian[response.rows[name]] @ step if name in response.rows else None
                found.append(seen.rmse if change is None else state.curves[name].rmse_after(state.model, seen, change))
    return max(found)


def requests(problem: Problem, proposal: Proposal, number: int) -> list[Request]:
    functions, asked = problem.functions(proposal.parameters), []
    for index, state in enumerate(problem.states):
        base, ends = state.dynamics, proposal.starts[index]
        # After a blow-up, the same time in shorter steps.
        slowdown = max(round(base.timestep / proposal.timesteps[index]), 1)
        steps = round(base.steps * proposal.multiplier)
        relaxation = proposal.relaxation_times[index] / base.timestep if proposal.relaxation_times else 0.0
        settling = max(
            round(min(_RELAXATION_TIMES * relaxation, _MOST_SETTLING * steps / state.replicas)),
            base.equilibration * (1 if ends else NEW_BOX_EQUILIBRATION),
            steps // (_SAMPLED_PER_EQUILIBRATION * state.replicas),
        )
        dynamics = replace(
            base,
            timestep=base.timestep / slowdown,
            steps=steps * slowdown,
            equilibration=settling * slowdown,
            stride=base.stride * slowdown,
        )
        starts = [ends[replica % len(ends)] if ends else None for replica in range(state.replicas)]
        sums = None if problem.is_force_matching else sums_to_take(problem, state, proposal.parameters)
        model = with_functions(state.model, acting := state.acting(functions))
        asked.append(Request(model, acting, dynamics, (problem.seed, number, index), starts, sums))
    return asked
