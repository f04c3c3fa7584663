"""What ties a run folder to one recipe, and the keys that may change between runs on it."""

import hashlib
import json
from pathlib import Path
from typing import Any

from ibi.planning.entries import uses_forces
from ibi.recipe.loading import dump
from ibi.recipe.schema import Recipe

# They say when to stop and where to run, not what.
_FREE_KEYS = ("title", "convergence", "thresholds", "rank_by", "analyze", "save_trajectory")
_FREE_SIMULATION_KEYS = ("max_steps", "replicas", "platform")
_END = 2**20  # bytes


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
    unused = [] if uses_forces(recipe) else ["forces"]  # so that a large file may be deleted
    data = dump(recipe, content_hash, exclude_defaults=True, exclude={*_FREE_KEYS, "models", *unused})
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
