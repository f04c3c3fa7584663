"""The one planner: from a recipe to derive or refine, of beads or of atoms, to the problem it poses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ibi.core.grid import Grid
from ibi.core.units import BOLTZMANN
from ibi.interactions.protocol import Interaction
from ibi.interactions.spline import Spline
from ibi.inversion.problem import Problem, State
from ibi.model.coordinates import BondedCoordinate, Coordinate, PairDistance
from ibi.model.geometry import BONDED
from ibi.observables.protocol import Observable
from ibi.observables.records import Comparison
from ibi.planning import settings
from ibi.planning.contents import Demands
from ibi.planning.entries import check_entries, cutoff_of, needs_no_target, state_points, terms
from ibi.planning.first_guess import interactions_of
from ibi.planning.molecule_files import with_molecule_files
from ibi.planning.resolution import Resolution
from ibi.planning.resolved import Plan, with_defaults, with_settings
from ibi.planning.state_inputs import StateInput, read_state
from ibi.planning.targets import expected_long_wave, observables_of, prepared_targets
from ibi.recipe.loading import Loaded


@dataclass(frozen=True, eq=False)
class Precedent:
    """What a run of format 1 had settled on, and must keep. Bins and targets are by state, then by term."""

    splines: Mapping[str, Spline] = field(default_factory=dict)
    grids: Mapping[str, Mapping[str, Grid]] = field(default_factory=dict)
    targets: Mapping[str, Mapping[str, Comparison]] = field(default_factory=dict)


def plan_fit(loaded: Loaded, platform: str, workers: int, precedent: Precedent | None = None) -> Plan:
    """Resolve every default and make every check. A run does this once, and stores the result."""
    check_entries(loaded := _with_default_pairs(with_molecule_files(loaded)))
    recipe, points, precedent = loaded.recipe, state_points(loaded.recipe), precedent or Precedent()
    kts = [BOLTZMANN * (point.temperature or 0.0) for point in points.values()]
    cutoffs = {name: cutoff_of(loaded, name, pair, min(kts)) for name, pair in recipe.pairs.items()}
    inputs = {state: read_state(loaded, state, point, cutoffs) for state, point in points.items()}
    resolution = Resolution.of(loaded, list(inputs.values()), cutoffs, min(kts))

    models, targets = {}, {}
    for state, given in inputs.items():
        models[state] = given.contents.model(_coordinates(given, resolution, precedent.grids.get(state, {})))
        targets[state] = prepared_targets(given, models[state], cutoffs, precedent.targets.get(state, {}))
    fitted = [name for name, (_, entry) in terms(recipe).items() if not entry.fixed]
    splines = precedent.splines or {
        name: resolution.spline(name, [own[name] for own in targets.values() if name in own]) for name in fitted
    }

    demands = Demands(
        wall_widths=resolution.wall_widths,
        bonded=[curve for curves in resolution.bonded.values() for curve in curves],
        hottest_kt=max(kts),
        lowest_density=min(given.contents.density for given in inputs.values()),
        parameters=sum(spline.size for spline in splines.values()),
        replicas=settings.replicas(recipe, workers),
    )
    interactions: tuple[Interaction, ...]
    properties: Mapping[str, Sequence[Observable]] = {}
    if recipe.parameters:
        from ibi.planning.atom_parameters import plan_force_field  # brings in OpenMM's application layer

        interactions, models, properties = plan_force_field(loaded, inputs, models)
    else:
        interactions = interactions_of(loaded, resolution, splines, [(models[each], targets[each]) for each in inputs])
    states = tuple(
        State(
            state,
            models[state],
            (
                *observables_of(loaded, given, models[state], targets[state], splines, interactions),
                *properties.get(state, ()),
            ),
            given.contents.dynamics(platform, demands),
            demands.replicas,
            given.point.weight,
            expected_long_wave(models[state], targets[state]),
        )
        for state, given in inputs.items()
    )
    stopping = settings.stopping_rule(recipe, states)
    problem = Problem(states, interactions, settings.update_rule(recipe), stopping, recipe.simulation.seed)
    counts = {state: given.contents.counts for state, given in inputs.items()}
    spacings = {name: resolution.knot_spacing(name) for name in fitted}
    return with_settings(with_defaults(recipe, problem, counts, cutoffs, spacings), problem, platform, workers)


def _with_default_pairs(loaded: Loaded) -> Loaded:
    """Atoms that are fitted to totals or properties need list none."""
    point = next(filter(needs_no_target, state_points(loaded.recipe).values()), None)
    if loaded.recipe.pairs or not (loaded.recipe.model and point):
        return loaded
    from ibi.planning.atoms import with_pairs_of_elements

    return with_pairs_of_elements(loaded, point)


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
