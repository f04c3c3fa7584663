"""A bead model's last trial: a long run at the step that it is for, with all its distances beside the mapped ones."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ibi.core.arrays import Floats
from ibi.core.errors import SimulationError
from ibi.core.manual import see
from ibi.inference.stopping import Verdict
from ibi.physics.bonded.vibrations import shortest_period
from ibi.report.charts import Line, Panel, draw
from ibi.report.page import Section
from ibi.runs.fit_summary import DistanceOverlap, FitSummary, TimestepTrial
from ibi.sampling.engine import Engine, Request
from ibi.system.particles import BeadModel
from ibi.system.samples import Samples
from ibi.workflows.final_model import FinalModel
from ibi.workflows.progress import Progress

_BEAD_STEPS, _STEPS = 2e7, (5_000, 40_000)  # of each replica: its beads times its steps, and at least and at most
_FRAMES = 500  # of each replica
_FRICTION = 0.2  # in 1/ps: weak, so that a step which heats the molecules shows it
RESOLUTION = 0.01  # in nm: distances are compared after a Gaussian blur of this, or no constraint would overlap at all
_BINS_IN_A_RESOLUTION = 5
_POOR_OVERLAP = 0.9
_SHOWN = 4  # distances of each molecule


@dataclass(frozen=True, eq=False)
class Distance:
    name: str
    r: Floats
    model: Floats  # probability densities
    mapped: Floats

    @classmethod
    def of(cls, name: str, model: Floats, mapped: Floats) -> "Distance":
        """From the samples of each."""
        both, step = np.r_[model, mapped], RESOLUTION / _BINS_IN_A_RESOLUTION
        edges = np.arange(both.min() - 4 * RESOLUTION, both.max() + 4 * RESOLUTION, step)
        densities = (np.histogram(samples, edges, density=True)[0] for samples in (model, mapped))
        return cls(name, edges[1:] - step / 2, *(gaussian_filter1d(p, _BINS_IN_A_RESOLUTION) for p in densities))

    @property
    def overlap(self) -> float:
        return float(np.minimum(self.model, self.mapped).sum() * (self.r[1] - self.r[0]))


def with_trial_run(
    summary: FitSummary, final: FinalModel, engine: Engine, progress: Progress
) -> tuple[FitSummary, list[Section]]:
    model = final.state.model
    if not (isinstance(model, BeadModel) and model.is_for_standard_forms and final.state.dynamics.is_simulated):
        return summary, []
    request = _request(final, model)
    progress.working(f"running the model at {1e3 * request.dynamics.timestep:g} fs", None)
    ((_, samples),) = engine.sample([request])
    if model.timestep:
        summary = _with_the_step(summary, final, request, samples)
    if isinstance(samples, SimulationError):
        return summary, []
    distances = _distances(model, samples)
    for name, own in distances.items():
        summary = _with_overlap(summary, name, own)
    return summary, [_section(name, own) for name, own in distances.items()]


def _request(final: FinalModel, model: BeadModel) -> Request:
    starts = [final.ends[k % len(final.ends)] if final.ends else None for k in range(final.state.replicas)]
    stride = int(np.clip(_BEAD_STEPS / len(model.masses), *_STEPS)) // _FRAMES
    dynamics = replace(
        final.state.dynamics,
        timestep=model.timestep or final.timestep,
        friction=min(_FRICTION, final.state.dynamics.friction),
        steps=stride * _FRAMES * len(starts),
        stride=stride,
    )
    return Request(model, final.functions, dynamics, (final.plan.seed, 0, 2), starts, pressure=False, keep_frames=True)


def _with_the_step(
    summary: FitSummary, final: FinalModel, request: Request, samples: Samples | SimulationError
) -> FitSummary:
    assert isinstance(request.model, BeadModel)
    timestep, steps = request.dynamics.timestep, request.dynamics.steps
    is_stable = not isinstance(samples, SimulationError) and samples.timestep == timestep
    ends = samples.ends if not isinstance(samples, SimulationError) else final.ends
    period = shortest_period(request.model, final.tables, ends[0].positions) if ends else np.inf
    trial = TimestepTrial(1e3 * timestep, steps, is_stable, 1e3 * period if np.isfinite(period) else None)
    fastest = f" Its fastest vibration takes {period / timestep:.1f} steps." if np.isfinite(period) else ""
    if is_stable:
        finding = f"The model ran for {steps:,} steps of {1e3 * timestep:g} fs.{fastest}"
        return replace(summary, timestep_trial=trial, findings=[*summary.findings, finding])
    message = (
        f"The model does not run at {1e3 * timestep:g} fs: it blew up or grew hot."
        f"{fastest} Map it with that timestep, so that its stiff terms are replaced; or lower timestep. "
        + see("unstable-timestep")
    )
    if summary.verdict.status != "converged":  # its own cause comes first
        return replace(summary, timestep_trial=trial, warnings=[*summary.warnings, message])
    return replace(summary, timestep_trial=trial, verdict=Verdict("stalled", "unstable_timestep", message))


def _distances(model: BeadModel, samples: Samples) -> dict[str, list[Distance]]:
    """Between all beads of each molecule that brings its conformations, from the least overlap to the most."""
    distances = {}
    for species, (name, beads) in enumerate(zip(model.species_names, model.molecules.layouts, strict=True)):
        blueprint = model.blueprint(species)
        if blueprint.conformations is None or beads.shape[1] < 2:
            continue
        sampled = np.concatenate([frame.positions[beads[:20]] for frames in samples.trajectories for frame in frames])
        names, own = blueprint.names or [str(number + 1) for number in range(beads.shape[1])], []
        for i, j in itertools.combinations(range(beads.shape[1]), 2):
            apart = (
                np.linalg.norm(frames[:, i] - frames[:, j], axis=1) for frames in (sampled, blueprint.conformations)
            )
            own.append(Distance.of(f"{names[i]}-{names[j]}", *apart))
        distances[name] = sorted(own, key=lambda distance: distance.overlap)
    return distances


def _with_overlap(summary: FitSummary, molecule: str, distances: list[Distance]) -> FitSummary:
    mean, worst = float(np.mean([distance.overlap for distance in distances])), distances[0]
    overlaps = {**(summary.distance_overlap or {}), molecule: DistanceOverlap(mean, worst.overlap, worst.name)}
    text = (
        f"The distances between all beads of {molecule} overlap the mapped ones by {mean:.0%} on average, and "
        f"{worst.name} least, by {worst.overlap:.0%}."
    )
    if mean >= _POOR_OVERLAP:
        return replace(summary, distance_overlap=overlaps, findings=[*summary.findings, text])
    text += f" Its terms do not fix its whole shape. {see('wrong-shape')}"
    return replace(summary, distance_overlap=overlaps, warnings=[*summary.warnings, text])


def _section(molecule: str, distances: list[Distance]) -> Section:
    panels = [
        Panel(
            "r (nm)",
            "probability density",
            [Line(shown.r, shown.mapped, label="mapped", style="reference"), Line(shown.r, shown.model, label="model")],
            title=f"{shown.name}: {shown.overlap:.0%}",
        )
        for shown in distances[:_SHOWN]
    ]
    text = f"Those that overlap least, of all {len(distances):,}. Both sides are blurred by {RESOLUTION:g} nm."
    return Section(f"Distances within {molecule}", [text], {f"Distances within {molecule}": draw(panels)})
