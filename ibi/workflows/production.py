"""A short run of a finished model, for the analyses and the trajectory that a recipe asks for."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.curve import Curve
from ibi.core.errors import IbiError, InputError
from ibi.core.estimate import Estimate
from ibi.core.formatting import TextTable
from ibi.core.frames import Frame
from ibi.core.units import BAR_PER_INTERNAL
from ibi.formats.atomic import plain, write_file
from ibi.formats.curves.tables import csv_text
from ibi.formats.trajectories.gro import frame_writer, gro_text
from ibi.formats.trajectories.topology import Topology
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.measure import of_curves, of_frames
from ibi.measure.findings import Findings
from ibi.measure.particles import Particles
from ibi.physics.pairs.derived import landmark_uncertainties, spreads
from ibi.protocols.comparison import Comparison
from ibi.protocols.problem import Problem
from ibi.recipe.schema import Recipe
from ibi.report.charts import draw
from ibi.report.page import Section
from ibi.report.text import figure_rows
from ibi.runs.folder import RunFolder
from ibi.sampling.engine import NEW_BOX_EQUILIBRATION, Engine, Request
from ibi.system.particles import AtomisticModel, BeadModel
from ibi.system.samples import Samples
from ibi.workflows.final_model import FinalModel
from ibi.workflows.progress import Progress
from ibi.workflows.validate.candidates import topology_of

T = TypeVar("T")

_FRAMES = 500
_SETTLING_STEPS = 2000  # at most, for a box that is at equilibrium already
_FRAMES_IN_A_ROW = 5  # of g(r, t)
_SDF_BINS = 31  # along an axis; the frames would not fill more
_NEED_FRAMES = {"time-resolved", "nucleation", "angles", "sdf", "steinhardt", "msd"}
_CONSTANT_ENERGY = (
    "sampled at constant energy with the true masses, since a Langevin thermostat slows diffusion; not "
    "corrected for the size of the box"
)


@dataclass(frozen=True, eq=False)
class Subject:
    """A model to analyse. The analyses look at its first pair."""

    name: str
    folder: str
    comparisons: Mapping[str, Comparison]
    temperature: float
    request: Request | None = None
    trajectory: Trajectory | None = None
    selection: list[str] | None = None
    compressibility: Estimate | None = None

    @classmethod
    def of(cls, final: FinalModel) -> "Subject":
        state = final.state
        dynamics = replace(
            state.dynamics, timestep=final.timestep, cooling_steps=0 if final.ends else state.dynamics.cooling_steps
        )
        request = Request(state.model, final.functions, dynamics, (final.plan.seed, 0), final.ends[:1])
        pairs = {name: measured for name, measured in final.result.comparisons.items() if name in state.model.pairs}
        return cls(
            state.name,
            state.name,
            pairs,
            state.model.temperature,
            request if dynamics.is_simulated else None,
            compressibility=final.result.compressibility,
        )


def produce(
    asked: Recipe | Problem, subjects: Sequence[Subject], folder: RunFolder, engine: Engine, progress: Progress
) -> tuple[dict[str, Any], list[Section]]:
    """The figures of each analysis, by model where there are several, and their sections of the report."""
    progress.working("analysing", None)
    simulated = [s for s in subjects if s.request and (asked.save_trajectory or _NEED_FRAMES & set(asked.analyze))]
    requests = [_production(subject.request, "msd" in asked.analyze) for subject in simulated if subject.request]
    runs = {simulated[index].name: (requests[index], outcome) for index, outcome in engine.sample(requests)}
    figures: dict[str, Any] = {}
    sections = []
    for subject in subjects:
        source = _Source(subject, *runs.get(subject.name, (None, None)))
        if asked.save_trajectory and source.request and isinstance(source.samples, Samples):
            save_trajectory(source.request, source.samples, folder.path / "trajectory" / subject.folder)
        for name in dict.fromkeys(asked.analyze):
            title = f"Analysis: {name}" + (f", {subject.name}" if subject.name else "")
            of_subject = figures.setdefault(subject.name, {}) if subject.name else figures
            try:
                findings = source.analyses()[name]()
            except IbiError as error:  # one that does not apply must not cost the run its report
                of_subject[name] = {"error": str(error)}
                progress.note(f"{title}: {error}")
                sections.append(Section(title, [f"Not done: {error}"]))
                continue
            stem = folder.path / "analyses" / subject.folder
            for suffix, text in {".csv": csv_text(findings.columns), **findings.files}.items():
                write_file(stem / f"{name}{suffix}", text)
            of_subject[name] = plain({**findings.figures, "notes": findings.notes})
            paragraphs = [f"For {source.pair}.", *(f"Note: {note}." for note in findings.notes)]
            sections.append(
                Section(
                    title,
                    paragraphs,
                    {title: draw(findings.panels)},
                    [TextTable(["", ""], figure_rows(findings.figures))],
                )
            )
    return figures, sections


def _production(request: Request, constant_energy: bool) -> Request:
    """Without a thermostat the step is shortened, so that energy is conserved."""
    dynamics = request.dynamics
    shorter = 2 if constant_energy else 1
    stride = dynamics.stride * shorter * (1 if isinstance(request.model, AtomisticModel) else 2)
    dynamics = replace(
        dynamics,
        timestep=dynamics.timestep / shorter,
        stride=stride,
        steps=_FRAMES * stride,
        thermostat=not constant_energy,
    )
    settling = (
        min(dynamics.equilibration, _SETTLING_STEPS)
        if request.starts
        else NEW_BOX_EQUILIBRATION * dynamics.equilibration
    )
    return replace(
        request,
        dynamics=replace(dynamics, equilibration=settling),
        starts=request.starts or [None],
        pressure=False,
        keep_frames=True,
    )


@dataclass(frozen=True, eq=False)
class _Source:
    subject: Subject
    request: Request | None
    samples: Samples | IbiError | None

    @property
    def pair(self) -> str:
        return next(iter(self.subject.comparisons), "")

    def analyses(self) -> dict[str, Callable[[], Findings]]:
        subject = self.subject
        if not self.pair:
            raise InputError("it needs a pair with a target.")
        measured = subject.comparisons[self.pair]
        curve = Curve(measured.x, measured.values, measured.error, total_density=self._total_density())
        return {
            "peaks": lambda: _with_uncertainties(
                of_curves.peaks(curve, measured.density), landmark_uncertainties(measured)
            ),
            "pmf": lambda: of_curves.pmf(curve, subject.temperature, self._energy()),
            "kirkwood-buff": lambda: self._kirkwood_buff(curve),
            "offset": self._offset,
            "phase": lambda: of_curves.phase(curve),
            "mayer": lambda: of_curves.mayer(
                _needed(self._energy(), "a bead potential"),
                measured.x[-1],
                _needed(measured.density, "a density"),
                subject.temperature,
                curve,
            ),
            "entropy": lambda: self._entropy_with_band(curve),
            "lattice": lambda: of_curves.lattice(curve, None),
            "time-resolved": lambda: of_frames.time_resolved(
                of_frames.through_time(self._particles(), None, None, _FRAMES_IN_A_ROW)
            ),
            "nucleation": lambda: of_frames.nucleation(of_frames.through_time(self._particles(), None, None, 1)),
            "angles": lambda: of_frames.angles(self._particles(), None),
            "sdf": self._sdf,
            "steinhardt": lambda: of_frames.steinhardt(self._particles(), (4, 6), None, None),
            "msd": self._msd,
        }

    def _kirkwood_buff(self, curve: Curve) -> Findings:
        measured, alike = self.subject.comparisons[self.pair], self._is_same_type()

        def analysis(g: Floats) -> Findings:
            return of_curves.kirkwood_buff(replace(curve, y=g), measured.density, self.subject.temperature, alike)

        return _with_uncertainties(analysis(curve.g), spreads(measured, lambda g: analysis(g).figures))

    def _entropy_with_band(self, curve: Curve) -> Findings:
        """The pairs' bands are taken as independent."""
        variance = 0.0
        for name, measured in self.subject.comparisons.items():
            spread = spreads(measured, partial(self._entropy_with, name, curve))
            variance += spread.get("s2", 0.0) ** 2
        return _with_uncertainties(self._entropy(curve), {"s2": variance**0.5} if variance else {})

    def _entropy_with(self, name: str, curve: Curve, g: Floats) -> Mapping[str, Any]:
        """The figures, were that pair's curve `g`."""
        comparisons = {**self.subject.comparisons, name: replace(self.subject.comparisons[name], values=g)}
        changed = replace(self, subject=replace(self.subject, comparisons=comparisons))
        return changed._entropy(replace(curve, y=comparisons[self.pair].values)).figures

    def _beads(self) -> BeadModel | None:
        model = self.subject.request and self.subject.request.model
        return model if isinstance(model, BeadModel) else None

    def _total_density(self) -> float | None:
        return len(model.masses) / model.box.volume if (model := self._beads()) else None

    def _is_same_type(self) -> bool:
        if self.subject.request:
            return self.subject.request.model.pairs[self.pair].same_type
        return len(set(self.subject.selection or self.pair.split("-"))) == 1

    def _energy(self) -> of_curves.Energy | None:
        tables = self.subject.request.tables if self.subject.request and self._beads() else {}
        return tables[self.pair].energy if self.pair in tables else None

    def _offset(self) -> Findings:
        model, kappa = (
            _needed(self.subject.request, "a simulation").model,
            _needed(self.subject.compressibility, "the compressibility of a derive or refine run"),
        )
        count = len(model.molecules.species)
        return of_curves.offset(count, count / model.box.volume, model.temperature, kappa.value / BAR_PER_INTERNAL)

    def _entropy(self, curve: Curve) -> Findings:
        model, comparisons = self._beads(), self.subject.comparisons
        if model is None or len(set(model.kinds)) == 1:
            return of_curves.entropy(
                curve.r, of_curves.entropy_of(curve, _needed(comparisons[self.pair].density, "a density"))
            )
        names = {
            term.name: [model.bead_types[kind] for kind in model.pair_kinds(term)] for term in model.pairs.values()
        }
        partials = {
            (names[name][0], names[name][1]): Curve(measured.x, measured.values, measured.error)
            for name, measured in comparisons.items()
        }
        densities = {
            model.bead_types[kind]: count / model.box.volume
            for kind, count in enumerate(np.bincount(model.kinds))
            if count
        }
        return of_curves.mixture_entropy(partials, densities)

    def _topology(self) -> Topology:
        if self.subject.trajectory:
            return self.subject.trajectory.topology
        return topology_of(
            _needed(self.request, "frames, which a curve or the dilute engine does not have").model,
            self.subject.name,
        )

    def _frames(self) -> Iterator[Frame]:
        if self.subject.trajectory:
            return self.subject.trajectory.frames()
        if isinstance(self.samples, IbiError):
            raise self.samples
        assert self.request and self.samples
        return _kept_frames(self.request, self.samples)

    def _particles(self) -> Particles:
        topology = self._topology()
        if self.request:
            model = self.request.model
            first, second = model.pairs[self.pair].members
            return Particles.of(self._frames(), first, second, model.exclusions, topology.labels)
        return Particles.of(
            self._frames(),
            *topology.select_pair(self.pair, self.subject.selection),
            topology.exclusions(None),
            topology.labels,
        )

    def _sdf(self) -> Findings:
        particles, topology = self._particles(), self._topology()
        molecule = self.request.model.molecules.of_particle if self.request else topology.molecules()
        triples = of_frames.molecular_frames(particles.first, molecule, None)
        return of_frames.sdf(particles, triples, molecule, topology.labels("element")[triples[0]], None, _SDF_BINS)

    def _msd(self) -> Findings:
        findings = of_frames.msd(self._particles(), None, None, False)
        return replace(
            findings,
            notes=[
                *findings.notes,
                _CONSTANT_ENERGY if self.request else "a Langevin thermostat in the trajectory would have slowed it",
            ],
        )


