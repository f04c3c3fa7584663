"""A problem, with the recipe that states its defaults."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ibi.inversion.problem import Problem, State
from ibi.observables.checks import Tolerance, Tolerances
from ibi.observables.constraints import has_bead_molecules, usual_pressure_tolerance
from ibi.observables.pair_distribution import RMSE_G, RMSE_SQ, PairDistribution
from ibi.planning import settings
from ibi.recipe.schema import Recipe


@dataclass(frozen=True, eq=False)
class Plan:
    recipe: Recipe
    problem: Problem


def with_defaults(
    recipe: Recipe,
    problem: Problem,
    counts: Mapping[str, Mapping[str, int]],
    cutoffs: Mapping[str, float],
    spacings: Mapping[str, float],
) -> Recipe:
    """The recipe with what planning decided written in."""
    grid, dynamics = problem.states[0].model.coordinates[0].grid, problem.states[0].dynamics
    changes: dict[str, Any] = {
        "pairs": {
            name: pair.model_copy(update={"cutoff": cutoffs.get(name), "knot_spacing": spacings.get(name)})
            for name, pair in recipe.pairs.items()
        },
        "update": recipe.update.model_copy(update={"damping": problem.update.damping}),
        "simulation": recipe.simulation.model_copy(
            update={
                **{key: getattr(dynamics, key) for key in ("timestep", "friction", "steps", "equilibration", "stride")},
                "dr": grid.step if recipe.pairs else None,
                "r_max": recipe.simulation.r_max if recipe.states or not recipe.pairs else grid.stop,
            }
        ),
        "states": {
            name: point.model_copy(update={"counts": {**point.counts, **counts[name]}})
            for name, point in recipe.states.items()
        },
    }
    for key in ("beads", "molecules") if "" in counts else ():
        own = {name: count for name, count in counts[""].items() if (name in recipe.molecules) == (key == "molecules")}
        changes[key] = {
            name: entry.model_copy(update={"count": own[name], "fraction": None}) if name in own else entry
            for name, entry in getattr(recipe, key).items()
        }
    return recipe.model_copy(update=changes)


def _plain_limits(recipe: Recipe, states: Sequence[State], tolerances: Tolerances) -> dict[str, float | str]:
    """The default limits that are one number for all terms. The others stay `auto`, so that a run can say why."""
    given, limits = recipe.convergence, dict[str, float | str]()
    pairs = [each for state in states for each in state.curves.values() if isinstance(each, PairDistribution)]
    is_tested = recipe.update.method != "force-matching"
    for index, (key, usual) in enumerate((("rmse_g", RMSE_G), ("rmse_sq", RMSE_SQ))):
        widened = (Tolerance().limit(pair.name, usual, pair.reasons_to_widen(tolerances)[index])[1] for pair in pairs)
        limits |= {key: usual} if getattr(given, key) == "auto" and is_tested and not any(widened) else {}
    if "overlap" not in given.model_fields_set and any(state.model.bonded or state.model.many_body for state in states):
        limits["overlap"] = "auto"
    if not given.pressure and len(states) == 1 and not has_bead_molecules(states[0].model):
        limits["pressure"] = usual_pressure_tolerance(states[0].model)
    return limits


def with_settings(recipe: Recipe, problem: Problem, platform: str, workers: int) -> Plan:
    """Both with the settings that may change between runs on one folder: when to stop, and where to run."""
    replicas = settings.replicas(recipe, workers)
    states = tuple(
        replace(state, replicas=replicas, dynamics=replace(state.dynamics, platform=platform))
        for state in problem.states
    )
    stopping = settings.stopping_rule(recipe, states)
    longest = round(stopping.max_multiplier * states[0].dynamics.steps)
    changes = {
        "convergence": recipe.convergence.model_copy(update=_plain_limits(recipe, states, stopping.tolerances)),
        "simulation": recipe.simulation.model_copy(
            update={"platform": platform, "replicas": replicas, "max_steps": longest}
        ),
    }
    return Plan(recipe.model_copy(update=changes), replace(problem, states=states, stopping=stopping))
