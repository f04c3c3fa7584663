"""The trajectory that a run folder has saved."""

from dataclasses import dataclass
from pathlib import Path

from ibi.core.errors import InputError
from ibi.recipe.loading import load_recipe
from ibi.runs.folder import RunFolder


@dataclass(frozen=True)
class SavedTrajectory:
    frames: Path
    topology: Path
    temperature: float | None  # where its recipe has one for all


def saved_trajectory(run: Path) -> SavedTrajectory:
    found = sorted(run.glob("trajectory/**/frames.xtc"))
    if not found:
        raise InputError(f"{run} is a folder with no trajectory. Run its recipe with save_trajectory: true.")
    if len(found) > 1:
        raise InputError(f"{run} has {len(found)} trajectories. Give one, like {found[0]}, with --top start.gro.")
    recipe_file = RunFolder(run).recipe_file
    recipe = load_recipe(recipe_file).recipe if recipe_file.is_file() else None
    temperature = recipe.temperature if recipe and not (recipe.states or recipe.is_reduced) else None
    return SavedTrajectory(found[0], found[0].with_name("start.gro"), temperature)
