"""A long iteration as it goes: saved in the run folder, and shown."""

from dataclasses import dataclass
from pathlib import Path

from ibi.formats import archive
from ibi.formats.atomic import write_file
from ibi.sampling.openmm_engine import Checkpoint
from ibi.workflows.progress import Progress


@dataclass(frozen=True)
class FileJournal:
    path: Path
    progress: Progress

    def last(self) -> Checkpoint | None:
        """One that is missing or damaged only costs the time to sample again."""
        try:
            return archive.unpack(self.path, Checkpoint)
        except archive.DamagedArchive:
            return None

    def save(self, checkpoint: Checkpoint, share_done: float) -> None:
        write_file(self.path, archive.pack(checkpoint))
        self.progress.sampled(share_done)
