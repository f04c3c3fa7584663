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
from ibi.simulation import platforms
from ibi.simulation.dilute import DiluteSampler
from ibi.simulation.sampler import DynamicsSampler
from ibi.simulation.workers import LocalWorkers, Workers
from ibi.workflows.fitting import fit, plan_fit
from ibi.workflows.progress import Progress
from ibi.workflows.run_folder import RunFolder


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


def run(recipe: RecipeLike, out: str | Path | None = None, *, overrides: Mapping[str, Any] | None = None) -> Result:
    """Run or resume a recipe: a path, the name of a shipped one, or a dict.

    `out` is the run folder, by default runs/<recipe name>. `overrides` maps dotted keys to values.
    A run that does not converge still returns: look at `converged`.
    """
    return run_with_progress(load_recipe(recipe, overrides), out, Progress())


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


def local_machine(loaded: Loaded) -> tuple[str, LocalWorkers]:
    """The platform to run on, and a worker for each of its cores or GPUs. None is started yet."""
    with loaded.at("simulation", "platform"):
        platform = platforms.resolve(loaded.recipe.simulation.platform)
    on_gpu = platform in platforms.GPU_PLATFORMS
    return platform, LocalWorkers(len(platforms.usable_devices(platform)) if on_gpu else usable_cores())


def run_with_progress(loaded: Loaded, out: str | Path | None, progress: Progress) -> Result:
    folder = RunFolder(Path(out).expanduser() if out is not None else Path("runs") / loaded.name)
    workers: Workers
    platform, workers = local_machine(loaded)
    sampler = DiluteSampler() if platform == "dilute" else DynamicsSampler(workers)
    # One BLAS thread: more would only spin beside the workers, and change the last digits.
    with closing(workers), threadpool_limits(1, user_api="blas"):
        planned = plan_fit(loaded, platform, workers.size)  # bad input must leave no folder behind
        folder.holds(loaded.recipe)
        with folder.locked():
            if folder.holds(loaded.recipe):
                planned = plan_fit(loaded, platform, workers.size, folder)
            else:
                folder.begin(loaded.recipe, planned.recipe, planned.splines)
            folder.write_recipe(planned.recipe, copy_inputs=True)
            for state in planned.problem.states:
                for name, target in state.targets.items():
                    progress.note(f"Target {name}{f' in {state.name}' if state.name else ''}: {'; '.join(target.notes)}.")
            fit(planned, loaded.recipe.title or loaded.name, folder, sampler, progress)
    return open_run(folder.path)
