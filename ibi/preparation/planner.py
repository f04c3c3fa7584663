"""From a problem, of beads or of atoms, to its plan."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from ibi.core.errors import InputError
from ibi.core.formatting import UnitNames
from ibi.formats import account
from ibi.formats.curves.distributions import stated_neighbours
from ibi.physics.force_fields.interaction import ForceFieldReadings
from ibi.physics.force_fields.kinds import ReferenceTrajectory
from ibi.physics.interfaces.kinds import Interface
from ibi.physics.many_body.kinds import TripletTable
from ibi.physics.many_body.terms import with_stated_neighbours
from ibi.physics.pairs.kinds import PairStructure, PairTable
from ibi.physics.pairs.plan import expected_long_wave
from ibi.physics.thermodynamics.kinds import VaporisationEnthalpy
from ibi.preparation import settings
from ibi.preparation.assembly import Assembly
from ibi.preparation.balanced_start import with_balanced_start
from ibi.preparation.beads import BeadContents
from ibi.preparation.checks import check_molecules, check_problem, check_states
from ibi.preparation.contents import Demands
from ibi.preparation.cutoffs import Ranges, first_cutoff
from ibi.preparation.density import on_the_density, with_fluid
from ibi.preparation.earlier_choices import EarlierChoices
from ibi.preparation.knowledge import on_assumed_evidence, on_unweighed_evidence, with_evidence_in_order
from ibi.preparation.labels import with_labels
from ibi.preparation.layers import frames_of, on_an_unstated_layer, with_layers
from ibi.preparation.references import with_references
from ibi.preparation.resolution import Resolution
from ibi.preparation.solvent import with_solvent_counts
from ibi.preparation.state_inputs import MeasuredCurves, StateInput, StateReader
from ibi.preparation.temperature import with_slack, with_temperature_dependence
from ibi.preparation.terms import Terms, needs_no_target, targets_of
from ibi.protocols.interaction import Interaction
from ibi.protocols.plan import Plan, PlannedState
from ibi.protocols.problem import Problem
from ibi.sampling.cost import on_slow_forces
from ibi.sampling.engine import check_runnable
from ibi.system.beads import Beads
from ibi.system.particles import BeadModel, Model


@dataclass(frozen=True, eq=False)
class Prepared:
    plan: Plan
    problem: Problem  # with the counts, densities, cutoffs and knot spacings that were chosen written in


def prepare_on(problem: Problem, platform: str, workers: int, earlier: EarlierChoices | None = None) -> Prepared:
    """Resolve every default and make every check. A run does this once, and stores the plan."""
    with account.ledger() as read:
        prepared = _prepared(problem, platform, workers, earlier)
    return replace(prepared, plan=replace(prepared.plan, read=tuple(read)))


def _prepared(problem: Problem, platform: str, workers: int, earlier: EarlierChoices | None) -> Prepared:
    terms = with_layers(_completed(problem))
    cutoffs = {name: first_cutoff(terms, pair) for name, pair in terms.pairs.items()}
    forces = None
    if terms.uses_forces:
        from ibi.preparation.force_pass import ForcePass  # brings in MDAnalysis and numba

        forces = ForcePass.of(terms, cutoffs)
        terms = Terms(forces.filled_in(terms))
    problem = terms.problem
    measured = [forces.measured(terms, state, cutoffs) if forces else {} for state in problem.states]
    inputs, ranges = _read(terms, cutoffs, measured, are_settled=bool(forces or earlier))
    resolution = Resolution(terms, inputs, ranges.cutoffs)
    assembly = Assembly(resolution, earlier or EarlierChoices(), ranges)
    interactions, models = tuple(assembly.interactions.values()), assembly.models
    if terms.force_field:
        interactions, models = _of_force_field(terms, inputs, models)
    states = _states(assembly, models, platform, settings.replicas(problem, workers))
    matched = None
    if forces:
        from ibi.preparation.matched import Matcher

        matcher = Matcher(terms, forces, resolution.many_body, min(state.kt for state in problem.states))
        interactions, matched = matcher.matched(interactions)
    interactions = _started_from_layers(terms, inputs, models, interactions)
    interactions = with_temperature_dependence(terms, interactions)
    states = with_slack(states, interactions)
    update, stopping = settings.update_rule(terms), settings.stopping_rule(terms, states)
    plan = with_labels(Plan(states, interactions, update, stopping, problem.simulation.seed, matched), problem)
    _check_own_kinds(plan, problem, platform)
    if platform != "dilute" and (causes := plan.instabilities(plan.parameters.start)):
        raise problem.origin.error(("pairs",), causes[0])
    plan = settings.with_quickest_replicas(plan, problem, workers)
    units = UnitNames.of(problem.units)
    warnings = [
        f"{given.state.name}: {text}" if given.state.name else text
        for given in inputs
        for text in given.warnings or on_the_density(given)
    ]
    warnings = warnings or ranges.warnings(terms, units)  # a target that makes no sense says nothing of the range
    warnings += [text for state in problem.states for text in on_an_unstated_layer(state, models[state.name])]
    notes = (
        *terms.notes,
        *dict.fromkeys(note for given in inputs for note in given.contents.notes),
        *ranges.notes(units),
        *on_unweighed_evidence(plan),
        *on_assumed_evidence(plan),
    )
    warnings = [*warnings, *dict.fromkeys(filter(None, (on_slow_forces(state.model, platform) for state in states)))]
    return Prepared(replace(plan, warnings=(*terms.warnings, *warnings), notes=notes), _with_choices(resolution))


def _read(
    terms: Terms, cutoffs: Mapping[str, float], measured: Sequence[MeasuredCurves], are_settled: bool
) -> tuple[list[StateInput], Ranges]:
    """The targets revise the cutoffs, and the boxes follow those. A range that grew is looked at once more."""

    def read() -> list[StateInput]:
        states = zip(terms.problem.states, measured, strict=True)
        inputs = [StateReader(terms, state, cutoffs, curves).read() for state, curves in states]
        return inputs if are_settled else [with_fluid(terms, given, cutoffs) for given in inputs]

    inputs, ranges = read(), Ranges(dict(cutoffs))
    for _ in range(0 if are_settled else 2):
        ranges = Ranges.revised(terms, inputs, cutoffs)
        has_grown = any(ranges.cutoffs[name] > cutoff for name, cutoff in cutoffs.items())
        if ranges.cutoffs != cutoffs:
            cutoffs = ranges.cutoffs
            inputs = read()
        if not has_grown:
            break
    return inputs, ranges


def _completed(problem: Problem) -> Terms:
    """Checked, and with what its atoms, its references and its files of angles say."""
    if any(state.one_of(ReferenceTrajectory) for state in problem.states):
        from ibi.preparation.reference_targets import with_reference_targets  # brings in MDAnalysis

        check_states(Terms(problem))
        problem = with_reference_targets(problem)
    terms = Terms(problem)
    state = next(filter(needs_no_target, problem.states), None)
    if state and terms.are_atoms and not terms.pairs and problem.simulation.platform != "dilute":
        from ibi.preparation.atoms import with_pairs_of_elements  # brings in OpenMM's application layer

        problem = with_pairs_of_elements(terms, state)
    check_states(Terms(problem))
    check_molecules(Terms(problem))
    terms = with_references(Terms(with_solvent_counts(Terms(problem))))
    problem = terms.problem
    check_problem(terms)
    interactions = list(problem.interactions)
    for (index, table), state in itertools.product(enumerate(interactions), problem.states):
        if isinstance(table, TripletTable) and table.name in targets_of(state):
            source = targets_of(state)[table.name].given
            with problem.origin.at(*table.key("target")):
                radius, file = (stated_neighbours(source), source.name) if isinstance(source, Path) else (None, "")
            with problem.origin.at(*table.key("neighbours")):
                interactions[index] = with_stated_neighbours(cast(TripletTable, interactions[index]), radius, file)
    return replace(terms, problem=replace(problem, interactions=interactions))


def _started_from_layers(
    terms: Terms, inputs: Sequence[StateInput], models: Mapping[str, Model], interactions: tuple[Interaction, ...]
) -> tuple[Interaction, ...]:
    """From the frames of the first state that has an interface."""
    for given in inputs:
        if interface := given.state.one_of(Interface):
            model = models[given.state.name]
            assert isinstance(model, BeadModel) and isinstance(given.contents, BeadContents)
            free = [name for name, table in terms.plain.items() if table.start == "auto"]
            frames = frames_of(interface, given.contents, terms.problem.is_reduced)
            return with_balanced_start(interactions, free, model, frames)
    return interactions


def _of_force_field(
    terms: Terms, inputs: Sequence[StateInput], models: Mapping[str, Model]
) -> tuple[tuple[Interaction, ...], dict[str, Model]]:
    """The one interaction, and each state's model with the readings that it needs."""
    from ibi.physics.force_fields.parameters import force_field_interaction  # brings in OpenMM's application layer
    from ibi.preparation.atoms import AtomContents

    first = inputs[0]
    assert terms.force_field and isinstance(first.contents, AtomContents)
    interaction = force_field_interaction(
        terms.force_field, first.contents.liquid, models[first.state.name], terms.origin
    )
    with_readings = {}
    for state in terms.problem.states:
        model = models[state.name]
        readings = ForceFieldReadings.of(model, len(interaction.blocks), bool(state.one_of(VaporisationEnthalpy)))
        with_readings[state.name] = replace(model, coordinates=(*model.coordinates, readings))
    return (interaction,), with_readings


