"""`ibi.run`: carry out a recipe."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ibi.recipe.identity import identity
from ibi.recipe.in_folder import begin, folder_for, taken_up
from ibi.recipe.loading import Loaded, RecipeLike, load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.recipe.translation import problem_of
from ibi.runs.folder import RunFolder
from ibi.sampling.workers import LocalWorkers
from ibi.workflows.external.permission import code_folders_of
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
    allow_code: bool = False,
) -> Result:
    """Run or resume a recipe: a path, the name of a shipped one, or a dict.

    `out` is the run folder, by default runs/<recipe name>. `overrides` maps dotted keys to values.
    `scheduler` is a Dask Client, or its address, to sample on in place of this machine.
    `progress` goes to stderr: from the start if True, never if False, and by default once the run has taken 5 s.
    `allow_code` lets it import the ASE calculator that the recipe names, which runs that module's code.

    A run that does not converge still returns: look at `converged`.
    """
    loaded = load_recipe(recipe, overrides)
    return with_progress(progress, lambda display: run_with_progress(loaded, out, scheduler, display, None, allow_code))


def run_with_progress(
    loaded: Loaded,
    out: str | Path | None,
    scheduler: Any,
    progress: Progress,
    started: LocalWorkers | None = None,
    allow_code: bool = False,
) -> Result:
    folder, is_a_fit = folder_for(loaded, out), loaded.recipe.task != "validate"
    asked = loaded.recipe.simulation.platform
    code = code_folders_of(loaded, allow_code)
    with started_machine(asked, loaded.document, scheduler, progress, folder.checkpoint, started, code) as machine:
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
    if resolved:
        machine.try_out(resolved.plan, loaded.document)
    with folder.locked():
        if resolved is None or folder.holds(asked):
            resolved = taken_up(loaded, folder, machine.platform, machine.workers)
        begin(folder, loaded.recipe, resolved.recipe, resolved.plan)
        problem = problem_of(replace(loaded, recipe=resolved.recipe))
        Fitting(problem, resolved.plan, folder, machine.engine, progress, machine.workers).carry_out()
