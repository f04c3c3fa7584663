"""Where a long stage shows how far it is, and saves what it has so far."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

SECONDS_BETWEEN_SAVES = 10.0  # little to lose, and long beside the 0.1 s or so of taking up a simulation again


class Journal:
    """This one shows and saves nothing."""

    def begin(self, stage: str) -> None:
        """A stage of planning that may be long."""

    def last(self, kind: type[T]) -> T | None:
        return None

    def save(self, record: Any, how_far: float | str) -> None:
        """In place of the last record. `how_far` is the share that is done, or words where that is not known."""


_CURRENT = ContextVar("journal", default=Journal())  # noqa: B039 (it has no state)


def current_journal() -> Journal:
    """Planning finds it here, since few of its many steps have any use for it."""
    return _CURRENT.get()


@contextmanager
def kept_in(journal: Journal) -> Iterator[None]:
    token = _CURRENT.set(journal)
    try:
        yield
    finally:
        _CURRENT.reset(token)
