"""Progress of a run: live on a terminal, plain lines anywhere else."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from ibi.cli import output
from ibi.core.formatting import duration
from ibi.workflows.progress import Progress

if TYPE_CHECKING:  # the display starts before the slow imports
    from ibi.runs.fit_summary import FitSummary, IterationRow
    from ibi.runs.validation_summary import ModelRow, ValidationSummary


_QUIET_SECONDS = 30  # between lines on a long iteration, where there is no terminal


class Display(Progress):
    def __init__(self, prints_result: bool = False) -> None:
        self._prints_result, self._live = prints_result, ExitStack()
        self._began = self._spoke = time.monotonic()
        self._what, self._share, self._latest = "preparing", "", ""
        self._ends: float | None = None
        self._spinner = Spinner("dots")
        self._console = Console(stderr=True)

    def note(self, text: str) -> None:
        if self._console.is_terminal:
            self._console.print(Text(text))
        else:
            output.note(text)

    def working(self, what: str, seconds_left: float | None) -> None:
        self._what, self._share, self._spoke = what, "", time.monotonic()
        self._ends = None if seconds_left is None else time.monotonic() + seconds_left
        if not self._console.is_terminal:
            output.note(f"  {what}" + ("" if seconds_left is None else f", about {duration(seconds_left)} left"))

    def sampled(self, share: float) -> None:
        self._share = f": {share:.0%} done and saved"
        if not self._console.is_terminal and time.monotonic() - self._spoke > _QUIET_SECONDS:
            self._spoke = time.monotonic()
            output.note(f"  {self._what}{self._share}")

    def iteration_done(self, row: "IterationRow") -> None:
        self._latest = f"RMSE(g) {row.rmse_g:.4f}  RMSE(S) {row.rmse_sq:.4f}" if row.rmse_g else ""
        self._latest = f"{self._latest}  R {row.r_factor:.2e}".strip() if row.r_factor else self._latest
        overlap = "" if row.overlap is None else f"  overlap {row.overlap:.1%}"
        step = f"  next step {row.potential_step_kt:.3f} kT" * (row.method != "force-matching")
        self.note(
            f"Iteration {row.iteration:>2} {row.method:<8} {self._latest}{overlap}{step}  {row.seconds:.1f} s"
            + ("" if row.accepted else "  worse: rolled back")
        )

    def model_done(self, row: "ModelRow") -> None:
        own = row.scores
        self._latest = "" if own.rmse_g is None else f"RMSE(g) {own.rmse_g:.4f}  RMSE(S) {own.rmse_sq or 0:.4f}"
        self._latest = f"{self._latest}  R {own.r_factor:.2e}".strip() if own.r_factor else self._latest
        self.note(f"{row.name}: {self._latest}")

    def concluded(self, summary: "FitSummary | ValidationSummary", folder: Path) -> None:
        from ibi.cli.summaries import print_summary

        self._live.close()
        if self._prints_result:
            print_summary(summary, folder)
            sys.stdout.flush()

    def __rich__(self) -> Spinner:
        now = time.monotonic()
        left = "" if self._ends is None else f", about {duration(max(self._ends - now, 1))} left"
        self._spinner.update(
            text=Text(f"{self._what}{self._share}  {self._latest}  ({duration(now - self._began)} so far{left})")
        )
        return self._spinner

    @contextmanager
    def shown(self) -> Iterator["Display"]:
        with self._live:
            if self._console.is_terminal:
                live = Live(self, console=self._console, refresh_per_second=5, transient=True, redirect_stdout=False)
                self._live.enter_context(live)
            yield self
