"""`ibi.run`: carry out a recipe."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ibi.preparation.settings import with_settings
from ibi.recipe.identity import identity, with_free_keys
from ibi.recipe.in_folder import begin, folder_for, stored_plan
from ibi.recipe.loading import Loaded, RecipeLike, load_recipe
from ibi.recipe.resolved import Resolved, plan_fit, with_limits
from ibi.recipe.translation import problem_of
from ibi.runs.folder import RunFolder
from ibi.sampling.workers import LocalWorkers
from ibi.workflows.fitting import Fitting
from ibi.workflows.machine import Machine, started_machine, with_progress
from ibi.workflows.progress import Progress
from ibi.workflows.result import Result, open_run


def run(
    recipe: RecipeLike,
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
) -> Result:
    """Run or resume a recipe: a path, the name of a shipped one, or a dict.

    `out` is the run folder, by default runs/<recipe name>. `overrides` maps dotted keys to values.
    `scheduler` is a Dask Client, or its address, to sample on in place of this machine.
    `progress` goes to stderr: from the start if True, never if False, and by default once the run has taken 5 s.

    A run that does not converge still returns: look at `converged`.
    """
    loaded = load_recipe(recipe, overrides)
    return with_progress(progress, lambda display: run_with_progress(loaded, out, scheduler, display))


def run_with_progress(
    loaded: Loaded, out: str | Path | None, scheduler: Any, progress: Progress, started: LocalWorkers | None = None
) -> Result:
    folder, is_a_fit = folder_for(loaded, out), loaded.recipe.task != "validate"
    asked = loaded.recipe.simulation.platform
    with started_machine(asked, loaded.document, scheduler, progress, folder.checkpoint, started) as machine:
        if is_a_fit:
            _fit(loaded, folder, machine, progress)
        else:
            from ibi.workflows.validate.driver import validate  # brings in MDAnalysis

            validate(loaded, folder, machine.engine, machine.platform, machine.workers, progress)
    folder.checkpoint.unlink(missing_ok=True)
    return open_run(folder.path)


def _fit(loaded: Loaded, folder: RunFolder, machine: Machine, progress: Progress) -> None:
    """Prepare a new run, or take up the folder's own."""
    asked = identity(loaded.recipe)
    # Bad input must leave no folder behind.
    resolved = None if folder.holds(asked) else plan_fit(loaded, machine.platform, machine.workers)
    with folder.locked():
        if resolved is None or folder.holds(asked):
            recipe = with_free_keys(load_recipe(folder.recipe_file).recipe, loaded.recipe)
            problem = problem_of(replace(loaded, recipe=recipe))
            plan = with_settings(stored_plan(folder), problem, machine.platform, machine.workers)
            resolved = Resolved(with_limits(recipe, plan), plan)
        begin(folder, loaded.recipe, resolved.recipe, resolved.plan)
        problem = problem_of(replace(loaded, recipe=resolved.recipe))
        Fitting(problem, resolved.plan, folder, machine.engine, progress, machine.workers).carry_out()
