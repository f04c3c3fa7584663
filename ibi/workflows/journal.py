"""A long stage as it goes: shown, and saved in the run folder if there is one."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ibi.formats import archive
from ibi.formats.atomic import write_file
from ibi.sampling.journal import Journal
from ibi.workflows.progress import Progress

T = TypeVar("T")


@dataclass(frozen=True)
class FileJournal(Journal):
    path: Path | None
    progress: Progress

    def begin(self, stage: str) -> None:
        self.progress.working(stage, None)

    def last(self, kind: type[T]) -> T | None:
        """One that is missing or damaged only costs the time to do it again."""
        try:
            return archive.unpack(self.path, kind) if self.path else None
        except archive.DamagedArchive:
            return None

    def save(self, record: Any, how_far: float | str) -> None:
        if self.path:
            write_file(self.path, archive.pack(record))
        self.progress.advanced(how_far, is_saved=bool(self.path))
