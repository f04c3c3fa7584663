"""What ties a run folder to one recipe, and the keys that may change between runs on it."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ibi.recipe.loading import dump
from ibi.recipe.schema import Recipe
from ibi.recipe.translation import TABLES
from ibi.runs.identity import FREE_KEYS, FREE_SIMULATION_KEYS, content_hash, without_free_settings

_FREE_KEYS = (*FREE_KEYS, "thresholds", "rank_by", "diffusion")


def identity(recipe: Recipe, stand_in: Callable[[Path], str] = content_hash) -> dict[str, Any]:
    """What decides the result, with files standing as their content. Keys at their default are left out."""
    sections = (getattr(recipe, kind.section).values() for kind in TABLES)
    starts = [entry.start for entries in sections for entry in entries]
    uses_forces = "force-matching" in (recipe.update.method, *starts)
    unused = [] if uses_forces else ["forces"]  # so that a large file may be deleted
    left_out = dict.fromkeys((*_FREE_KEYS, "models", *unused), True) | {"states": {"__all__": {"diffusion"}}}
    data = dump(recipe, stand_in, exclude_defaults=True, exclude=left_out)
    return dict(json.loads(json.dumps(data | {"simulation": without_free_settings(data.get("simulation", {}))})))


def with_free_keys(stored: Recipe, asked: Recipe) -> Recipe:
    """The folder's recipe, with what may change taken from the new one."""
    free = {key: getattr(asked.simulation, key) for key in FREE_SIMULATION_KEYS}
    changes = {key: getattr(asked, key) for key in _FREE_KEYS}
    changes["states"] = {
        name: point.model_copy(update={"diffusion": asked.states[name].diffusion})
        for name, point in stored.states.items()
    }
    return stored.model_copy(update={**changes, "simulation": stored.simulation.model_copy(update=free)})
