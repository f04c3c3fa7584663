"""A problem whose reference trajectories have become its pairs' targets."""

from dataclasses import replace
from typing import Any

from ibi.core.errors import suggestion
from ibi.physics.force_fields.kinds import ForceField, ReferenceTrajectory
from ibi.physics.force_fields.reference import ReferenceLiquid
from ibi.physics.pairs.kinds import PairStructure, PairTable
from ibi.physics.thermodynamics.kinds import Density
from ibi.preparation.atoms import liquid_of, with_pairs_of_elements
from ibi.preparation.cutoffs import FOR_ATOMS, within_targets
from ibi.preparation.terms import Terms, targets_of
from ibi.protocols.problem import Problem, State


def with_reference_targets(problem: Problem) -> Problem:
    opened = {}
    for state in problem.states:
        if source := state.one_of(ReferenceTrajectory):
            key = state.key("reference_trajectory")
            if not isinstance(state.system, ForceField):
                raise problem.origin.error(key, "is for a model of atoms. For beads, use ibi map.")
            with problem.origin.at(*key):
                opened[state.name] = ReferenceLiquid.open(source)
    problem = replace(
        problem, states=[_with_density(problem, state, opened.get(state.name)) for state in problem.states]
    )
    if not Terms(problem).pairs:
        problem = with_pairs_of_elements(Terms(problem), problem.states[0])
    problem = replace(
        problem, states=[_with_targets(problem, state, opened.get(state.name)) for state in problem.states]
    )
    return _with_cutoffs(problem)


def _with_density(problem: Problem, state: State, reference: ReferenceLiquid | None) -> State:
    assert isinstance(state.system, ForceField)
    if reference is None or state.system.density or state.one_of(Density):
        return state
    with problem.origin.at(*state.key("reference_trajectory")):
        return replace(state, system=state.system.model_copy(update={"density": reference.density}))


def _with_targets(problem: Problem, state: State, reference: ReferenceLiquid | None) -> State:
    """A target that is stated stays."""
    if reference is None:
        return state
    pairs, key = Terms(problem).pairs, state.key("reference_trajectory")
    for name in set(reference.source.select) - set(pairs):
        raise problem.origin.error((*key, "select", name), f"is no pair of this recipe. {suggestion(name, pairs)}")
    bare = {name: pair.select for name, pair in pairs.items() if name not in targets_of(state)}
    if not bare:
        raise problem.origin.error(key, "every pair has a target already. Remove those, or this.")
    model = liquid_of(problem, state, 0.0).built
    with problem.origin.at(*key):
        curves = reference.curves(bare, model)
    replaced = [reference.source, *(pair for pair in state.all_of(PairStructure) if pair.name in bare)]
    kept = [observable for observable in state.observables if all(observable is not old for old in replaced)]
    measured = [PairStructure.taken_from(pairs[name], target=curve) for name, curve in curves.items()]
    return replace(state, observables=[*kept, *measured])


def _with_cutoffs(problem: Problem) -> Problem:
    """An ab initio box is often smaller than the usual range of a pair."""
    cutoff = within_targets(Terms(problem), FOR_ATOMS)

    def limited(stated: Any) -> Any:
        is_open = isinstance(stated, PairTable | PairStructure) and not stated.cutoff
        return stated.model_copy(update={"cutoff": cutoff}) if is_open else stated

    states = [replace(state, observables=list(map(limited, state.observables))) for state in problem.states]
    return replace(problem, states=states, interactions=list(map(limited, problem.interactions)))
