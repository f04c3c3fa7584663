"""What each reader did with its file, so that nothing in one is dropped or guessed in silence.

A reader lists the parts that it finds, and its format's `Parts` says which of them it uses and which cannot matter.
Any other is refused by name where it could change the answer, and is otherwise named in the file's account.
`ibi check` and the report show the accounts.
"""

import re
from collections.abc import Iterable, Iterator, ValuesView
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from ibi.core.errors import InputError

_open_ledgers: ContextVar[tuple[dict[str, str], ...]] = ContextVar("ledgers", default=())


@dataclass(frozen=True)
class Parts:
    """The sections, columns or variables that a format can have. A pattern matches whole names, in any case."""

    used: str
    harmless: str = ""

    def others(self, names: Iterable[str]) -> list[str]:
        """Those that are neither used nor known not to matter."""
        known = re.compile(f"{self.used}|{self.harmless}", re.I)
        return [name for name in dict.fromkeys(names) if not known.fullmatch(name)]

    def refuse_others(self, names: Iterable[str], owner: object, cure: str) -> None:
        if others := self.others(names):
            raise InputError(f"{owner} has {listed(others)}, which would change the result and is not read. {cure}")


def listed(names: Iterable[str], most: int = 8, longest: int = 60) -> str:
    """The first few, each on one line and cut short."""
    short = [" ".join(name.split())[:longest] for name in names]
    return ", ".join(short[:most]) + (f" and {len(short) - most} more" if len(short) > most else "")


@contextmanager
def ledger() -> Iterator[ValuesView[str]]:
    """Gathers a line for each file that is read within it."""
    lines: dict[str, str] = {}
    token = _open_ledgers.set((*_open_ledgers.get(), lines))
    try:
        yield lines.values()
    finally:
        _open_ledgers.reset(token)


def is_wanted() -> bool:
    """Whether an account that takes time to make would be seen."""
    return bool(_open_ledgers.get())


def record(file: str | Path, *taken: str, unread: Iterable[str] = (), topic: str = "") -> None:
    """File the account of one reading: what was taken, and the parts that were not.

    It takes the place of any earlier one of that file on the same `topic`.
    """
    phrases = [phrase for phrase in taken if phrase]
    if left_out := listed(unread):
        phrases.append(f"not read: {left_out}")
    line = " ".join(f"{Path(file).name}: {'; '.join(phrases)}".split())
    for lines in _open_ledgers.get():
        lines[f"{file}: {topic}" if topic else line] = line
