"""ibi step."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ibi.cli import options
from ibi.cli.output import Json, print_json, say
from ibi.cli.recipes import NOT_CONVERGED, Overrides, RecipeArgument

if TYPE_CHECKING:
    from ibi.workflows.step.advice import StepAdvice

_QUICK_STEP = 10.0  # seconds, within which it shows no progress


def take_a_step(
    recipe: RecipeArgument,
    trajectories: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[TRAJECTORY]...", help="Run with the last correction. Without one: what to run."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("-o", "--out", help="The run folder. Default: runs/<recipe name>.")
    ] = None,
    pressures: Annotated[
        list[Path] | None,
        typer.Option(help="For each trajectory, a table that ends in each frame's pressure. Default: run the base."),
    ] = None,
    top: options.Top = None,
    box: options.Box = None,
    unit: options.Unit = None,
    start: options.Start = 0,
    stop: options.Stop = None,
    step: options.Step = 1,
    force: Annotated[
        bool, typer.Option("--force", help="Take a trajectory that seems to have been run with another correction.")
    ] = False,
    overrides: Overrides = None,
    allow_code: options.AllowCode = False,
    json: Json = False,
) -> None:
    """Correct a potential of LAMMPS or ASE, one run at a time.

    Each correction is made from a trajectory that you ran yourself.
    """
    from threadpoolctl import threadpool_limits

    from ibi.formats.trajectories.trajectory import Trajectory
    from ibi.recipe.loading import load_recipe, parse_overrides
    from ibi.workflows.display import Display
    from ibi.workflows.step import driver

    loaded = load_recipe(recipe, parse_overrides(overrides or []))
    opened = [Trajectory.open(path, top, box, unit, start, stop, step) for path in trajectories or ()]
    with Display(quiet_seconds=_QUICK_STEP).shown() as display, threadpool_limits(1, user_api="blas"):
        advice = driver.step(loaded, driver.Given(opened, pressures or (), allow_code, force), out, display)
    if json:
        print_json(advice)
    else:
        kept = [*(["-o", str(out)] if out else []), *(word for text in overrides or () for word in ("--set", text))]
        _print_advice(advice, recipe, kept)
    if advice.status not in ("go_on", "converged"):
        raise typer.Exit(NOT_CONVERGED)


def _print_advice(advice: "StepAdvice", recipe: str, kept: list[str]) -> None:
    say(advice.message)
    for name, value, predicted in (
        ("RMSE(g)", advice.rmse_g, advice.predicted_rmse_g),
        ("R", advice.r_factor, advice.predicted_r_factor),
    ):
        if value is not None:
            prediction = "" if predicted is None else f"; with the next correction it should be about {predicted:.2g}"
            say(f"{name} is {value:.2g} on {advice.frames:,} frames{prediction}.")
    for note in advice.notes:
        say(note)
    if advice.correction:
        say(f"\nCopy the files in {advice.correction} to where your simulation runs.")
    for run in advice.next:
        say(
            f"\nIt needs {run.frames:,} frames{f' of {run.state}' * bool(run.state)}, {run.interval_ps:g} ps apart, "
            f"after {run.settling_ps:g} ps to settle. These lines do that:\n"
        )
        say("\n".join(f"    {line}" for line in run.lines))
    if advice.next:
        pressures = (word for run in advice.next for word in ("--pressures", run.pressures))
        words = ["ibi", "step", recipe, *(run.trajectory for run in advice.next), *pressures, *kept]
        say(f"\nThen: {shlex.join(words)}")
    else:
        say(f"You can stop. The corrected potential is in {advice.folder / 'lammps'} and {advice.folder / 'ase'}.")
    if advice.steps:
        say(f"Report: {advice.folder / 'report.html'}")
