"""Derive and refine: from a recipe to a finished run folder."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ibi.core.errors import SimulationError
from ibi.core.formatting import duration
from ibi.formats.atomic import write_file
from ibi.inversion.forecast import first_forecast, forecast
from ibi.inversion.loop import iterate
from ibi.inversion.problem import Problem
from ibi.inversion.records import Iteration
from ibi.inversion.stopping import Verdict, judge, last_accepted
from ibi.planning.entries import uses_forces
from ibi.planning.planner import plan_fit
from ibi.planning.resolved import Plan, with_settings
from ibi.recipe.loading import Loaded
from ibi.report.page import Section
from ibi.runs.csv_files import write_comparison, write_potentials
from ibi.runs.final_model import FinalModel
from ibi.runs.fit_summary import FitSummary, IterationRow
from ibi.runs.folder import RunFolder
from ibi.runs.identity import with_free_keys
from ibi.runs.summarising import summarise, with_constant_pressure
from ibi.simulation.protocol import Sampler
from ibi.workflows.constant_pressure import at_constant_pressure
from ibi.workflows.export import write_export
from ibi.workflows.progress import Progress

_UNFINISHED = Verdict("interrupted", "interrupted", "Interrupted. The same command goes on from the last iteration.")
_LONG_RUN, _WORTH_REPEATING = 120.0, 2.0  # in seconds; and times the last forecast that was given


def fit(
    loaded: Loaded, folder: RunFolder, sampler: Sampler, platform: str, workers: int, progress: Progress
) -> FitSummary:
    """Plan a new run, or take up the folder's own."""
    if uses_forces(loaded.recipe):
        progress.working("matching the forces", None)
    # Bad input must leave no folder behind.
    plan = None if folder.holds(loaded.recipe) else plan_fit(loaded, platform, workers)
    with folder.locked():
        if plan is None or folder.holds(loaded.recipe):
            stored = folder.plan()
            plan = with_settings(with_free_keys(stored.recipe, loaded.recipe), stored.problem, platform, workers)
        folder.begin(loaded.recipe, plan.recipe, plan.problem)
        for state in plan.problem.states:
            for name, curve in (entry for entry in state.curves.items() if entry[1].source or entry[1].notes):
                progress.note(f"Target {name}{f' in {state.name}' if state.name else ''}: {'; '.join(curve.notes)}.")
        return carry_out(plan, loaded.recipe.title or loaded.name, folder, sampler, progress)


def carry_out(plan: Plan, title: str, folder: RunFolder, sampler: Sampler, progress: Progress) -> FitSummary:
    """Iterate until there is a verdict, keeping the folder whole at every moment."""
    problem = plan.problem
    history, damage = folder.history()
    folder.set_aside_after(len(history))
    for note in damage or ([f"Going on from iteration {len(history)} in {folder.path}."] if history else []):
        progress.note(note)
    verdict, announced = judge(problem, history), 0.0
    try:
        if verdict is None:
            (folder.path / "report.html").unlink(missing_ok=True)  # it would describe an older potential
            announced = _announce(problem, history, progress, announced)
        for iteration in iterate(problem, sampler, history):
            folder.add(iteration)
            history.append(iteration)
            for note in iteration.notes:
                progress.note(note)
            progress.iteration_done(IterationRow.of(iteration))
            if (verdict := judge(problem, history)) is None:
                _write_results(plan, folder, history, _UNFINISHED)
                announced = _announce(problem, history, progress, announced)
    except KeyboardInterrupt:
        _write_results(plan, folder, history, _UNFINISHED)
        raise
    except SimulationError as error:
        _write_results(plan, folder, history, Verdict("stalled", "simulation_failed", str(error)))
        raise
    assert verdict is not None
    return _finish(plan, title, history, _write_results(plan, folder, history, verdict), folder, sampler, progress)


def _announce(problem: Problem, history: Sequence[Iteration], progress: Progress, announced: float) -> float:
    """Begin an iteration. A run that will be long says why, and again if it grows. Returns the time it has named."""
    ahead = forecast(problem, history) if history else first_forecast(problem)
    is_forecast = problem.states[0].dynamics.platform != "dilute" and not problem.is_force_matching
    if ahead.seconds > max(_LONG_RUN, _WORTH_REPEATING * announced) and is_forecast:
        progress.note(
            f"This run will take {'about' if history else 'at least'} {duration(ahead.seconds)}: {ahead.reason}. "
            "Looser tolerances under convergence, or more cores, would shorten it. It can be stopped and resumed."
        )
        announced = ahead.seconds
    progress.working(f"sampling iteration {len(history) + 1}", ahead.seconds if history else None)
    return announced


def _finish(
    plan: Plan,
    title: str,
    history: Sequence[Iteration],
    summary: FitSummary,
    folder: RunFolder,
    sampler: Sampler,
    progress: Progress,
) -> FitSummary:
    """What is written once: a refinement's XML, the test under NPT, the analyses and the report."""
    recipe, problem, last = plan.recipe, plan.problem, last_accepted(history)
    finals = [FinalModel.of(plan, last, index) for index in range(len(problem.states))]
    sections: list[Section] = []
    if recipe.task == "refine":
        write_export(finals[0], "openmm", folder.path / "openmm")
        if recipe.parameters and recipe.model and recipe.model.topology:
            write_export(finals[0], "gromacs", folder.path / "gromacs")
    if summary.verdict.status == "converged" and (found := at_constant_pressure(finals, sampler, progress)):
        folder.write_summary(summary := with_constant_pressure(summary, found))
    if recipe.analyze or recipe.save_trajectory:
        from ibi.workflows.production import Subject, produce

        analyses, sections = produce(recipe, [Subject.of(final) for final in finals], folder, sampler, progress)
        folder.write_summary(summary := replace(summary, analyses=analyses))
    progress.concluded(summary, folder.path)
    from ibi.report.fit_page import fit_page  # Matplotlib is slow to import

    write_file(folder.path / "report.html", fit_page(title, problem, history, summary, sections))
    return summary


def _write_results(plan: Plan, folder: RunFolder, history: Sequence[Iteration], verdict: Verdict) -> FitSummary:
    if history:
        last = last_accepted(history)
        write_potentials(folder.path, plan.problem.functions(last.parameters), last.accuracy)
        for state, result in zip(plan.problem.states, last.states, strict=True):
            for name, curve in state.curves.items():
                write_comparison(folder.path, Path(state.name, name), result.comparisons[name], type(curve), curve.axis)
    folder.write_summary(summary := summarise(plan.recipe, plan.problem, history, verdict))
    return summary
