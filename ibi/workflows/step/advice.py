"""What `ibi step` tells its user: where the fit stands, what it expects, and what to run next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ibi.inference.loop import requests, upcoming
from ibi.inference.records import Iteration
from ibi.inference.stopping import Verdict
from ibi.inference.tolerances import all_checks
from ibi.protocols.plan import Plan
from ibi.runs.headline import Headline
from ibi.workflows.step.instructions import NextRun


@dataclass(frozen=True)
class Instructions:
    """For one state."""

    state: str
    frames: int
    interval_ps: float
    settling_ps: float
    lines: list[str]
    trajectory: str  # that those lines write
    pressures: str


@dataclass(frozen=True, kw_only=True)
class StepAdvice:
    """Its keys are those of `--json`. Figures are of the last trajectory, and predictions of the next."""

    status: str  # go_on, or how the fit ended
    message: str
    steps: int
    frames: int | None = None
    rmse_g: float | None = None
    r_factor: float | None = None
    predicted_rmse_g: float | None = None
    predicted_r_factor: float | None = None
    correction: Path | None = None  # the folder with the next one's files
    next: Sequence[Instructions] = ()
    notes: Sequence[str] = ()
    folder: Path


def next_runs(plan: Plan, history: Sequence[Iteration]) -> list[NextRun]:
    """A trajectory that was too short does not make the next one so."""
    proposal = upcoming(plan, history)
    proposal = replace(proposal, multiplier=max(proposal.multiplier, 1.0))
    runs = []
    for state, request in zip(plan.states, requests(plan, proposal, len(history) + 1), strict=True):
        frames = 50 * math.ceil(request.dynamics.steps / request.dynamics.stride / 50)
        runs.append(NextRun(len(history), state.name, request, frames))
    return runs


def advice_on(
    plan: Plan, history: Sequence[Iteration], verdict: Verdict | None, folder: Path, notes: Sequence[str] = ()
) -> StepAdvice:
    advice = StepAdvice(status="go_on", message=_message(plan, history), steps=len(history), notes=notes, folder=folder)
    if history:
        last = history[-1]
        headline, frames = Headline.of(plan.states, last.states), min(state.frames for state in last.states)
        advice = replace(advice, frames=frames, rmse_g=headline.rmse_g, r_factor=headline.r_factor)
    if verdict:
        return replace(advice, status=verdict.status, message=verdict.message)
    runs = next_runs(plan, history)
    instructions = [
        Instructions(run.state, run.frames, run.interval, run.settling, run.lines(), run.trajectory, run.pressures)
        for run in runs
    ]
    if not history:
        return replace(advice, next=instructions)
    expected = history[-1].expected
    advice = replace(advice, predicted_rmse_g=expected.get("rmse_g"), predicted_r_factor=expected.get("r_factor"))
    return replace(advice, correction=folder / runs[0].stem, next=instructions)


def _message(plan: Plan, history: Sequence[Iteration]) -> str:
    if not history:
        return "Begin with a trajectory of the base alone. One that you have already will do."
    last, number = history[-1], len(history)
    if not last.accepted:
        fault = "made the fit worse" if last.is_sound else "left no liquid"
        return f"Go on. Correction {number - 1} {fault}, so correction {number} goes half as far."
    if last.next.method == "cautious":
        return f"Go on. So few frames tell little, and correction {number} goes only as far as they vouch for."
    message = f"Go on, with correction {number}."
    if failed := [check for check in all_checks(plan, last) if not check.passed]:
        message += f" Not yet passed: {max(failed, key=lambda check: check.excess)}."
    return message