def _kept_frames(request: Request, samples: Samples) -> Iterator[Frame]:
    """Those of all replicas, one after the other."""
    interval = request.dynamics.timestep * request.dynamics.stride
    kept = itertools.chain.from_iterable(samples.trajectories)
    return (Frame(frame.positions.astype(float), Box(frame.box), k * interval) for k, frame in enumerate(kept))


def save_trajectory(request: Request, samples: Samples, place: Path) -> None:
    topology, first = topology_of(request.model, place.name), next(_kept_frames(request, samples))
    labels = request.model.molecules.of_particle, topology.labels("name"), topology.labels("resname")
    write_file(place / "start.gro", gro_text(first.positions, first.box, *labels))
    with frame_writer(place / "frames.xtc") as write:
        for frame in _kept_frames(request, samples):
            write(frame)


def _with_uncertainties(findings: Findings, uncertainties: Mapping[str, float]) -> Findings:
    """An analysis's own error holds what its method leaves open, so the whole is never less."""
    figures = dict(findings.figures)
    for key, spread in uncertainties.items():
        if f"{key}_error" in figures:
            figures[f"{key}_uncertainty"] = max(spread, figures[f"{key}_error"] or 0.0)
    return replace(findings, figures=figures)


def _needed(value: T | None, what: str) -> T:
    if value is None:
        raise InputError(f"it needs {what}.")
    return value
