"""The driver: sample, compare, update, until there is a verdict."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ibi.core.errors import SimulationError
from ibi.inference.as_stated import AsStated
from ibi.inference.force_matching import ForceMatching
from ibi.inference.method import Method
from ibi.inference.records import Iteration, Proposal, last_accepted
from ibi.inference.steering import first_proposal
from ibi.inference.stopping import Verdict
from ibi.inference.structural_fit import StructuralFit
from ibi.inference.sums import SumsLayout, sums_to_take
from ibi.inference.trust_region import halved, proposal_after
from ibi.protocols.interaction import with_functions
from ibi.protocols.plan import Dynamics, Plan, PlannedState
from ibi.sampling.engine import NEW_BOX_EQUILIBRATION, Engine, Request, sample_all
from ibi.system.samples import Samples

_CONFIGURATIONS = 8  # of a glass, in the shortest iteration
_SAMPLED_PER_EQUILIBRATION = 20  # a long iteration would notice a drift that a short one does not
# A box is given this many relaxation times to follow a new potential, but no more than this share of its sampling.
_RELAXATION_TIMES, _MOST_SETTLING = 2.0, 0.25


def method_of(plan: Plan) -> Method:
    if not plan.size:
        return AsStated()
    return ForceMatching() if plan.update.method == "force-matching" else StructuralFit()


def judge(plan: Plan, history: Sequence[Iteration]) -> Verdict | None:
    """None while the loop should go on."""
    return method_of(plan).verdict(plan, history) if history else None


def iterate(plan: Plan, engine: Engine, history: Sequence[Iteration] = ()) -> Iterator[Iteration]:
    """Yield the iterations that follow `history`. Each is a pure function of the plan and those before it."""
    history = list(history)
    while judge(plan, history) is None:
        history.append(_iteration(plan, engine, history))
        yield history[-1]


def upcoming(plan: Plan, history: Sequence[Iteration]) -> Proposal:
    if not history:
        return replace(
            first_proposal(plan), method="start" if plan.update.method != "force-matching" else "force-matching"
        )
    proposal = proposal_after(history)
    return replace(proposal, multiplier=min(proposal.multiplier, plan.stopping.max_multiplier))


def _iteration(plan: Plan, engine: Engine, history: Sequence[Iteration]) -> Iteration:
    began = time.perf_counter()
    previous = last_accepted(history) if history else None
    proposal, asked, samples = _sampled(plan, engine, upcoming(plan, history), previous, len(history) + 1)
    return assessed(plan, history, proposal, asked, samples, began)


def assessed(
    plan: Plan,
    history: Sequence[Iteration],
    proposal: Proposal,
    asked: Sequence[Request],
    samples: Sequence[Samples],
    began: float,
) -> Iteration:
    """The iteration that these samples of the proposal make, one for each state. `began` is on `perf_counter`."""
    previous = last_accepted(history) if history else None
    samples = [SumsLayout.of(plan, state).split(sample) for state, sample in zip(plan.states, samples, strict=True)]
    if history:
        firsts = zip(samples, history[0].states, strict=True)
        samples = [replace(sample, first_pressure=first.pressure.value) for sample, first in firsts]
    assessment = method_of(plan).assess(plan.at(proposal.parameters), proposal, previous, samples)
    return Iteration(
        number=len(history) + 1,
        parameters=proposal.parameters,
        method=proposal.method,
        multiplier=proposal.multiplier,
        steps=sum(request.dynamics.steps + request.dynamics.cooling_steps * len(request.starts) for request in asked),
        seconds=time.perf_counter() - began,
        notes=[note for sample in samples for note in sample.notes],
        seconds_per_step=max(sample.seconds_per_step for sample in samples),
        held_networks=proposal.networks is not None,
        **vars(assessment),
    )


def _sampled(
    plan: Plan, engine: Engine, proposal: Proposal, previous: Iteration | None, number: int
) -> tuple[Proposal, list[Request], list[Samples]]:
    """An attraction can outgrow any wall. A step that makes the box collapse is halved, twice at most."""
    retries = 2
    while True:
        asked = requests(plan, proposal, number)
        try:
            return proposal, asked, sample_all(engine, asked)
        except SimulationError as error:
            if previous is None or retries == 0:
                causes = plan.instabilities(proposal.parameters)
                raise SimulationError(f"The simulation blew up. {causes[0]}") if causes else error from None
            retries -= 1
            proposal = replace(halved(proposal, previous.parameters), trust=proposal.trust / 2)


def requests(plan: Plan, proposal: Proposal, number: int) -> list[Request]:
    """What each state is to sample in iteration `number`."""
    asked = []
    for index, state in enumerate(plan.at(proposal.parameters).states):
        functions = plan.functions_in(state.model, proposal.parameters)
        ends = proposal.starts[index]
        if state.density:
            ends = [end.filling(state.model.box) for end in ends]
        replicas = len(ends) if proposal.networks else replicas_of(state, proposal.multiplier)
        request = Request(
            model=with_functions(state.model, functions),
            functions=functions,
            dynamics=_dynamics(state, proposal, index),
            seed=(plan.seed, number, index),
            starts=[ends[replica % len(ends)] if ends else None for replica in range(replicas)],
            sums=sums_to_take(plan, state, proposal.parameters) if method_of(plan).iterates else None,
        )
        asked.append(request)
    return asked


def replicas_of(state: PlannedState, multiplier: float) -> int:
    """A glass gains nothing from a longer run, so it gets more configurations."""
    if not state.is_glass:
        return state.replicas
    return state.replicas * math.ceil(_CONFIGURATIONS * multiplier / state.replicas - 1e-9)


def _dynamics(state: PlannedState, proposal: Proposal, index: int) -> Dynamics:
    shortest = state.dynamics
    steps = round(shortest.steps * proposal.multiplier)
    relaxation = proposal.relaxation_times[index] / shortest.timestep if proposal.relaxation_times else 0.0
    settling = max(
        round(min(_RELAXATION_TIMES * relaxation, _MOST_SETTLING * steps / state.replicas)),
        shortest.equilibration * (1 if proposal.starts[index] else NEW_BOX_EQUILIBRATION),
        steps // (_SAMPLED_PER_EQUILIBRATION * state.replicas),
    )
    if state.is_glass:  # its cooling has settled it
        settling = shortest.equilibration
    slowdown = max(round(shortest.timestep / proposal.timesteps[index]), 1)  # after a blow-up
    return replace(
        shortest,
        timestep=shortest.timestep / slowdown,
        steps=steps * slowdown,
        equilibration=settling * slowdown,
        stride=shortest.stride * slowdown,
        cooling_steps=0 if proposal.networks else shortest.cooling_steps * slowdown,
        holds_network=proposal.networks is not None,
    )
