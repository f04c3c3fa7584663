"""Workers of a Dask cluster, in place of local ones."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from ibi.core.errors import InputError, SimulationError
from ibi.sampling.platforms import WORKER_RANK
from ibi.sampling.workers import returning_errors

_WAIT_FOR_SCHEDULER = 10
_WAIT_FOR_WORKERS = 600
_FRAMES_IN_A_CHUNK = 16


def _apply(function: Callable[[Any], Any], chunk: list[Any]) -> list[Any]:
    return [function(item) for item in chunk]


def _on_worker(function: Callable[..., Any], job: Iterable[Any], ranks: dict[str, int]) -> Any:
    """PME reads its threads from the environment, whatever the context says. The rank picks a GPU."""
    from distributed import get_worker

    os.environ["OPENMM_CPU_THREADS"] = "1"
    os.environ[WORKER_RANK] = str(ranks.get(get_worker().address, 0))
    return returning_errors(function, job)


def ranks_by_machine(addresses: Iterable[str]) -> dict[str, int]:
    """Each worker's number among those of its own host."""
    hosts: dict[str, list[str]] = {}
    for address in sorted(addresses):
        hosts.setdefault(address.rpartition(":")[0], []).append(address)
    return {address: rank for on_host in hosts.values() for rank, address in enumerate(on_host)}


class ClusterWorkers:
    """From the address of a scheduler, or a Client, which is then left open."""

    def __init__(self, scheduler: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError('A scheduler needs Dask. Install ibi with its extra: pip install ".[cluster]".') from None
        self._owned = isinstance(scheduler, str)
        try:
            self._client = (
                distributed.Client(scheduler, timeout=_WAIT_FOR_SCHEDULER, set_as_default=False)
                if self._owned
                else scheduler
            )
            self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS)
        except (OSError, ValueError) as error:  # Dask's timeouts are OSErrors
            raise InputError(
                f"Cannot use the scheduler {scheduler}: {error}. Check the address, and that it has workers."
            ) from None
        self.size = len(self._client.nthreads())

    @property
    def shared_cores(self) -> int:
        """Each of Dask's threads is promised one core."""
        return 1

    def start(self) -> None:
        """They are running already."""

    def must_compile(self) -> bool:
        return False

    def run(self, function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """Dask gives the jobs of a lost worker to another; their seeds go with them."""
        from distributed import as_completed

        # Dask cannot know that these jobs are long, and may put two on one worker while another idles.
        ranks = ranks_by_machine(self._client.nthreads())
        turns: Any = itertools.cycle([[address] for address in ranks] or [None])
        futures = {
            self._client.submit(
                _on_worker, function, _Opaque(job), ranks, pure=False, workers=where, allow_other_workers=bool(where)
            ): index
            for (index, job), where in zip(enumerate(jobs), turns, strict=False)
        }
        try:
            for future in as_completed(futures, loop=self._client.loop):
                try:
                    result = future.result()
                except Exception as error:  # a worker without ibi, or one killed again and again
                    result = SimulationError(
                        f"A job failed on the cluster ({error!r}). Check that every worker has this ibi, and "
                        "enough memory."
                    )
                yield futures[future], result
        finally:
            self._client.cancel(list(futures))

    def spread(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """`map` in chunks, in order, with a bounded number of them under way."""
        pending: deque[Any] = deque()
        stream = iter(items)
        while (chunk := list(itertools.islice(stream, _FRAMES_IN_A_CHUNK))) or pending:
            if chunk:
                job = self._client.scatter(_Opaque((function, chunk)), hash=False)
                pending.append(self._client.submit(returning_errors, _apply, job, pure=False))
            if not chunk or len(pending) > 2 * self.size:
                if isinstance(results := pending.popleft().result(), Exception):
                    raise results
                yield from results

    def close(self) -> None:
        if self._owned:
            self._client.close()


class _Opaque:
    """Arguments that Dask should send as they are, not search for tasks of its own."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self._arguments = arguments

    def __iter__(self) -> Iterator[Any]:
        return iter(self._arguments)