def _states(assembly: Assembly, models: Mapping[str, Model], platform: str, replicas: int) -> tuple[PlannedState, ...]:
    resolution = assembly.resolution
    others = [interaction for name, interaction in assembly.interactions.items() if name not in resolution.plain]
    splines = list(assembly.splines.values())
    if not resolution.pairs and any(model.is_for_standard_forms for model in models.values()):
        others, splines = list(assembly.interactions.values()), []  # a form needs far fewer frames than its spline
    demands = Demands(
        wall_widths={name: plan.width for name, plan in resolution.pairs.items()},
        bonded=[curve for plan in resolution.bonded.values() for curve in plan.curves],
        hottest_kt=max(given.state.kt for given in resolution.inputs),
        lowest_density=min(given.contents.density for given in resolution.inputs),
        parameters=sum(spline.size for spline in splines)
        + sum(len(block.start) for interaction in others for block in interaction.blocks),
        replicas=replicas,
    )
    states = []
    for given in resolution.inputs:
        name, model = given.state.name, models[given.state.name]
        observables, dynamics = assembly.observables(given, model), given.contents.dynamics(platform, demands)
        long_wave = expected_long_wave(model, assembly.targets[name])
        observables = with_evidence_in_order(resolution.terms, observables)
        state = PlannedState(name, model, observables, dynamics, replicas, given.state.weight, long_wave)
        states.append(replace(state, density=given.density, fits_density=bool(given.experiment)))
    return tuple(states)


