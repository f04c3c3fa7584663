"""What every reader of frames gives, and what they share."""

import bz2
import gc
import gzip
import itertools
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.region import Periodic


@dataclass(frozen=True)
class Source:
    path: Path
    kind: str
    top: Path | None = None
    cell_file: Path | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class RawFrame:
    """In the file's own unit of length. What the file does not say is None."""

    positions: Floats
    cell: Floats | None
    done: float  # the share of the file read so far
    unit: float | None = None  # in nm
    time: float | None = None  # in ps
    step: float | None = None  # any other clock
    periodic: Periodic | None = None
    is_flat: bool | None = None
    images: Floats | None = None  # the lattice vectors that unwrap each particle; zeros if it is unwrapped already
    labels: Callable[[], Any] | None = None  # gives text (n,) that tells each particle's kind in this frame
    forces: Callable[[], Floats] | None = None
    force_unit: float | None = None  # in kJ/mol/nm
    force_unit_name: str = ""  # as the file states it
    is_reduced: bool = False
    unread: Sequence[str] = ()  # its columns or variables that are neither used nor known not to matter

    @property
    def has_cell(self) -> bool:
        return self.cell is not None and int(np.count_nonzero(np.abs(self.cell).sum(axis=1))) >= 2


class Truncated(Exception):
    """The file ends inside a frame."""


def open_text(path: Path) -> IO[str]:
    with path.open("rb") as file:
        magic = file.read(3)
    opener: Any = gzip.open if magic[:2] == b"\x1f\x8b" else bz2.open if magic == b"BZh" else open
    encoding = "utf-16" if magic[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return opener(path, "rt", encoding=encoding, errors="replace")  # type: ignore[no-any-return]


def whole_text(path: Path) -> str:
    with open_text(path) as file:
        text = file.read(limits.DATA_FILE_BYTES + 1)
    if len(text) > limits.DATA_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {limits.DATA_FILE_BYTES / 1e6:g} MB. Give a dump.")
    return text


def take(file: IO[str], count: int) -> list[str]:
    lines = list(itertools.islice(file, count))
    if len(lines) < count:
        raise Truncated
    return lines


def check_last_row(rows: list[str]) -> None:
    """A file may end without a newline. Its last row is whole if its last field is as long as some other row's."""
    if rows and not rows[-1].endswith("\n"):
        *others, last = (row.split() for row in rows[-1000:])
        shortest = min((len(row[-1].partition(".")[2]) for row in others), default=0)
        if len(last) < min(map(len, others), default=1) or len(last[-1].partition(".")[2]) < shortest:
            raise Truncated


class LibraryFailure(Exception):
    """The first line of whatever a library raised."""


@contextmanager
def quietly() -> Iterator[None]:
    """Without a library's warnings, nor the tracebacks of its half-built readers as they are collected."""
    hook, sys.unraisablehook, cause = sys.unraisablehook, lambda _: None, None
    try:
        with warnings.catch_warnings(record=True):  # MDAnalysis overrides any filter when it is imported
            try:
                yield
            except InputError:
                raise
            except Exception as error:  # each reader fails in its own way
                cause = str(error).strip().split("\n")[0][:200]
                _release(error)
    finally:
        sys.unraisablehook = hook
    if cause is not None:
        raise LibraryFailure(cause)


def _release(error: BaseException | None) -> None:
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__
    gc.collect()
