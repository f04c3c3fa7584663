"""A problem, with the recipe that states its defaults."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ibi.inversion.problem import Problem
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
                "dr": grid.step,
                "r_max": recipe.simulation.r_max if recipe.states else grid.stop,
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


def with_settings(recipe: Recipe, problem: Problem, platform: str, workers: int) -> Plan:
    """Both with the settings that may change between runs on one folder: when to stop, and where to run."""
    replicas = settings.replicas(recipe, workers)
    states = tuple(
        replace(state, replicas=replicas, dynamics=replace(state.dynamics, platform=platform))
        for state in problem.states
    )
    stopping = settings.stopping_rule(recipe, states)
    limits = {key: getattr(stopping.tolerances, key) for key in ("rmse_g", "rmse_sq", "pressure")}
    longest = round(stopping.max_multiplier * states[0].dynamics.steps)
    changes = {
        "convergence": recipe.convergence.model_copy(update=limits),
        "simulation": recipe.simulation.model_copy(
            update={"platform": platform, "replicas": replicas, "max_steps": longest}
        ),
    }
    return Plan(recipe.model_copy(update=changes), replace(problem, states=states, stopping=stopping))
