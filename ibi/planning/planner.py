"""The one planner: from a recipe to derive or refine, of beads or of atoms, to the problem it poses."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ibi.core.grid import Grid
from ibi.core.units import BOLTZMANN
from ibi.formats.curves.tables import stated_neighbours
from ibi.interactions.protocol import Interaction
from ibi.interactions.spline import Spline
from ibi.inversion.problem import Problem, State
from ibi.model.coordinates import BondedCoordinate, Coordinate, PairDistance
from ibi.model.geometry import BONDED
from ibi.observables.protocol import Observable
from ibi.observables.records import Comparison
from ibi.planning import settings
from ibi.planning.contents import Demands
from ibi.planning.entries import check_entries, cutoff_of, needs_no_target, state_points, terms, uses_forces
from ibi.planning.first_guess import interactions_of
from ibi.planning.many_body import ManyBodyPlan
from ibi.planning.molecule_files import with_molecule_files
from ibi.planning.resolution import Resolution
from ibi.planning.resolved import Plan, with_defaults, with_settings
from ibi.planning.state_inputs import StateInput, read_state
from ibi.planning.targets import expected_long_wave, observables_of, prepared_targets
from ibi.recipe.loading import Loaded

_SAME_RADIUS = 0.005  # one may have been copied to three figures


@dataclass(frozen=True, eq=False)
class Precedent:
    """What a run of format 1 had settled on, and must keep. Bins and targets are by state, then by term."""

    splines: Mapping[str, Spline] = field(default_factory=dict)
    grids: Mapping[str, Mapping[str, Grid]] = field(default_factory=dict)
    targets: Mapping[str, Mapping[str, Comparison]] = field(default_factory=dict)


def plan_fit(loaded: Loaded, platform: str, workers: int, precedent: Precedent | None = None) -> Plan:
    """Resolve every default and make every check. A run does this once, and stores the result."""
    check_entries(loaded := _with_default_pairs(with_molecule_files(loaded)))
    loaded = _with_stated_neighbours(loaded)
    kts = [BOLTZMANN * (point.temperature or 0.0) for point in state_points(loaded.recipe).values()]
    cutoffs = {name: cutoff_of(loaded, name, pair, min(kts)) for name, pair in loaded.recipe.pairs.items()}
    forces = None
    if uses_forces(loaded.recipe):
        from ibi.planning.force_pass import ForcePass  # brings in MDAnalysis and numba

        loaded = (forces := ForcePass.of(loaded, cutoffs)).filled_in(loaded)
    recipe, precedent = loaded.recipe, precedent or Precedent()
    inputs = {
        state: read_state(loaded, state, point, cutoffs, forces.measured(loaded, state, cutoffs) if forces else {})
        for state, point in state_points(recipe).items()
    }
    resolution = Resolution.of(loaded, list(inputs.values()), cutoffs, min(kts))

    many_body, models, targets = ManyBodyPlan.all_of(resolution, inputs).values(), {}, {}
    for state, given in inputs.items():
        coordinates = _coordinates(given, resolution, precedent.grids.get(state, {}))
        models[state] = given.contents.model(
            (*coordinates, *(c for each in many_body for c in each.coordinates(state)))
        )
        targets[state] = prepared_targets(given, models[state], cutoffs, precedent.targets.get(state, {}))
    fitted = [name for name, (_, entry) in terms(recipe).items() if not entry.fixed]
    splines = precedent.splines or {
        name: resolution.spline(name, [own[name] for own in targets.values() if name in own]) for name in fitted
    }

    beyond_pairs = tuple(each.interaction for each in many_body)
    demands = Demands(
        wall_widths=resolution.wall_widths,
        bonded=[curve for curves in resolution.bonded.values() for curve in curves],
        hottest_kt=max(kts),
        lowest_density=min(given.contents.density for given in inputs.values()),
        parameters=sum(spline.size for spline in splines.values())
        + sum(len(block.start) for each in beyond_pairs for block in each.blocks),
        replicas=settings.replicas(recipe, workers),
    )
    interactions: tuple[Interaction, ...]
    properties: Mapping[str, Sequence[Observable]] = {}
    if recipe.parameters:
        from ibi.planning.atom_parameters import plan_force_field  # brings in OpenMM's application layer

        interactions, models, properties = plan_force_field(loaded, inputs, models)
    else:
        interactions = interactions_of(loaded, resolution, splines, [(models[each], targets[each]) for each in inputs])
        for plan in many_body:
            interactions = tuple(map(plan.beside, interactions))
        interactions += beyond_pairs
    states = tuple(
        State(
            state,
            models[state],
            (
                *observables_of(loaded, given, models[state], targets[state], splines, interactions),
                *(observable for each in many_body for observable in each.observables(state)),
                *properties.get(state, ()),
            ),
            given.contents.dynamics(platform, demands),
            demands.replicas,
            given.point.weight,
            expected_long_wave(models[state], targets[state]),
        )
        for state, given in inputs.items()
    )
    matched = None
    if forces:
        from ibi.planning.matched import Matcher

        interactions, matched = Matcher(loaded, forces, {p.term.name: p for p in many_body}, min(kts)).matched(
            interactions
        )
    stopping = settings.stopping_rule(recipe, states)
    problem = Problem(states, interactions, settings.update_rule(recipe), stopping, recipe.simulation.seed, matched)
    recipe = recipe.model_copy(
        update={"triplets": {each.term.name: each.resolved for each in many_body if each.term.name in recipe.triplets}}
    )
    counts = {state: given.contents.counts for state, given in inputs.items()}
    spacings = {name: resolution.knot_spacing(name) for name in fitted}
    if problem.is_force_matching:  # its own knots follow from the frames
        spacings = {name: pair.knot_spacing for name, pair in recipe.pairs.items() if pair.knot_spacing}
    return with_settings(with_defaults(recipe, problem, counts, cutoffs, spacings), problem, platform, workers)


def _with_default_pairs(loaded: Loaded) -> Loaded:
    """Atoms that are fitted to totals or properties need list none."""
    point = next(filter(needs_no_target, state_points(loaded.recipe).values()), None)
    if loaded.recipe.pairs or not (loaded.recipe.model and point):
        return loaded
    from ibi.planning.atoms import with_pairs_of_elements

    return with_pairs_of_elements(loaded, point)


def _with_stated_neighbours(loaded: Loaded) -> Loaded:
    """A file of angles may say which neighbours they are of."""
    triplets = dict(loaded.recipe.triplets)
    for name, point in itertools.product(triplets, state_points(loaded.recipe).values()):
        with loaded.at("triplets", name, "target"):
            stated = stated_neighbours(point.targets[name].file) if name in point.targets else None
        given = triplets[name].neighbours
        if name in point.targets and not (given or stated):
            raise loaded.error(
                ("triplets", name, "neighbours"),
                "is missing. Add the radius within which the target's angles were taken, like '0.35 nm'.",
            )
        if given and stated and not math.isclose(given, stated, rel_tol=_SAME_RADIUS):
            raise loaded.error(
                ("triplets", name, "neighbours"),
                f"is {given:g} nm, but {point.targets[name].file.name} was taken within {stated:g} nm. Use that.",
            )
        triplets[name] = triplets[name].model_copy(update={"neighbours": given or stated})
    return replace(loaded, recipe=loaded.recipe.model_copy(update={"triplets": triplets}))


def _coordinates(state: StateInput, resolution: Resolution, kept: Mapping[str, Grid]) -> tuple[Coordinate, ...]:
    entries, members = terms(resolution.loaded.recipe), state.contents.members
    pair_grid = next((kept[name] for name in resolution.cutoffs if name in kept), None)
    found = tuple(
        BondedCoordinate(name, kept.get(name) or resolution.grid(name), members[name], kind)
        if (kind := entries[name][0]) in BONDED
        else PairDistance(name, pair_grid or resolution.pair_grid(state), members[name])
        for name in state.present
    )
    return state.experiment.with_coordinates(found, resolution.pair_grid(state)) if state.experiment else found
