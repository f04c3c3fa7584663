"""Long-lived worker processes on this machine."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, as_completed
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from ibi.core.errors import IbiError, SimulationError

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENMM_CPU_THREADS", "NUMBA_NUM_THREADS"),
    "1",
)
_RESTARTS = 2


class Workers(Protocol):
    @property
    def size(self) -> int: ...

    @property
    def shared_cores(self) -> int:
        """That one job's threads could use, if it were the only job."""
        ...

    def start(self) -> None:
        """Returns at once; the workers get ready meanwhile."""

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """Yield each job's index and its result, or the IbiError it raised, as it ends."""
        ...

    def must_compile(self) -> bool:
        """Whether the first jobs will have to compile the kernels, as far as is known."""
        ...

    def close(self) -> None: ...


def returning_errors(function: Callable[..., Any], arguments: Iterable[Any]) -> Any:
    try:
        return function(*arguments)
    except IbiError as error:
        return error


def _watch(parent: int, keeps_id: bool = os.name == "nt") -> Callable[[], bool]:
    """Whether the parent lives. An orphan gets a new parent's id, except on Windows."""
    if not keeps_id:
        return lambda: os.getppid() == parent
    import psutil

    try:
        return psutil.Process(parent).is_running  # type: ignore[no-any-return]
    except psutil.NoSuchProcess:
        return lambda: False


def _start_trackers_quietly() -> None:
    """Workers are killed rather than waited for. The trackers then free their semaphores, and need not say so."""
    from multiprocessing import resource_tracker as own

    from loky.backend import resource_tracker

    before = os.environ.get("PYTHONWARNINGS")
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, [before, "ignore:resource_tracker"]))
    try:
        resource_tracker.ensure_running()
        if os.name != "nt":
            own.ensure_running()
    finally:
        del os.environ["PYTHONWARNINGS"]
        os.environ.update({} if before is None else {"PYTHONWARNINGS": before})


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle

    def leave_with_parent() -> None:
        is_alive = _watch(parent)
        while is_alive():
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    gc.disable()  # imports leave no garbage, and looking for it takes a fifth of their time
    with suppress(Exception):  # a job will meet the same fault, and report it
        _lacks_kernels()
    gc.freeze()
    gc.enable()


def _lacks_kernels() -> bool:
    """Also loads all that a replica needs, while the parent plans."""
    from ibi.kernels import compiler, pair_forces
    from ibi.sampling import replica  # noqa: F401

    return not compiler.load_cached(pair_forces.sum_pairs)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers inherit the mask, so a Ctrl-C while they start does not make each print a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


class InThisProcess:
    """Workers that are none."""

    size = 1

    def __init__(self, shared_cores: int = 1) -> None:
        self.shared_cores = shared_cores

    def start(self) -> None:
        """There is nothing to start."""

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        return enumerate(returning_errors(function, job) for job in jobs)

    def must_compile(self) -> bool:
        return False

    def close(self) -> None:
        """Nor anything to end."""


class LocalWorkers:
    def __init__(self, size: int) -> None:
        self.size = self.shared_cores = size
        self._pool: Any = None
        self._first_job: Future[bool] | None = None

    def start(self) -> None:
        if self._pool is None:
            from loky import ProcessPoolExecutor

            _start_trackers_quietly()
            self._pool = ProcessPoolExecutor(
                self.size, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
            )
            with _interrupts_held():
                self._first_job = self._pool.submit(_lacks_kernels)

    def must_compile(self) -> bool:
        self.start()
        job, self._first_job = self._first_job, None
        return job is not None and job.exception() is None and job.result()

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        waiting = set(range(len(jobs)))
        for _ in range(_RESTARTS + 1):
            try:
                self.start()
                with _interrupts_held():
                    futures = {self._pool.submit(returning_errors, function, jobs[k]): k for k in sorted(waiting)}
                for future in as_completed(futures):
                    result = future.result()
                    waiting.remove(futures[future])
                    yield futures[future], result
                return
            except BrokenExecutor:  # jobs carry their own seeds, so repeating them changes nothing
                self.close()
        for index in waiting:
            yield (
                index,
                SimulationError("Worker processes keep dying. Check the memory, or use fewer replicas."),
            )

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=True, kill_workers=True)
            self._pool = None
