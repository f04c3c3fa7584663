"""Assess the user's trajectories as the next iteration of a run folder, and write the correction that follows."""

import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.core.units import BAR_PER_INTERNAL
from ibi.formats import account
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.inference.loop import assessed, judge, requests, upcoming
from ibi.inference.records import Iteration
from ibi.inference.sums import SumsLayout
from ibi.protocols.plan import Plan, PlannedState
from ibi.recipe.identity import identity
from ibi.recipe.in_folder import begin, folder_for, taken_up
from ibi.recipe.loading import Loaded
from ibi.recipe.resolved import plan_fit
from ibi.runs.identity import content_hash
from ibi.sampling.engine import Request
from ibi.sampling.external.lammps_potential import LammpsPotential
from ibi.sampling.external.model import CodeFolders, ExternalModel, permitted
from ibi.system.particles import Configuration
from ibi.system.samples import Samples
from ibi.workflows.external.before_and_after import FEWEST_FRAMES, Diffusivities, diffusivities
from ibi.workflows.external.permission import code_folders, folder_of, models_of
from ibi.workflows.external.trial import tried_here, why_not_here
from ibi.workflows.progress import Progress
from ibi.workflows.step import samples as sampling
from ibi.workflows.step.advice import StepAdvice, advice_on
from ibi.workflows.step.frames import GivenFrames, read_frames, with_pressures
from ibi.workflows.step.planning import check_recipe, planned_on
from ibi.workflows.step.provenance import Witness, doubt_about
from ibi.workflows.step.results import StepRecord, records_in, write_results


@dataclass(frozen=True, eq=False)
class Given:
    """What the command was given beside its recipe."""

    trajectories: Sequence[Trajectory]
    pressures: Sequence[Path] = ()  # a file for each, or none
    allow_code: bool = False
    force: bool = False  # whether to take a trajectory that seems to have another correction


