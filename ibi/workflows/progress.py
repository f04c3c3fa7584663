"""How a run tells whoever is watching what it is doing."""

from typing import Any


class Progress:
    """Says nothing. The command line overrides these."""

    def note(self, text: str) -> None:
        """Something the user should know."""

    def working(self, what: str, seconds_left: float | None) -> None:
        """A stretch of sampling begins; the time is an estimate for the whole run."""

    def finished(self, row: dict[str, Any]) -> None:
        """An iteration or a model is done. `row` is its entry in summary.json."""
