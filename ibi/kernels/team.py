"""Threads that share the work on one box. The kernels release the GIL, so plain threads run them side by side."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class Team:
    """Each thread always takes the same share, so sums come out in the same order on every run."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._helpers = [(SimpleQueue[Any](), SimpleQueue[Any]()) for _ in range(size - 1)]
        for share, queues in enumerate(self._helpers, 1):
            threading.Thread(target=_help, args=(share, *queues), daemon=True).start()

    def map(self, work: Callable[[int], T]) -> list[T]:
        """work(0), work(1) and so on, one on each thread."""
        if not self._helpers:
            return [work(0)]
        for jobs, _ in self._helpers:
            jobs.put(work)
        outcomes = [_attempt(work, 0), *(results.get() for _, results in self._helpers)]
        for outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
        return outcomes

    def parts(self, count: int) -> list[slice]:
        """Equal runs of `count` items, one for each thread."""
        return [slice(count * share // self.size, count * (share + 1) // self.size) for share in range(self.size)]

    def close(self) -> None:
        for jobs, _ in self._helpers:
            jobs.put(None)
        self._helpers = []


def _attempt(work: Callable[[int], Any], share: int) -> Any:
    try:
        return work(share)
    except Exception as error:
        return error


def _help(share: int, jobs: SimpleQueue[Any], results: SimpleQueue[Any]) -> None:
    while work := jobs.get():
        results.put(_attempt(work, share))


ALONE = Team(1)
_CURRENT = ContextVar("team", default=ALONE)


def current_team() -> Team:
    return _CURRENT.get()


@contextmanager
def team_of(size: int) -> Iterator[None]:
    """Kernels that are set up within this block share their work among so many threads, until it ends."""
    team = Team(size)
    token = _CURRENT.set(team)
    try:
        yield
    finally:
        _CURRENT.reset(token)
        team.close()