def step(loaded: Loaded, given: Given, out: Path | None, progress: Progress) -> StepAdvice:
    """Without a trajectory it only says what is to be run. Bad input changes nothing."""
    check_recipe(loaded)
    states = max(len(loaded.recipe.states), 1)
    _check_counts(given, states)
    folder, asked = folder_for(loaded, out), identity(loaded.recipe)
    with ExitStack() as stack:
        if is_begun := folder.holds(asked):
            stack.enter_context(folder.locked())
            resolved = taken_up(loaded, folder, "cpu", 1)
        elif given.trajectories:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            resolved = planned_on(loaded, given.trajectories[:: len(given.trajectories) // states], scratch)
            folder = replace(folder, inputs=(*folder.inputs, *scratch.iterdir()))
        else:
            resolved = plan_fit(loaded, "cpu", 1)
        plan, (history, damage) = resolved.plan, folder.history()
        if not given.trajectories:
            if history:
                write_results(loaded, folder, plan, history)
            return advice_on(plan, history, judge(plan, history), folder.path, damage)
        if verdict := judge(plan, history):
            raise InputError(f"{folder.path} takes no more trajectories. {verdict.message}")
        reader = _StepReader(loaded, given, plan, history, records_in(folder, len(history)), progress)
        iteration, record = reader.assessed()
        if not is_begun:
            stack.enter_context(folder.locked())
            if folder.holds(asked):
                raise InputError(f"Another process has begun a run in {folder.path}. Give the command again.")
        begin(folder, loaded.recipe, resolved.recipe, plan)
        folder.set_aside_after(len(history))
        folder.keep(record.file_name(iteration.number), record)
        folder.add(iteration)
        history.append(iteration)
        write_results(loaded, folder, plan, history)
        return advice_on(plan, history, judge(plan, history), folder.path, [*damage, *iteration.notes])


def _check_counts(given: Given, states: int) -> None:
    count = len(given.trajectories)
    if count > limits.STEP_TRAJECTORIES:
        raise InputError(f"There are {count} trajectories; the limit is {limits.STEP_TRAJECTORIES}. Give fewer.")
    if count % states:
        raise InputError(f"The recipe has {states} states. Give as many trajectories for each, in the recipe's order.")
    if len(given.pressures) not in (0, count):
        raise InputError("Give --pressures once for each trajectory, in their order, or not at all.")


@dataclass(frozen=True, eq=False)
class _StepReader:
    loaded: Loaded
    given: Given
    plan: Plan
    history: Sequence[Iteration]
    records: Sequence[StepRecord | None]  # of each iteration that a step made
    progress: Progress

    @property
    def _code(self) -> CodeFolders:
        return code_folders(models_of(self.loaded), folder_of(self.loaded)) if self.given.allow_code else None

    def assessed(self) -> tuple[Iteration, StepRecord]:
        began, plan, history = time.perf_counter(), self.plan, self.history
        fingerprints = self._new_fingerprints()
        proposal, notes = upcoming(plan, history), list[str]()
        has_pressure = self._has_pressure(notes)
        answered, samples, witnesses, diffusion = [], [], [], []
        for index, request in enumerate(requests(plan, proposal, len(history) + 1)):
            state, gradient = plan.states[index], SumsLayout.of(plan, plan.states[index]).energy
            runs = [sampling.settled(request, run, gradient) for run in self._runs(index, notes)]
            request, sample = self._sampled(request, runs, has_pressure)
            self._check_provenance(index, sample, gradient, runs[0].path, notes)
            answered.append(request)
            samples.append(sample)
            witnesses.append(Witness(proposal.parameters, sample.sums[..., gradient].mean(axis=(0, 1)), sample.frames))
            diffusion.append(_diffusion(state, runs[0]))
        length = answered[0].dynamics.steps / plan.states[0].dynamics.steps
        iteration = assessed(plan, history, replace(proposal, multiplier=length), answered, samples, began)
        if not (history or iteration.is_sound):
            raise InputError(
                f"{self.given.trajectories[0].path} is of a crystal or of two phases, and not of one liquid. Melt the "
                "box first, at the sample's density; or begin later in it, with --start."
            )
        return replace(iteration, notes=notes), StepRecord(fingerprints, has_pressure, witnesses, diffusion)

    def _new_fingerprints(self) -> list[str]:
        known = {mark: step for step, record in enumerate(self.records, 1) if record for mark in record.fingerprints}
        fingerprints: list[str] = []
        for trajectory in self.given.trajectories:
            mark = f"{content_hash(trajectory.path)} {trajectory.span}"
            if mark in known or mark in fingerprints:
                when = f"was used in step {known[mark]}" if mark in known else "is given twice"
                raise InputError(
                    f"{trajectory.path} {when}. Nothing was changed. For what to run next, give no trajectory."
                )
            fingerprints.append(mark)
        return fingerprints

    def _has_pressure(self, notes: list[str]) -> bool:
        """Whether the frames get their true pressures. All steps must be alike in that, since the first's is held."""
        model, first = self.plan.states[0].model, next(iter(self.records), None)
        assert isinstance(model, ExternalModel)
        reason = "" if self.given.pressures else why_not_here(model, self._code)
        is_stated = any("pressure" in state.scalars for state in self.plan.states)
        is_needed = is_stated or (bool(self.history) and (first is None or first.has_pressure))
        if reason and is_needed:
            raise InputError(
                f"This run needs each frame's pressure. Give --pressures, or let it run the base. {reason}"
            )
        if first and not first.has_pressure:
            notes.append("The first step had no pressures, so the base's is held only roughly.")
            return False
        if reason:
            notes.append(
                "Without each frame's pressure, the base's is held only roughly. To hold it well, begin again with "
                f"--pressures, or let ibi run the base. {reason}"
            )
        return not reason

    def _runs(self, index: int, notes: list[str]) -> list[GivenFrames]:
        """That state's trajectories."""
        model, source, given = self.plan.states[index].model, self.loaded.recipe.model, self.given
        assert isinstance(model, ExternalModel) and source
        unit = model.base.scales.pressure if isinstance(model.base, LammpsPotential) else BAR_PER_INTERNAL
        each, runs = len(given.trajectories) // len(self.plan.states), []
        for number in range(index * each, (index + 1) * each):
            trajectory = given.trajectories[number]
            self.progress.working(f"reading {trajectory.path}", None)
            with account.ledger():
                frames = read_frames(trajectory, model, source)
            if given.pressures:
                frames = with_pressures(frames, given.pressures[number], trajectory.span, unit)
            notes += [f"{note[0].upper()}{note[1:]}." for note in trajectory.notes]
            runs.append(frames.spaced())
        return runs

    def _sampled(self, request: Request, runs: Sequence[GivenFrames], has_pressure: bool) -> tuple[Request, Samples]:
        self.progress.working("measuring the frames", None)
        with ExitStack() as stack:
            virial_pressure = None if has_pressure else sampling.from_the_stand_ins(request)
            with self.loaded.at("model"):
                if not self.history:
                    tried_here(request.model, request.functions, self._code)
                if has_pressure and not self.given.pressures:
                    runnable = replace(request, model=permitted(request.model, self._code))
                    virial_pressure = stack.enter_context(sampling.from_the_engine(runnable))
            return sampling.samples_of(request, runs, virial_pressure, self.progress)

    def _check_provenance(self, index: int, samples: Samples, gradient: slice, path: Path, notes: list[str]) -> None:
        earlier = [record.witnesses[index] if record else None for record in self.records]
        theta, kt = upcoming(self.plan, self.history).parameters, self.plan.states[index].model.kt
        if not (doubt := doubt_about(samples, theta, earlier, gradient, kt)):
            return
        fact = f"{path} does not seem to have been run with correction {len(self.history)}: {doubt}."
        if not self.given.force:
            raise InputError(
                f"{fact} Nothing was changed. Check that your input uses that correction, and had time to settle. "
                "--force takes it all the same."
            )
        notes.append(fact)


def _diffusion(state: PlannedState, run: GivenFrames) -> Diffusivities:
    assert isinstance(state.model, ExternalModel)
    if not (run.is_followed and run.interval and len(run.positions) >= FEWEST_FRAMES):
        return {}
    frames = [Configuration(positions, state.model.box.vectors) for positions in run.positions]
    return diffusivities(state.model, frames, run.interval)
