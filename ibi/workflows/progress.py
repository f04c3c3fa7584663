"""How a run tells whoever is watching what it is doing."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # the display starts before the slow imports
    from ibi.runs.fit_summary import FitSummary, IterationRow
    from ibi.runs.validation_summary import ModelRow, ValidationSummary


class Progress:
    """Says nothing. `Display` overrides these."""

    def note(self, text: str) -> None:
        """Something the user should know."""

    def working(self, what: str, seconds_left: float | None) -> None:
        """A stretch of sampling begins; the time is an estimate for the whole run."""

    def advanced(self, how_far: float | str, is_saved: bool) -> None:
        """In a long stage: the share of it that is done, or words where that is not known."""

    def iteration_done(self, row: "IterationRow") -> None: ...

    def model_done(self, row: "ModelRow") -> None: ...

    def concluded(self, summary: "FitSummary | ValidationSummary", folder: Path) -> None:
        """The result is in its folder, and only the report is still to be drawn."""
