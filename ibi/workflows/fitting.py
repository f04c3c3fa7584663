"""Carrying out a plan: the loop, with all that is shown and written as it goes and when it ends."""

from dataclasses import dataclass, field, replace

from ibi.core.errors import SimulationError
from ibi.core.formatting import duration
from ibi.inference.forecast import first_forecast, forecast
from ibi.inference.loop import iterate, judge, method_of
from ibi.inference.records import Iteration, last_accepted
from ibi.inference.stopping import Verdict
from ibi.physics.materials.kinds import Material
from ibi.protocols.plan import Plan
from ibi.protocols.problem import Problem
from ibi.report.page import Section
from ibi.runs.csv_files import fit_tables, write_tables
from ibi.runs.fit_summary import FitSummary, IterationRow
from ibi.runs.folder import RunFolder
from ibi.runs.summarising import summarise, with_constant_pressure
from ibi.sampling.engine import Engine
from ibi.sampling.external.model import ExternalModel
from ibi.workflows.atoms.driver import describe_atoms
from ibi.workflows.constant_pressure import at_constant_pressure
from ibi.workflows.export import write_refined_model
from ibi.workflows.external.before_and_after import before_and_after, sampled_diffusion
from ibi.workflows.final_model import FinalModel
from ibi.workflows.friction import with_frictions
from ibi.workflows.layers import with_layer_figures
from ibi.workflows.progress import Progress
from ibi.workflows.temperature import with_energy_and_entropy
from ibi.workflows.trial_run import with_trial_run

_UNFINISHED = Verdict("interrupted", "interrupted", "Interrupted. The same command goes on from the last iteration.")
_UNDER_WAY = replace(_UNFINISHED, message="Not finished: this is the last iteration so far.")
_WORTH_A_PAGE = 20.0  # seconds of an iteration, beside which drawing takes little
_LONG_RUN, _WORTH_REPEATING = 120.0, 2.0  # in seconds; and times the last forecast that was given


