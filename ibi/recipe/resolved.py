"""A recipe with its defaults written in, and the fingerprint that ties a run folder to it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ibi.inversion.problem import Problem
from ibi.potentials.spline import SplineForm
from ibi.recipe.loading import dump
from ibi.recipe.schema import Recipe

# Keys that may change between runs on one folder: they say when to stop and where to run, not what.
_FREE_KEYS = ("title", "convergence", "thresholds", "analyze", "save_trajectory")
_END = 2**20
_FREE_SIMULATION_KEYS = ("max_steps", "replicas", "platform")


@dataclass(frozen=True, eq=False)
class Planned:
    recipe: Recipe
    problem: Problem
    splines: dict[str, SplineForm]


def resolved_recipe(
    recipe: Recipe,
    problem: Problem,
    counts: Mapping[str, Mapping[str, int]],
    cutoffs: Mapping[str, float],
    spacings: Mapping[str, float],
) -> Recipe:
    state, limits = problem.states[0], problem.tolerances
    grid, dynamics = state.model.terms[0].grid, state.dynamics
    changes: dict[str, Any] = {
        "pairs": {
            name: pair.model_copy(update={"cutoff": cutoffs.get(name), "knot_spacing": spacings.get(name)})
            for name, pair in recipe.pairs.items()
        },
        "update": recipe.update.model_copy(update={"damping": problem.update.damping}),
        "convergence": recipe.convergence.model_copy(
            update={key: getattr(limits, key) for key in ("rmse_g", "rmse_sq", "pressure")}
        ),
        "simulation": recipe.simulation.model_copy(
            update={
                **{
                    key: getattr(dynamics, key)
                    for key in ("platform", "timestep", "friction", "steps", "equilibration", "stride")
                },
                "max_steps": round(limits.max_effort * dynamics.steps),
                "replicas": state.replicas,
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


def content_hash(path: Path) -> str:
    """Of a file, or of a run folder's potentials. A very large file is known by its size and its ends."""
    if path.is_dir():
        return hashlib.sha256("".join(map(content_hash, sorted(path.glob("potentials/*.csv")))).encode()).hexdigest()
    if not path.is_file():  # one of OpenMM's own force fields, or a mistake that its reader will report
        return path.name
    with path.open("rb") as file:
        if (size := path.stat().st_size) > 64 * _END:
            head = file.read(_END)
            file.seek(-_END, 2)
            return hashlib.sha256(head + file.read() + str(size).encode()).hexdigest()
        return hashlib.file_digest(file, "sha256").hexdigest()


def identity(recipe: Recipe) -> dict[str, Any]:
    """What decides the result, with files standing as their content. Keys at their default are left out."""
    data = dump(recipe, content_hash, exclude_defaults=True, exclude={*_FREE_KEYS, "models"})
    simulation = data.pop("simulation", {})
    kept = {key: value for key, value in simulation.items() if key not in _FREE_SIMULATION_KEYS or value == "dilute"}
    return dict(json.loads(json.dumps({**data, "simulation": kept})))


def first_difference(old: Any, new: Any, path: str = "") -> str | None:
    """The dotted key at which two identities part."""
    if isinstance(old, dict | None) and isinstance(new, dict | None):
        old, new = old or {}, new or {}
        differences = (first_difference(old.get(key), new.get(key), f"{path}.{key}") for key in {**old, **new})
        return next(filter(None, differences), None)
    return None if old == new else path[1:]


def with_free_keys(stored: Recipe, asked: Recipe) -> Recipe:
    """The folder's recipe, with what may change taken from the new one."""
    free = {key: getattr(asked.simulation, key) for key in _FREE_SIMULATION_KEYS}
    changes = {key: getattr(asked, key) for key in _FREE_KEYS}
    return stored.model_copy(update={**changes, "simulation": stored.simulation.model_copy(update=free)})
