"""`ibi check`: the plan of a recipe, without any simulation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from ibi.core.arrays import Floats
from ibi.core.formatting import two_figures
from ibi.core.stored import optional
from ibi.formats import account
from ibi.inference.forecast import first_forecast
from ibi.physics.scattering.total import ScatteringTotal
from ibi.physics.tables.distribution import Distribution
from ibi.protocols.observable import Observable
from ibi.protocols.plan import Dynamics
from ibi.recipe.loading import Loaded, dump
from ibi.recipe.resolved import plan_fit
from ibi.sampling import cost
from ibi.sampling.external.model import CodeFolders, ExternalModel
from ibi.sampling.journal import kept_in
from ibi.system.particles import Model
from ibi.workflows.external.permission import code_folders, folder_of, models_of
from ibi.workflows.external.trial import tried_here
from ibi.workflows.journal import FileJournal
from ibi.workflows.machine import machine
from ibi.workflows.progress import Progress


@dataclass(frozen=True, eq=False)
class TargetOutline:
    source: str
    bins: int
    bin_width: float
    window: Floats
    notes: tuple[str, ...]


@dataclass(frozen=True)
class ReferenceOutline:
    source: str
    window: tuple[float, float]
    unit: str = "nm"


@dataclass(frozen=True, eq=False)
class SimulationOutline:
    name: str
    temperature_k: float
    particles: int
    box_nm: Floats
    platform: str
    replicas: int
    timestep_ps: float
    friction_per_ps: float
    steps: int
    stride: int
    targets: dict[str, TargetOutline]


@dataclass(frozen=True, kw_only=True)
class Outline:
    task: str
    simulations: list[SimulationOutline]
    coefficients: dict[str, int] | None = optional()
    references: dict[str, ReferenceOutline] | None = optional()
    estimated_seconds: float | None = optional()  # of the whole run on these cores; a GPU gets none
    read: Sequence[str] = ()
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    recipe: dict[str, Any]  # as it would be written


def check(loaded: Loaded, progress: Progress | None = None, allow_code: bool = False) -> Outline:
    platform, workers = machine(loaded.recipe.simulation.platform, loaded.document)
    code = code_folders(models_of(loaded), folder_of(loaded)) if allow_code else None
    if loaded.recipe.task == "validate":
        with account.ledger() as read:
            outline = _validation(loaded, platform, workers.size, code)
        return replace(outline, read=list(read))
    with kept_in(FileJournal(None, progress or Progress())):
        resolved = plan_fit(loaded, platform, workers.size)
    plan = resolved.plan
    model = plan.states[0].model
    with loaded.at("model"):
        untried = tried_here(model, plan.functions_in(model, plan.parameters.start), code)
    seconds = first_forecast(plan, workers.size).seconds
    return Outline(
        task=loaded.recipe.task,
        simulations=[_simulation(s.name, s.model, s.dynamics, s.replicas, s.observables) for s in plan.states],
        coefficients={name: len(plan.indices[name]) for name in plan.fitted},
        estimated_seconds=_rounded(seconds, platform, [model]),
        read=plan.read,
        notes=[*plan.notes, *untried],
        warnings=plan.warnings,
        recipe=dump(resolved.recipe),
    )


def _rounded(seconds: float, platform: str, models: Iterable[Model]) -> float | None:
    """Nothing is known of a GPU's speed, or of the user's own code."""
    has_code = any(isinstance(model, ExternalModel) and model.base.runs_code for model in models)
    return two_figures(seconds) if platform == "cpu" and not has_code else None


def _validation(loaded: Loaded, platform: str, workers: int, code: CodeFolders) -> Outline:
    from ibi.physics.force_fields.liquid import selected_pairs
    from ibi.workflows.validate.driver import candidates_of, replicas_for
    from ibi.workflows.validate.references import read_references

    references = read_references(loaded)
    candidates, simulations, notes, requests = candidates_of(loaded, references), [], [], []
    for index, candidate in enumerate(candidates):
        with loaded.at("models", index):
            if candidate.is_simulated:
                request, remarks = candidate.request(platform, replicas_for(candidates, workers))
                remarks = [*remarks, *(note.rstrip(".") for note in tried_here(request.model, {}, code))]
                requests.append(request)
                simulations.append(
                    _simulation(candidate.name, request.model, request.dynamics, len(request.starts), ())
                )
            elif candidate.source.trajectory:
                trajectory = candidate.trajectory()
                selected_pairs(loaded.recipe.pairs, candidate.source, trajectory.topology)
                remarks = trajectory.all_notes()
            else:
                remarks = candidate.from_files().notes
        notes += [f"{candidate.name}: {remark}." for remark in remarks]
    outlines = {
        name: ReferenceOutline(reference.raw.source, reference.window) for name, reference in references.by_pair.items()
    }
    outlines |= {
        name: ReferenceOutline(reference.source, (reference.q[0], reference.q[-1]), "/nm")
        for name, reference in references.totals.items()
    }
    seconds = cost.START_AND_REPORT + cost.seconds_side_by_side(requests, workers)
    return Outline(
        task="validate",
        simulations=simulations,
        estimated_seconds=_rounded(seconds, platform, (asked.model for asked in requests)) if simulations else None,
        references=outlines,
        notes=notes,
        recipe=dump(loaded.recipe),
    )


def _simulation(
    name: str, model: Model, dynamics: Dynamics, replicas: int, observables: Iterable[Observable]
) -> SimulationOutline:
    targets = {}
    for observable in observables:
        if isinstance(observable, Distribution):
            grid = model.coordinate[observable.counted].grid
            window = grid.centres[observable.target.window][[0, -1]]
            targets[observable.name] = TargetOutline(observable.source, grid.size, grid.step, window, observable.notes)
        elif isinstance(observable, ScatteringTotal):
            grid, q = observable.formula.grid, observable.total.q
            targets[observable.name] = TargetOutline(
                observable.source, grid.size, grid.step, q[q >= observable.scored_from][[0, -1]], observable.notes
            )
    return SimulationOutline(
        name=name,
        temperature_k=model.temperature,
        particles=len(model.masses),
        box_nm=model.box.lengths,
        platform=dynamics.platform,
        replicas=replicas,
        timestep_ps=dynamics.timestep,
        friction_per_ps=dynamics.friction,
        steps=dynamics.steps,
        stride=dynamics.stride,
        targets=targets,
    )
