"""The models of a validation, each turned into block means of g(r)."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.curve import Curve
from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.core.machine import usable_cores
from ibi.core.statistics import standard_error
from ibi.core.term import Term
from ibi.core.units import AVOGADRO
from ibi.formats.curves import UnitHint, read_curve
from ibi.formats.topology import Topology
from ibi.formats.trajectory import Trajectory
from ibi.inversion.comparison import FROZEN_MOBILITY, bulk_counts
from ibi.inversion.records import Estimate
from ibi.recipe import pair_targets
from ibi.recipe.atoms import build_liquid, selected_pairs
from ibi.recipe.fields import Context
from ibi.recipe.loading import Loaded
from ibi.recipe.resolved import content_hash
from ibi.recipe.schema import Recipe
from ibi.recipe.sources import ModelSource
from ibi.simulation.protocol import (
    ENERGY,
    AtomisticModel,
    BeadModel,
    Configuration,
    Dynamics,
    Model,
    Request,
    Samples,
)
from ibi.structure.cleaning import CleanCurve, clean
from ibi.structure.rdf import measure_rdfs
from ibi.structure.resample import bin_average
from ibi.structure.scoring import WINDOW_STARTS_AT
from ibi.workflows.finished_run import final_model

_TIMESTEP = 0.002  # the step at which SPC/E was checked against GROMACS
_PICOSECONDS = 80.0
_SETTLING = 15.0  # ps; under NPT, twice that
_DRIFT_ALLOWED = 3.5  # standard errors between the two halves of the sampling
_RANGE_IN_PEAKS = 3.2


@dataclass(frozen=True, eq=False)
class Reference:
    raw: Curve
    cleaned: CleanCurve
    window: tuple[float, float]


def references(loaded: Loaded) -> dict[str, Reference]:
    recipe, found = loaded.recipe, {}
    density = recipe.density.value if recipe.density and not recipe.density.by_mass else None
    reach = 0.0
    for name, pair in recipe.pairs.items():
        assert pair.target is not None
        with loaded.at("pairs", name, "target"):
            raw = pair_targets.read_source(pair.target, density, False).as_g()
        raw = replace(raw, y=np.where(raw.x < (pair.target.core or 0), 0.0, raw.y))
        cleaned = clean(raw.x, raw.y, pair.target.core)
        reach = reach or float(f"{_RANGE_IN_PEAKS * cleaned.first_peak:.2g}")
        low, high = pair.window or (float(cleaned.r[np.argmax(cleaned.g > WINDOW_STARTS_AT)]), reach)
        if not low < min(high, raw.x[-1]):
            raise loaded.error(
                ("pairs", name, "window"),
                f"must run upwards, and start before the target ends at {raw.x[-1]:.3g} nm.",
            )
        found[name] = Reference(raw, cleaned, (low, min(high, float(raw.x[-1]))))
    return found


@dataclass(frozen=True, eq=False)
class PairSample:
    blocks: Floats  # of the bulk g on the common bins, shaped (runs, blocks, bins)
    density: float | None  # √(ρ_a·ρ_b)
    neighbour_density: float | None
    error: Floats | None = None  # where there are too few blocks to tell it


@dataclass(frozen=True, eq=False)
class Measured:
    """One finished model, as a run folder stores it: add to these fields, never rename them."""

    name: str
    fingerprint: str
    step: float
    pairs: dict[str, PairSample]
    frames: int = 0
    mass_density: Estimate | None = None  # in g/cm³, under NPT
    density_error: float | None = None  # relative to the recipe's
    drift: float | None = None  # between the halves of the sampling, in standard errors
    equilibrated: bool | None = None
    ends: list[Configuration] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model, with what it is measured against."""

    recipe: Recipe
    source: ModelSource
    references: Mapping[str, Reference]

    @property
    def name(self) -> str:
        return self.source.label

    @property
    def fingerprint(self) -> str:
        given = self.source.model_dump(mode="json", context=Context(file_name=content_hash), exclude_defaults=True)
        return hashlib.sha256(json.dumps({**given, "name": self.name}, sort_keys=True).encode()).hexdigest()[:16]

    @property
    def is_simulated(self) -> bool:
        return not (self.source.trajectory or self.source.curve or self.source.curves)

    @property
    def reach(self) -> float:
        return max(reference.window[1] for reference in self.references.values())

    def grid(self, limit: float) -> Grid:
        steps = (pair_targets.working_step(each.cleaned, self.reach) for each in self.references.values())
        step = self.recipe.simulation.dr or min(steps)
        return Grid.up_to(min(self.reach + step / 2, limit), step)

    def request(self, platform: str, replicas: int) -> tuple[Request, list[str]]:
        recipe, given, breathes = self.recipe, self.recipe.simulation, self.recipe.pressure is not None
        seed = (given.seed, int(hashlib.sha256(self.name.encode()).hexdigest()[:8], 16))
        if self.source.run:
            return self._request_for_run(platform, replicas, seed)
        liquid = build_liquid(recipe, self.source, self.reach, breathes)
        grid = self.grid(liquid.box.max_radius * (0.93 if breathes else 1.0))
        terms = tuple(
            Term(name, "pair", grid, pair)
            for name, pair in selected_pairs(recipe, self.source, liquid.topology).items()
        )
        dynamics = liquid.dynamics(given, platform, _PICOSECONDS, _TIMESTEP)
        settling = given.equilibration or round(_SETTLING * (1 + breathes) / dynamics.timestep)
        model = liquid.model(recipe.temperature or 0.0, terms, recipe.pressure)
        return Request(
            model, {}, replace(dynamics, equilibration=settling), seed, [None] * replicas, pressure=False
        ), liquid.notes

    def _request_for_run(self, platform: str, replicas: int, seed: tuple[int, int]) -> tuple[Request, list[str]]:
        """The run's own terms keep their forces; the validation's pairs are measured beside them."""
        assert self.source.run is not None
        final, given = final_model(self.source.run), self.recipe.simulation
        model, grid = final.state.model, self.grid(final.state.model.box.max_radius)
        own = {term.name: term.members for term in model.terms if term.kind == "pair"}
        members = {}
        for number, (name, pair) in enumerate(self.recipe.pairs.items()):
            if name in self.source.select or (isinstance(model, AtomisticModel) and name not in own):
                members[name] = topology_of(model, self.name).select_pair(
                    name, self.source.select.get(name) or pair.select
                )
            elif name in own or (number == 0 and len(own) == 1):
                members[name] = own.get(name) or next(iter(own.values()))  # type: ignore[assignment]
        if not members:
            raise InputError(
                f"has the pairs {', '.join(own)}, and none of the recipe's. Say which beads are meant, under select."
            )
        # Users' names cannot start with a colon, so the two sets of terms stay apart.
        forces = [replace(t, name=f":{t.name}", grid=grid if t.kind == "pair" else t.grid) for t in model.terms]
        terms = (*(Term(name, "pair", grid, pair) for name, pair in members.items()), *forces)
        base = final.state.dynamics
        dynamics = Dynamics(
            final.timestep,
            base.friction,
            2 * base.equilibration,
            given.steps or 3 * base.steps,
            base.stride,
            platform,
        )
        starts = [final.ends[k % len(final.ends)] if final.ends else None for k in range(replicas)]
        notes = [f"simulated in its own box at {model.temperature:g} K"]
        tables = {f":{name}": table for name, table in final.tables.items()}
        return Request(replace(model, terms=terms), tables, dynamics, seed, starts, pressure=False), notes

    def from_samples(self, request: Request, samples: Samples, notes: list[str]) -> Measured:
        model, pairs = request.model, {}
        volume = 1 / np.mean(1 / samples.volumes)
        for term in (term for term in model.terms if term.name in self.references):
            a, b = (len(members) / volume for members in term.members)
            breathes = isinstance(model, AtomisticModel) and model.barostat is not None
            # Under NPT the box is not closed to density fluctuations, so g needs no correction.
            unit = term.unit_counts(model.box.volume) if breathes else bulk_counts(model, term, samples)
            pairs[term.name] = PairSample(samples.counts[term.name] / unit, math.sqrt(a * b), b)
        drift = max(_drift(samples.observables[..., ENERGY]), _drift(samples.volumes))
        mass_density = density_error = None
        if breathes:
            series = model.masses.sum() / samples.volumes * 1e21 / AVOGADRO
            mass_density = Estimate(float(series.mean()), float(standard_error(series)))
            density_error = float(model.box.volume / volume - 1) if self.recipe.density else None
        fluid = samples.mobility > FROZEN_MOBILITY
        notes = [*notes, *samples.notes, *([] if fluid else ["its molecules hardly moved"])]
        return Measured(
            self.name,
            self.fingerprint,
            model.terms[0].grid.step,
            pairs,
            samples.frames,
            mass_density,
            density_error,
            drift,
            fluid and drift < _DRIFT_ALLOWED,
            samples.ends,
            notes,
        )

    def trajectory(self) -> Trajectory:
        source = self.source
        assert source.trajectory is not None
        return Trajectory.open(
            source.trajectory, source.topology, source.box, source.unit, source.start, None, source.step
        )

    def from_files(self) -> Measured:
        return self._from_trajectory() if self.source.trajectory else self._from_curves()

    def _from_trajectory(self) -> Measured:
        trajectory = self.trajectory()
        topology, grid = trajectory.topology, self.grid(0.97 * next(trajectory.frames()).box.max_radius)
        members, notes = selected_pairs(self.recipe, self.source, topology), []
        try:
            exclusions = topology.exclusions("molecule")
        except InputError:
            exclusions, notes = (
                topology.exclusions(None),
                ["its file marks no molecules, so no pairs were excluded"],
            )
        rdfs = measure_rdfs(trajectory.frames(), members, exclusions, grid, "bulk", usable_cores())
        first = next(iter(rdfs.values()))
        pairs = {
            name: PairSample(
                rdf.blocks[None] - rdf.blocks.mean(axis=0) + rdf.g,
                rdf.density * math.sqrt(rdf.counts[0] / rdf.counts[1]),
                rdf.density,
                rdf.error if rdf.frames < 4 else None,
            )
            for name, rdf in rdfs.items()
        }
        drift = _drift(((first.blocks - 1) ** 2).sum(axis=1)[None]) if first.frames >= 16 else None
        equilibrated = None if drift is None else drift < _DRIFT_ALLOWED
        return Measured(
            self.name,
            self.fingerprint,
            grid.step,
            pairs,
            first.frames,
            drift=drift,
            equilibrated=equilibrated,
            notes=[*notes, *trajectory.all_notes()],
        )

    def _from_curves(self) -> Measured:
        given = {next(iter(self.references)): self.source.curve} if self.source.curve else self.source.curves
        pairs, notes, amount = {}, list[str](), self.recipe.density
        for name, source in given.items():
            if name not in self.references:
                raise InputError(f"has a curve for {name}, which is not among the recipe's pairs.")
            curve = read_curve(
                source.file, source.unit, source.column, "g", UnitHint.from_curve(self.references[name].raw)
            )
            grid = self.grid(curve.x[-1])
            error = np.zeros(grid.size) if curve.error is None else np.interp(grid.centres, curve.x, curve.error)
            density = curve.density or (
                amount.value if amount and not amount.by_mass and name == next(iter(self.references)) else None
            )
            pairs[name] = PairSample(bin_average(curve.x, curve.y, grid.edges)[None, None], density, density, error)
            notes += curve.notes
        return Measured(self.name, self.fingerprint, grid.step, pairs, notes=notes)


def topology_of(model: Model, name: str) -> Topology:
    if isinstance(model, AtomisticModel):
        return Topology.of(name, model.molecules.of_particle, **model.labels)
    assert isinstance(model, BeadModel)
    molecule, names, resnames = model.bead_labels()
    return Topology.of(name, molecule, names, names, resnames)


def _drift(series: Floats) -> float:
    """The change from the first half of a (runs, blocks) series to the second, in standard errors."""
    first, second = np.array_split(series, 2, axis=1)
    # A half that is still relaxing would hide its own drift in a large error.
    error = math.sqrt(2) * float(standard_error(second))
    return abs(float(first.mean() - second.mean())) / error if error > 1e-9 * abs(second.mean()) else 0.0
