"""`ibi.run`: carry out a recipe."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ibi.core.arrays import Floats
from ibi.core.machine import usable_cores
from ibi.recipe.loading import Loaded, RecipeLike, load_recipe
from ibi.runs.folder import RunFolder
from ibi.simulation import platforms
from ibi.simulation.dilute import DiluteSampler
from ibi.simulation.sampler import DynamicsSampler
from ibi.simulation.workers import LocalWorkers, Workers
from ibi.workflows.fit import fit
from ibi.workflows.journal import FileJournal
from ibi.workflows.progress import Progress


@dataclass(frozen=True, eq=False)
class Potential:
    """Energy `u`, force `f` and the standard `error` of `u` at each `r` (nm, or radians for an angle)."""

    r: Floats
    u: Floats
    f: Floats
    error: Floats


@dataclass(frozen=True, eq=False)
class Result:
    """A finished run. `summary` is the content of its summary.json."""

    folder: Path
    status: str
    converged: bool
    iterations: int
    rmse_g: float | None
    rmse_sq: float | None
    potentials: dict[str, Potential]
    summary: dict[str, Any]


def run(
    recipe: RecipeLike,
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    scheduler: Any = None,
) -> Result:
    """Run or resume a recipe: a path, the name of a shipped one, or a dict.

    `out` is the run folder, by default runs/<recipe name>. `overrides` maps dotted keys to values.
    `scheduler` is a Dask Client, or its address, to sample on in place of this machine.
    A run that does not converge still returns: look at `converged`.
    """
    return run_with_progress(load_recipe(recipe, overrides), out, scheduler, Progress())


def open_run(folder: str | Path) -> Result:
    """The result held in a run folder."""
    opened = RunFolder(Path(folder))
    opened.manifest()
    summary = opened.summary()
    potentials = {
        path.stem: Potential(*np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)[:4])
        for path in sorted((opened.path / "potentials").glob("*.csv"))
    }
    converged = summary["status"] in ("converged", "done") and summary.get("passed") is not False
    figures = summary.get("iterations", 0), summary.get("rmse_g"), summary.get("rmse_sq")
    return Result(opened.path, summary["status"], converged, *figures, potentials, summary)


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
