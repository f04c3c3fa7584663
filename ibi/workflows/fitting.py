"""Derive and refine: from a recipe to a finished run folder."""

import math
from collections.abc import Sequence
from typing import Any

from ibi.core.errors import SimulationError
from ibi.formats.atomic import json_text, plain, write_file
from ibi.inversion.loop import iterate, upcoming
from ibi.inversion.problem import Problem
from ibi.inversion.records import Iteration
from ibi.inversion.stopping import Verdict, checks, delivered, judge
from ibi.recipe.resolved import Planned
from ibi.report.page import Section
from ibi.simulation.protocol import Sampler
from ibi.workflows.export import write_export
from ibi.workflows.finished_run import FinalModel
from ibi.workflows.progress import Progress
from ibi.workflows.run_folder import RunFolder
from ibi.workflows.summary import history_row, summarise, write_comparisons, write_potentials

_UNFINISHED = Verdict("interrupted", "interrupted", "Interrupted. The same command goes on from the last iteration.")


def fit(planned: Planned, title: str, folder: RunFolder, sampler: Sampler, progress: Progress) -> None:
    """Iterate until there is a verdict, keeping the folder whole at every moment."""
    problem = planned.problem
    history, damage = folder.history()
    folder.set_aside_after(len(history))
    for note in damage or ([f"Going on from iteration {len(history)} in {folder.path}."] if history else []):
        progress.note(note)
    verdict = judge(problem, history)
    try:
        if verdict is None:
            (folder.path / "report.html").unlink(missing_ok=True)  # it would describe an older potential
            progress.working(f"sampling iteration {len(history) + 1}", _seconds_left(problem, history))
        for iteration in iterate(problem, sampler, history):
            folder.add(iteration)
            history.append(iteration)
            for note in iteration.notes:
                progress.note(note)
            progress.finished(history_row(iteration))
            if (verdict := judge(problem, history)) is None:
                _write_results(planned, folder, history, _UNFINISHED)
                progress.working(f"sampling iteration {len(history) + 1}", _seconds_left(problem, history))
    except KeyboardInterrupt:
        _write_results(planned, folder, history, _UNFINISHED)
        raise
    except SimulationError as error:
        _write_results(planned, folder, history, Verdict("stalled", "simulation_failed", str(error)))
        raise
    assert verdict is not None
    progress.working("report", 1.0)
    summary = _write_results(planned, folder, history, verdict)
    _finish(planned, title, history, summary, folder, sampler, progress)


def _finish(
    planned: Planned,
    title: str,
    history: Sequence[Iteration],
    summary: dict[str, Any],
    folder: RunFolder,
    sampler: Sampler,
    progress: Progress,
) -> None:
    """What is written once: a refinement's XML, the analyses and the report."""
    recipe, problem, last = planned.recipe, planned.problem, delivered(history)
    finals = [FinalModel.of(planned, last, index) for index in range(len(problem.states))]
    sections: list[Section] = []
    if recipe.task == "refine":
        write_export(finals[0], "openmm", folder.path / "openmm")
    if recipe.analyze or recipe.save_trajectory:
        from ibi.workflows.production import Subject, produce

        summary["analyses"], sections = produce(
            recipe, [Subject.of(final) for final in finals], folder, sampler, progress
        )
        write_file(folder.path / "summary.json", json_text(summary))
    from ibi.report.fit_page import fit_page  # Matplotlib is slow to import

    write_file(folder.path / "report.html", fit_page(title, problem, history, summary, sections))


def _write_results(
    planned: Planned, folder: RunFolder, history: Sequence[Iteration], verdict: Verdict
) -> dict[str, Any]:
    if history:
        last = delivered(history)
        write_potentials(folder.path, planned.problem.tables(last.coefficients), last)
        for result in last.states:
            write_comparisons(folder.path, result.name, result.comparisons)
    summary = summarise(planned.recipe, planned.problem, history, verdict)
    write_file(folder.path / "summary.json", json_text(summary))
    return dict(plain(summary))


def _seconds_left(problem: Problem, history: Sequence[Iteration]) -> float | None:
    """A rough forecast from the last iteration's speed and the distance still to go."""
    if not history:
        return None
    last, limits = history[-1], problem.tolerances
    effort, allowed = upcoming(problem, history).effort, limits.max_iterations - len(history)
    distance = max([check.value / check.limit for check in checks(problem, last.states)] + [1.0])
    if problem.update.method == "ibi":
        efforts = effort * min(math.log(distance) / 0.1 + 1, allowed)
    else:
        excess = max(
            last.next.noise.get(n, 0.0) / (limits.potential_limit(a) or math.inf) for n, a in last.accuracy.items()
        )
        final = min(max(last.effort * (excess / 0.8) ** 2, effort), limits.max_effort)
        efforts = effort * min(math.log(distance) + 1, allowed) + (
            2 * final if final > effort else final * (effort > last.effort)
        )
    # A short iteration is partly equilibration, which does not grow with it.
    return last.seconds * (efforts + 0.3) / (last.effort + 0.3)
