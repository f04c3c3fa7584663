"""Where a run samples, and how it tells of its progress."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ibi.core.machine import usable_cores
from ibi.formats.yaml_file import Document
from ibi.protocols.plan import Plan
from ibi.sampling import platforms
from ibi.sampling.dilute import DiluteEngine
from ibi.sampling.engine import Engine
from ibi.sampling.external.model import CodeFolders
from ibi.sampling.journal import kept_in
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import LocalWorkers, Workers
from ibi.workflows.display import Display
from ibi.workflows.external.trial import try_out_base
from ibi.workflows.journal import FileJournal
from ibi.workflows.progress import Progress
from ibi.workflows.result import Result

_LONG_RUN = 5.0  # seconds


def machine(
    asked: str, origin: Document, scheduler: Any = None, started: LocalWorkers | None = None
) -> tuple[str, Workers]:
    """The platform and the workers: a cluster's, or one for each GPU or core here, which may be `started` already."""
    if scheduler is not None and asked != "dilute":
        from ibi.sampling.cluster import ClusterWorkers

        return asked, ClusterWorkers(scheduler)  # each worker resolves 'auto' for itself
    with origin.at("simulation", "platform"):
        platform = platforms.resolve(asked)
    if platform == "cpu":
        return platform, started or LocalWorkers(usable_cores())
    if started:
        started.close()
    on_gpu = platform in platforms.GPU_PLATFORMS
    return platform, LocalWorkers(len(platforms.usable_devices(platform)) if on_gpu else usable_cores())


@dataclass(frozen=True, eq=False)
class Machine:
    engine: Engine
    platform: str
    workers: int

    def try_out(self, plan: Plan, origin: Document) -> None:
        """Another engine's potential shows its faults only when it is run."""
        if isinstance(self.engine, OpenMMEngine):
            try_out_base(plan, origin, self.engine.workers, self.engine.code_folders)


@contextmanager
def started_machine(
    asked: str,
    origin: Document,
    scheduler: Any,
    progress: Progress,
    checkpoint: Path | None,
    started: LocalWorkers | None = None,
    code_folders: CodeFolders = None,
) -> Iterator[Machine]:
    """With a `checkpoint`, any long stage is saved there as it goes."""
    platform, workers = machine(asked, origin, scheduler, started)
    if scheduler is None and (reason := platforms.choose(asked).reason):
        progress.note(f"Platform: {platform}, with {workers.size} worker{'s' * (workers.size > 1)}; {reason}.")
    # One BLAS thread: more would only spin beside the workers, and change the last digits.
    with closing(workers), threadpool_limits(1, user_api="blas"), kept_in(FileJournal(checkpoint, progress)):
        if platform == "dilute":
            yield Machine(DiluteEngine(), platform, workers.size)
        else:
            workers.start()
            yield Machine(OpenMMEngine(workers, progress.note, code_folders), platform, workers.size)


def with_progress(shown: bool | None, work: Callable[[Progress], Result]) -> Result:
    """On stderr: from the start if `shown` is True, never if it is False, and else once the work has taken 5 s."""
    if shown is False:
        return work(Progress())
    with Display(quiet_seconds=0.0 if shown else _LONG_RUN).shown() as display:
        result = work(display)
        display.note(result.summary["message"])
        for warning in result.summary.get("warnings", ()):
            display.note(f"Warning: {warning}")
    return result