@dataclass(eq=False)
class Fitting:
    problem: Problem
    plan: Plan
    folder: RunFolder | None  # without one, nothing is written
    engine: Engine
    progress: Progress
    workers: int
    history: list[Iteration] = field(default_factory=list)
    announced: float = 0.0  # the time left, in seconds, that it last named

    def carry_out(self) -> FitSummary:
        """Iterate until there is a verdict, keeping the folder whole at every moment."""
        self._note_targets()
        if self.folder:
            self._take_up(self.folder)
        verdict = judge(self.plan, self.history)
        try:
            if verdict is None:
                self._announce()
            for iteration in iterate(self.plan, self.engine, self.history):
                self._add(iteration)
                verdict = judge(self.plan, self.history)
                if verdict is None:
                    self._write_results(_UNFINISHED)
                    self._show_so_far(iteration)
                    self._announce()
        except KeyboardInterrupt:
            self._write_results(_UNFINISHED)
            raise
        except SimulationError as error:
            self._write_results(Verdict("stalled", "simulation_failed", str(error)))
            raise
        assert verdict is not None
        self._write_results(verdict)
        return self._finish(summarise(self.plan, self.history, verdict))

    def _note_targets(self) -> None:
        treated_alike: dict[str, list[str]] = {}
        for state in self.plan.states:
            for name, curve in state.curves.items():
                if curve.notes:
                    treated_alike.setdefault("; ".join(curve.notes), []).append(state.labelled(name))
        for notes, names in treated_alike.items():
            self.progress.note(f"Target{'s' if len(names) > 1 else ''} {', '.join(names)}: {notes}.")
        for warning in self.plan.warnings:
            self.progress.note(f"Warning: {warning}")

    def _take_up(self, folder: RunFolder) -> None:
        self.history, damage = folder.history()
        folder.set_aside_after(len(self.history))
        if damage or self.history:
            self.progress.note(
                damage[0] if damage else f"Going on from iteration {len(self.history)} in {folder.path}."
            )
        if judge(self.plan, self.history) is None:
            (folder.path / "report.html").unlink(missing_ok=True)  # it would describe an older potential

    def _add(self, iteration: Iteration) -> None:
        if self.folder:
            self.folder.add(iteration)
        self.history.append(iteration)
        for note in iteration.notes:
            self.progress.note(note)
        self.progress.iteration_done(IterationRow.of(self.plan, iteration))

    def _announce(self) -> None:
        """Begin an iteration. A run that will be long says why, and again if it grows."""
        plan, history = self.plan, self.history
        ahead = forecast(plan, history) if history else first_forecast(plan, self.workers)
        is_forecast = plan.states[0].dynamics.is_simulated and method_of(plan).iterates
        if is_forecast and ahead.seconds > max(_LONG_RUN, _WORTH_REPEATING * self.announced):
            self.announced = ahead.seconds
            self.progress.note(
                f"This run will take about {duration(ahead.seconds)}: {ahead.reason}. "
                "Looser tolerances under convergence, or more cores, would shorten it."
                + " It can be stopped and resumed."
                * bool(self.folder)
            )
        self.progress.working(f"sampling iteration {len(history) + 1}", ahead.seconds if history else None)

    def _write_results(self, verdict: Verdict) -> None:
        if self.folder and self.history:
            write_tables(self.folder.path, fit_tables(self.plan, last_accepted(self.history)))
        if self.folder:
            self.folder.write_summary(summarise(self.plan, self.history, verdict))

    def _show_so_far(self, iteration: Iteration) -> None:
        if not self.folder:
            return
        page = self.folder.path / "report.html"
        if not page.exists() and iteration.seconds < _WORTH_A_PAGE:
            return
        if not page.exists():
            self.progress.note(f"The pictures so far are in {page}, and are renewed after each iteration.")
        self._write_page(self.folder, summarise(self.plan, self.history, _UNDER_WAY), [])

    def _write_page(self, folder: RunFolder, summary: FitSummary, sections: list[Section]) -> None:
        from ibi.report.fit_page import fit_page  # Matplotlib is slow to import

        title = self.problem.title or folder.path.name
        folder.write("report.html", fit_page(title, self.plan, self.history, summary, sections))

    def _finish(self, summary: FitSummary) -> FitSummary:
        """What is done once: a refinement's XML, the test under NPT, the analyses and the report."""
        problem, folder, last = self.problem, self.folder, last_accepted(self.history)
        finals = [FinalModel(self.plan, last, index) for index in range(len(self.plan.states))]
        if folder and self.plan.task == "refine":
            write_refined_model(finals[0], folder.path)
        if summary.verdict.status == "converged" and (
            outcomes := at_constant_pressure(finals, self.engine, self.progress)
        ):
            summary = with_constant_pressure(summary, outcomes)
        if isinstance(self.plan.states[0].model, ExternalModel):
            self.progress.working("measuring diffusion", None)
            before, after = sampled_diffusion(self.plan, self.history, self.engine)
            summary = replace(summary, before_and_after=before_and_after(self.history, before, after, True))
        summary, sections = with_trial_run(summary, finals[0], self.engine, self.progress)
        summary = with_layer_figures(summary, finals, self.engine, self.progress)
        summary = with_frictions(summary, problem, finals, self.engine, self.progress)
        summary, of_the_entropy = with_energy_and_entropy(summary, self.plan, last, folder.path if folder else None)
        if folder is None:
            return summary
        if isinstance(problem.states[0].system, Material) and self.plan.states[0].dynamics.is_simulated:
            self.progress.working("measuring the atoms' shells", None)
            structure, sections = describe_atoms(finals, folder.path, self.engine)
            summary = replace(summary, structure=structure)
        sections += of_the_entropy
        if problem.analyze or problem.save_trajectory:
            from ibi.workflows.production import Subject, produce

            folder.write_summary(summary)
            analyses, analysed = produce(problem, list(map(Subject.of, finals)), folder, self.engine, self.progress)
            sections += analysed
            summary = replace(summary, analyses=analyses)
        folder.write_summary(summary)
        self.progress.concluded(summary, folder.path)
        self._write_page(folder, summary, sections)
        return summary
