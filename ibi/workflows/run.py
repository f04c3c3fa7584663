"""`ibi.run`: carry out a recipe."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ibi.core.machine import usable_cores
from ibi.recipe.loading import Loaded, RecipeLike, load_recipe
from ibi.runs.folder import RunFolder
from ibi.simulation import platforms
from ibi.simulation.dilute import DiluteSampler
from ibi.simulation.sampler import DynamicsSampler
from ibi.simulation.workers import LocalWorkers, Workers
from ibi.workflows.display import Display
from ibi.workflows.fit import fit
from ibi.workflows.journal import FileJournal
from ibi.workflows.progress import Progress
from ibi.workflows.result import Result, open_run

_LONG_RUN = 5.0  # seconds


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
    if progress is False:
        return run_with_progress(loaded, out, scheduler, Progress())
    with Display(quiet_seconds=0.0 if progress else _LONG_RUN).shown() as display:
        result = run_with_progress(loaded, out, scheduler, display)
        for text in (result.summary["message"], *(f"Warning: {each}" for each in result.summary.get("warnings", ()))):
            display.note(text)
    return result


def machine(loaded: Loaded, scheduler: Any = None, started: LocalWorkers | None = None) -> tuple[str, Workers]:
    """The platform and the workers: a cluster's, or one for each GPU or core here, which may be `started` already."""
    platform: str = loaded.recipe.simulation.platform
    if scheduler is not None and platform != "dilute":
        from ibi.simulation.cluster import ClusterWorkers

        return platform, ClusterWorkers(scheduler)  # each worker resolves 'auto' for itself
    with loaded.at("simulation", "platform"):
        platform = platforms.resolve(platform)
    if platform == "cpu":
        return platform, started or LocalWorkers(usable_cores())
    if started:
        started.close()
    on_gpu = platform in platforms.GPU_PLATFORMS
    return platform, LocalWorkers(len(platforms.usable_devices(platform)) if on_gpu else usable_cores())


def run_with_progress(
    loaded: Loaded, out: str | Path | None, scheduler: Any, progress: Progress, started: LocalWorkers | None = None
) -> Result:
    folder = RunFolder(Path(out).expanduser() if out is not None else Path("runs") / loaded.name)
    platform, workers = machine(loaded, scheduler, started)
    if scheduler is None and (reason := platforms.choose(loaded.recipe.simulation.platform).reason):
        progress.note(f"Platform: {platform}, with {workers.size} worker{'s' * (workers.size > 1)}; {reason}.")
    journal = None if loaded.recipe.task == "validate" else FileJournal(folder.checkpoint, progress)
    sampler = DiluteSampler() if platform == "dilute" else DynamicsSampler(workers, journal, progress.note)
    # One BLAS thread: more would only spin beside the workers, and change the last digits.
    with closing(workers), threadpool_limits(1, user_api="blas"):
        if platform != "dilute":
            workers.start()
        if loaded.recipe.task == "validate":
            from ibi.workflows.validate.driver import validate  # brings in MDAnalysis

            validate(loaded, folder, sampler, platform, workers.size, progress)
        else:
            fit(loaded, folder, sampler, platform, workers.size, progress)
    return open_run(folder.path)
