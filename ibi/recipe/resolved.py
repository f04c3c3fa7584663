"""A recipe's plan, and the recipe with its defaults written in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ibi.formats import account
from ibi.inputs.schema import Schema
from ibi.physics.materials.kinds import Material
from ibi.physics.pairs.distribution import RMSE_G, RMSE_SQ, PairDistribution
from ibi.physics.thermodynamics.constraints import has_bead_molecules, usual_pressure_tolerance
from ibi.preparation.planner import Prepared, prepare_on
from ibi.preparation.terms import Terms
from ibi.protocols.checks import Tolerance, Tolerances
from ibi.protocols.plan import Plan, PlannedState
from ibi.recipe.loading import Loaded
from ibi.recipe.molecule_files import with_molecule_files
from ibi.recipe.schema import Pair, Recipe
from ibi.recipe.translation import problem_of
from ibi.system.beads import Beads


@dataclass(frozen=True, eq=False)
class Resolved:
    recipe: Recipe
    plan: Plan


def plan_fit(loaded: Loaded, platform: str, workers: int) -> Resolved:
    with account.ledger() as read:
        loaded = with_molecule_files(loaded)
        prepared = prepare_on(problem_of(loaded), platform, workers)
    plan = replace(prepared.plan, read=tuple(read))
    return Resolved(with_limits(_with_choices(loaded.recipe, prepared), plan), plan)


def _with_choices(recipe: Recipe, prepared: Prepared) -> Recipe:
    """The recipe with what preparing it decided written in."""
    terms, first = Terms(prepared.problem), prepared.plan.states[0]
    grid = first.model.coordinates[0].grid
    simulation = {
        key: getattr(first.dynamics, key) for key in ("timestep", "friction", "steps", "equilibration", "stride")
    }
    if terms.pairs:
        simulation |= {"dr": grid.step} if recipe.states else {"dr": grid.step, "r_max": grid.stop}
    changes: dict[str, Any] = {
        "update": recipe.update.model_copy(update={"damping": prepared.plan.update.damping}),
        "simulation": recipe.simulation.model_copy(update=simulation),
        "pairs": {
            name: _with_keys(recipe.pairs.get(name, Pair()), table, "cutoff", "knot_spacing")
            for name, table in terms.pairs.items()
        },
        "triplets": {
            name: _with_keys(entry, terms.tables[name], "neighbours", "cutoff", "decay")
            for name, entry in recipe.triplets.items()
        },
    }
    if isinstance(material := prepared.problem.states[0].system, Material):
        changes |= {"composition": material.composition, "bonding": material.bonding, "beads": material.types}
    recipe = recipe.model_copy(update=changes)
    for state in prepared.problem.states:
        if isinstance(state.system, Beads):
            recipe = _with_box(recipe, state.name, state.system)
    return recipe


def _with_keys(entry: Schema, source: Schema, *keys: str) -> Any:
    return entry.model_copy(update={key: getattr(source, key) for key in keys})


def _with_box(recipe: Recipe, state: str, system: Beads) -> Recipe:
    """With that state's counts, and any density that it took from a trajectory."""
    if state:
        point = _with_keys(recipe.states[state], system, "counts", *([] if recipe.density else ["density"]))
        return recipe.model_copy(update={"states": recipe.states | {state: point}})
    changes: dict[str, Any] = {
        "density": system.density,
        "beads": dict(recipe.beads),
        "molecules": dict(recipe.molecules),
    }
    for name, count in system.counts.items():
        section = changes["molecules" if name in recipe.molecules else "beads"]
        section[name] = section[name].model_copy(update={"count": count, "fraction": None})
    return recipe.model_copy(update=changes)


def _plain_limits(recipe: Recipe, states: Sequence[PlannedState], tolerances: Tolerances) -> dict[str, float | str]:
    """The default limits that are one number for all terms. The others stay `auto`, so that a run can say why."""
    given, limits = recipe.convergence, dict[str, float | str]()
    pairs = [
        observable
        for state in states
        for observable in state.curves.values()
        if isinstance(observable, PairDistribution)
    ]
    is_tested = recipe.update.fits_structure
    for index, (key, usual) in enumerate((("rmse_g", RMSE_G), ("rmse_sq", RMSE_SQ))):
        widened = (Tolerance().limit(pair.name, usual, pair.reasons_to_widen(tolerances)[index])[1] for pair in pairs)
        limits |= {key: usual} if getattr(given, key) == "auto" and is_tested and not any(widened) else {}
    if "overlap" not in given.model_fields_set and any(
        state.model.bonded or not (state.model.is_pairwise and state.model.is_homogeneous) for state in states
    ):
        limits["overlap"] = "auto"
    may_widen = has_bead_molecules(states[0].model) or recipe.has_external_model
    if not given.pressure and len(states) == 1 and not may_widen:
        limits["pressure"] = usual_pressure_tolerance(states[0].model)
    return limits


def with_limits(recipe: Recipe, plan: Plan) -> Recipe:
    """With the plan's values of what may change between runs on one folder: when to stop, and where to run."""
    first = plan.states[0]
    longest = round(plan.stopping.max_multiplier * first.dynamics.steps)
    convergence = _plain_limits(recipe, plan.states, plan.stopping.tolerances)
    simulation = {"platform": first.dynamics.platform, "replicas": first.replicas, "max_steps": longest}
    changes = {
        "convergence": recipe.convergence.model_copy(update=convergence),
        "simulation": recipe.simulation.model_copy(update=simulation),
    }
    return recipe.model_copy(update=changes)
