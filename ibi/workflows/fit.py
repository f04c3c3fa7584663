"""`ibi.fit`, `ibi.invert` and `ibi.prepare`: fits that are built from objects."""

import dataclasses
from pathlib import Path
from typing import Any, cast

from threadpoolctl import threadpool_limits

from ibi.core.curve import Curve
from ibi.core.errors import InputError
from ibi.formats import archive
from ibi.inference.records import last_accepted
from ibi.physics.materials.kinds import Material
from ibi.physics.pairs.kinds import PairStructure, PairTable
from ibi.preparation.planner import prepare_on
from ibi.preparation.settings import with_settings
from ibi.protocols.plan import Plan
from ibi.protocols.problem import Problem, State
from ibi.runs.folder import RunFolder
from ibi.runs.identity import inputs_of, problem_identity
from ibi.sampling.engine import Engine
from ibi.system.beads import Beads
from ibi.workflows.external.permission import code_folders
from ibi.workflows.fitting import Fitting
from ibi.workflows.machine import Machine, machine, started_machine, with_progress
from ibi.workflows.progress import Progress
from ibi.workflows.result import Result, open_run, result_in_memory


def fit(
    problem: Problem,
    out: str | Path | None = None,
    *,
    engine: Engine | None = None,
    scheduler: Any = None,
    progress: bool | None = None,
    allow_code: bool = False,
) -> Result:
    """Fit a problem. Nothing is written, unless `out` names a run folder; the same call then resumes it.

    `engine` samples in place of OpenMM. `scheduler`, `progress` and `allow_code` are as for `run`.
    A fit that does not converge still returns: look at `converged`.
    """
    _require_a_problem(problem)
    if out is None and (problem.analyze or problem.save_trajectory):
        raise InputError("analyze and save_trajectory write files, and so need a run folder. Give out.")
    folder = None if out is None else RunFolder(Path(out).expanduser(), tuple(inputs_of(problem)))

    def work(display: Progress) -> Result:
        asked = problem.simulation.platform
        if engine:
            with threadpool_limits(1, user_api="blas"):
                return _fit_on(Machine(engine, asked, 1), problem, folder, display)
        checkpoint = folder.checkpoint if folder else None
        models = [state.system.model for state in problem.states if isinstance(state.system, Material)]
        code = code_folders(filter(None, models), Path()) if allow_code else None
        with started_machine(asked, problem.origin, scheduler, display, checkpoint, None, code) as started:
            return _fit_on(started, problem, folder, display)

    return with_progress(progress, work)


def _fit_on(machine: Machine, problem: Problem, folder: RunFolder | None, progress: Progress) -> Result:
    if folder is None:
        plan = prepare_on(problem, machine.platform, machine.workers).plan
        machine.try_out(plan, problem.origin)
        fitting = Fitting(problem, plan, None, machine.engine, progress, machine.workers)
        summary = fitting.carry_out()
        return result_in_memory(plan, last_accepted(fitting.history), summary)
    identity = problem_identity(problem)
    # Bad input must leave no folder behind.
    new = None if folder.holds(identity) else prepare_on(problem, machine.platform, machine.workers).plan
    archive.pack(new)  # refuses a kind that cannot be stored
    if new:
        machine.try_out(new, problem.origin)
    with folder.locked():
        if new is None or folder.holds(identity):
            new = with_settings(folder.plan(), problem, machine.platform, machine.workers)
        folder.begin([identity], new, has_recipe=False)
        Fitting(problem, new, folder, machine.engine, progress, machine.workers).carry_out()
    folder.checkpoint.unlink(missing_ok=True)
    return open_run(folder.path)


def prepare(problem: Problem) -> Plan:
    """Check a problem without fitting it. Returns the boxes, bins, knots, priors and limits of its fit."""
    _require_a_problem(problem)
    platform, workers = machine(problem.simulation.platform, problem.origin)
    return prepare_on(problem, platform, workers.size).plan


def _require_a_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            f"This needs a Problem, and got a {type(problem).__name__}. For a recipe, use ibi.load or ibi.run."
        )


def invert(
    curve: Curve | str | Path,
    temperature: float | str,
    density: float | str,
    mass: float | str,
    *,
    cutoff: float | str | None = None,
    out: str | Path | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Result:
    """The pair potential, named 'A-A', that gives a liquid of one kind of particle this g(r) or S(q).

    The curve is a `Curve`, a file or the name of a shipped one. Numbers are in K, particles per nm³, Da and nm, or are
    quantities like '0.997 g/cm^3'. Without a cutoff it reaches as far as the curve supports. Nothing is written
    unless `out` is given. `settings` are those of a `Problem`, like `simulation={"seed": 2}`.
    """
    unknown = set(settings) - {field.name for field in dataclasses.fields(Problem)[2:-1]}
    if unknown:
        raise InputError(
            f"invert has no argument {unknown.pop()}. For more than one curve, build a Problem and fit it."
        )
    system = Beads(types={"A": {"mass": mass}}, density=density)
    state = State(system, cast(float, temperature), [PairStructure(name="A-A", target=curve)])
    return fit(Problem([state], [PairTable(name="A-A", cutoff=cutoff)], **settings), out, progress=progress)
