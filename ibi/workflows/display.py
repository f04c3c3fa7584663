"""Progress of a run: live on a terminal, plain lines anywhere else."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from ibi.core.formatting import duration
from ibi.workflows.progress import Progress

if TYPE_CHECKING:  # the display starts before the slow imports
    from ibi.runs.fit_summary import FitSummary, IterationRow
    from ibi.runs.validation_summary import ModelRow, ValidationSummary


_FIRST_SILENCE, _LONGEST_SILENCE = 10.0, 60.0  # in seconds, within a stage


class Display(Progress):
    def __init__(
        self,
        print_result: Callable[["FitSummary | ValidationSummary", Path], None] | None = None,
        quiet_seconds: float = 0.0,
    ) -> None:
        """For the first `quiet_seconds` it holds its lines back, so that a short run says nothing."""
        self._print_result, self._live = print_result, ExitStack()
        self._quiet_seconds, self._held = quiet_seconds, list[str]()
        self._began = self._stage_began = self._spoke = time.monotonic()
        self._what, self._share, self._latest = "preparing", "", ""
        self._ends: float | None = None
        self._speaking = threading.Lock()
        self._spinner = Spinner("dots")
        self._console = Console(stderr=True, force_jupyter=False)  # a notebook gets plain lines

    def note(self, text: str) -> None:
        with self._speaking:
            self._spoke = time.monotonic()
            self._held.append(text)
            while self._held and not self._is_quiet():
                if self._console.is_terminal:
                    self._console.print(Text(self._held.pop(0)))
                else:
                    print(self._held.pop(0), file=sys.stderr, flush=True)

    def _is_quiet(self) -> bool:
        return time.monotonic() - self._began < self._quiet_seconds

    def working(self, what: str, seconds_left: float | None) -> None:
        self._what, self._share, self._stage_began = what, "", time.monotonic()
        self._ends = None if seconds_left is None else time.monotonic() + seconds_left
        if not self._console.is_terminal:
            self.note(f"  {what}" + ("" if seconds_left is None else f", about {duration(seconds_left)} left"))

    def advanced(self, how_far: float | str, is_saved: bool) -> None:
        done = how_far if isinstance(how_far, str) else f"{how_far:.0%} done"
        self._share = f": {done}{' and saved' * is_saved}"

    def _keep_talking(self, has_ended: threading.Event) -> None:
        """Where there is no terminal, so that no stage is silent for long."""
        while not has_ended.wait(_FIRST_SILENCE / 20):
            now = time.monotonic()
            if now - self._spoke > min(max(_FIRST_SILENCE, (now - self._stage_began) / 3), _LONGEST_SILENCE):
                self.note(f"  {self._what}{self._share} ({duration(now - self._stage_began)} so far)")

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
        self.note(f"{row.name}: {self._latest or 'sampled'}")

    def concluded(self, summary: "FitSummary | ValidationSummary", folder: Path) -> None:
        self._live.close()
        if self._print_result:
            self._print_result(summary, folder)
            sys.stdout.flush()

    def __rich__(self) -> Spinner | Text:
        if self._is_quiet():
            return Text()
        now = time.monotonic()
        left = "" if self._ends is None else f", about {duration(self._ends - now)} left"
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
            else:
                has_ended = threading.Event()
                threading.Thread(target=self._keep_talking, args=(has_ended,), daemon=True).start()
                self._live.callback(has_ended.set)
            yield self