def _check_own_kinds(plan: Plan, problem: Problem, platform: str) -> None:
    """What the engine cannot run is refused by name, before anything is sampled."""
    for interaction in problem.all_of(Interaction):
        with problem.origin.at("interactions", interaction.name):
            models = [state.model for state in plan.states if interaction.name in state.model.coordinate]
            if not models:
                raise InputError("has nothing to act on. Have its method coordinates give one with the same name.")
            for model in models:
                function = plan.functions_in(model, plan.parameters.start)[interaction.name]
                check_runnable(model, {interaction.name: function}, platform)


def _with_choices(resolution: Resolution) -> Problem:
    problem, states = resolution.terms.problem, []

    def resolved(stated: Any) -> Any:
        name = getattr(stated, "name", "")
        if isinstance(stated, TripletTable):
            term = resolution.terms.many_body[name]
            return stated.model_copy(update={"neighbours": term.radius, "cutoff": term.cutoff, "decay": term.decay})
        if isinstance(stated, PairTable) or (
            isinstance(stated, PairStructure) and name in resolution.terms.only_observed
        ):
            plan = resolution.pairs[name]
            # The knots of matched forces follow from the frames.
            spacing = plan.knot_spacing if problem.update.fits_structure else stated.knot_spacing
            return stated.model_copy(
                update={"cutoff": plan.cutoff, "knot_spacing": None if plan.term.fixed else spacing}
            )
        return stated

    interactions = list(map(resolved, problem.interactions))
    for given in resolution.inputs:
        system = given.state.system
        if isinstance(system, Beads):
            system = system.model_copy(update={"counts": {**system.counts, **given.contents.counts}})
        states.append(replace(given.state, system=system, observables=list(map(resolved, given.state.observables))))
    return replace(problem, states=states, interactions=interactions)
