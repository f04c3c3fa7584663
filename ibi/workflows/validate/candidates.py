"""The models of a validation, each turned into block means of g(r)."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.estimate import Estimate
from ibi.core.grid import Grid
from ibi.core.machine import usable_cores
from ibi.core.statistics import batch_error
from ibi.core.total import Total
from ibi.core.units import AVOGADRO
from ibi.formats.curves.reader import UnitHint, read_curve
from ibi.formats.trajectories.topology import Topology
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.inputs.schema import Context
from ibi.measure.totals import measure_totals, sample_of
from ibi.physics.force_fields.kinds import ForceField
from ibi.physics.force_fields.liquid import NPT_RANGE, Liquid, Purpose, build_liquid, selected_pairs
from ibi.physics.force_fields.source import ModelSource
from ibi.physics.scattering.experiment import USUAL_STEP, Experiment
from ibi.physics.scattering.scatterers import Sample
from ibi.physics.scattering.total import compare_total
from ibi.protocols.plan import Dynamics
from ibi.recipe.loading import Loaded
from ibi.recipe.schema import Recipe
from ibi.runs.identity import content_hash
from ibi.runs.sampled_model import PairSample, Reference, SampledModel
from ibi.sampling import cost
from ibi.sampling.barostat import SETTLING_STEPS
from ibi.sampling.engine import Request
from ibi.sampling.external.model import ExternalModel
from ibi.structure.rdf import FRAMES_FOR_BLOCKS, measure_rdfs
from ibi.structure.resample import bin_average, bin_errors
from ibi.system.bulk import bulk_counts
from ibi.system.coordinates import PairDistance
from ibi.system.particles import AtomisticModel, BeadModel, Model
from ibi.system.samples import ANOTHER_PHASE, ENERGY, FROZEN_MOBILITY, Samples
from ibi.workflows.final_model import final_model
from ibi.workflows.validate.external import QUENCHES, external_box

_TIMESTEP = 0.002  # the step at which SPC/E was checked against GROMACS
_PICOSECONDS = 200.0
_TIMESTEP_FOR_FRAMES, _FRAMES = 0.004, 1000  # of a trajectory for beads, which see no hydrogen
_SETTLING = 15.0  # in ps, for water to forget its lattice; under NPT, twice that
_FROM_A_GUESS = 0.5  # the change of density that means another phase, where the first was only guessed
_DRIFT_ALLOWED = 3.5  # standard errors between the two halves of the sampling
_TRAJECTORY_RANGE = 0.97  # of the first box's limit, what g may reach in a box that may shrink
_REACH_OF_A_TOTAL = 3.0  # in nm, where the box is that large
_RUN_EQUILIBRATION, _RUN_SAMPLING = 2, 3  # for a run folder's model, in its own shortest iterations
_EMPTY_CORE = 0.1  # a curve that starts above this g has lost more than its core
_FRAMES_FOR_DRIFT = 16  # each half needs blocks enough for an error


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model, with what it is measured against."""

    loaded: Loaded
    source: ModelSource
    references: Mapping[str, Reference]
    totals: Mapping[str, Total]

    @property
    def recipe(self) -> Recipe:
        return self.loaded.recipe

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
    def is_only_sampled(self) -> bool:
        """For its trajectory, with nothing to hold it against."""
        return not (self.references or self.totals)

    @property
    def reach(self) -> float:
        return max((reference.window[1] for reference in self.references.values()), default=0.0)

    def grid(self, limit: float) -> Grid:
        steps = [each.step for each in self.references.values()] + [USUAL_STEP] * bool(self.totals)
        step, reach = self.recipe.simulation.dr or min(steps), max(self.reach, _REACH_OF_A_TOTAL * bool(self.totals))
        return Grid.up_to(min(reach + step / 2, limit), step)

    def _experiment(self, sample: Sample, volume: float) -> Experiment:
        return Experiment.of(self.recipe.scattering, self.totals, sample, volume)

    def _experiment_on(self, model: Model) -> Experiment:
        if isinstance(model, BeadModel):
            sample = Sample.of_beads(model.bead_labels()[1], model.exclusions, isinstance(model, ExternalModel))
            return self._experiment(sample, model.box.volume)
        sample = Sample.of_topology(topology_of(model, self.name), model.exclusions)
        return self._experiment(replace(sample, positions=model.positions), model.box.volume)

    def request(self, platform: str, replicas: int) -> tuple[Request, list[str]]:
        """`replicas` is the most that it may have, unless the recipe states how many."""
        request, notes = self._request_for_pairs(platform, replicas)
        if platform == "cpu" and not (self.recipe.simulation.replicas or request.dynamics.is_of_a_glass):
            request = replace(request, starts=request.starts[: cost.quickest_replicas(request, replicas)])
        if slow := cost.on_slow_forces(request.model, platform):
            notes = [*notes, slow.rstrip(".")]
        if not self.totals:
            return request, notes
        model = request.model
        (experiment := self._experiment_on(model)).check()
        coordinates = experiment.with_coordinates(model.coordinates, self._grid_in(model))
        return replace(request, model=replace(model, coordinates=coordinates)), notes

    def _grid_in(self, model: Model) -> Grid:
        return self.grid(model.box.max_radius * (NPT_RANGE if model.is_npt else 1.0))

    def _request_for_pairs(self, platform: str, replicas: int) -> tuple[Request, list[str]]:
        recipe, given, npt = self.recipe, self.recipe.simulation, self.recipe.pressure is not None
        seed = (given.seed, int(hashlib.sha256(self.name.encode()).hexdigest()[:8], 16))
        if self.source.run:
            return self._request_for_run(platform, replicas, seed)
        if self.source.external:
            return self._request_for_engine(platform, replicas, seed), []
        system = ForceField.model_construct(model=self.source, density=recipe.density)
        purpose: Purpose = "beads" if self.is_only_sampled else "totals" if recipe.scattering else "pairs"
        liquid = build_liquid(system, given.cutoff, self.reach, npt, purpose)
        if self.is_only_sampled:
            return self._request_for_frames(liquid, platform, replicas, seed), liquid.notes
        grid = self.grid(liquid.box.max_radius * (NPT_RANGE if npt else 1.0))
        coordinates = tuple(
            PairDistance(name, grid, pair)
            for name, pair in selected_pairs(recipe.pairs, self.source, liquid.topology).items()
        )
        dynamics = liquid.dynamics(given, platform, _PICOSECONDS, _TIMESTEP)
        settling = given.equilibration or round(_SETTLING * (1 + npt) / dynamics.timestep)
        model = liquid.model(recipe.temperature or 0.0, coordinates, self._barostat)
        return Request(
            model, {}, replace(dynamics, equilibration=settling), seed, [None] * replicas, pressure=False
        ), liquid.notes

    def _request_for_engine(self, platform: str, replicas: int, seed: tuple[int, int]) -> Request:
        model, dynamics = external_box(self.loaded, self.source, platform)
        model = replace(model, barostat=self._barostat)
        if model.is_npt and dynamics.is_of_a_glass:
            raise InputError("a glass is quenched at its density. Remove pressure, or phase.")
        if model.is_npt and not self.recipe.simulation.equilibration:
            dynamics = replace(dynamics, equilibration=max(dynamics.equilibration, SETTLING_STEPS))
        if dynamics.is_of_a_glass:
            replicas = self.recipe.simulation.replicas or replicas * math.ceil(QUENCHES / replicas)
        if self.is_only_sampled:
            coordinates: tuple[PairDistance, ...] = (_between_molecules(model),)
        else:
            members = selected_pairs(self.recipe.pairs, self.source, topology_of(model, self.name))
            coordinates = tuple(PairDistance(name, self._grid_in(model), pair) for name, pair in members.items())
        model = replace(model, coordinates=coordinates)
        return Request(model, {}, dynamics, seed, [None] * replicas, pressure=False, keep_frames=self.is_only_sampled)

    def _request_for_frames(self, liquid: Liquid, platform: str, replicas: int, seed: tuple[int, int]) -> Request:
        given, npt = self.recipe.simulation, self.recipe.pressure is not None
        dynamics = liquid.dynamics(given, platform, _PICOSECONDS, _TIMESTEP_FOR_FRAMES)
        settling = given.equilibration or round(_SETTLING * (1 + npt) / dynamics.timestep)
        dynamics = replace(dynamics, equilibration=settling, stride=given.stride or math.ceil(dynamics.steps / _FRAMES))
        if (kept := dynamics.steps // dynamics.stride * len(liquid.built.masses)) > limits.KEPT_POSITIONS:
            raise InputError(
                f"its trajectory would hold {kept:,} positions; the limit is {limits.KEPT_POSITIONS:,}. Raise "
                "simulation.stride."
            )
        model = liquid.model(self.recipe.temperature or 0.0, (_between_molecules(liquid),), self._barostat)
        return Request(model, {}, dynamics, seed, [None] * replicas, pressure=False, keep_frames=True)

    def _request_for_run(self, platform: str, replicas: int, seed: tuple[int, int]) -> tuple[Request, list[str]]:
        """The run's own terms keep their forces; the validation's pairs are measured beside them."""
        assert self.source.run is not None
        final, given = final_model(self.source.run), self.recipe.simulation
        model = replace(final.state.model, barostat=self._barostat)
        grid = self._grid_in(model)
        own = {name: pair.members for name, pair in model.pairs.items()}
        members = {}
        for number, (name, pair) in enumerate(self.recipe.pairs.items()):
            if name in self.source.select or (isinstance(model, AtomisticModel) and name not in own):
                members[name] = topology_of(model, self.name).select_pair(
                    name, self.source.select.get(name) or pair.select
                )
            elif name in own or (number == 0 and len(own) == 1):
                members[name] = own.get(name) or next(iter(own.values()))  # type: ignore[assignment]
        if not (members or self.totals):
            raise InputError(
                f"has the pairs {', '.join(own)}, and none of the recipe's. Say which beads are meant, under select."
            )
        # Users' names cannot start with a colon, so the two sets of terms stay apart.
        acting = {name: function for name, function in final.functions.items() if function.is_curve}
        forces = [
            replace(t, name=f":{t.name}", grid=grid if t.name in model.pairs else t.grid)
            for t in model.coordinates
            if t.name in acting
        ]
        coordinates = (*(PairDistance(name, grid, pair) for name, pair in members.items()), *forces)
        base = final.state.dynamics
        dynamics = Dynamics(
            final.timestep,
            base.friction,
            given.equilibration or max(_RUN_EQUILIBRATION * base.equilibration, SETTLING_STEPS * model.is_npt),
            given.steps or _RUN_SAMPLING * base.steps,
            base.stride,
            platform,
        )
        starts = [final.ends[k % len(final.ends)] if final.ends else None for k in range(replicas)]
        notes = [f"simulated {'from' if model.is_npt else 'in'} its own box at {model.temperature:g} K"]
        functions = {f":{name}": function for name, function in acting.items()}
        return Request(
            replace(model, coordinates=coordinates), functions, dynamics, seed, starts, pressure=False
        ), notes

    def from_samples(self, request: Request, samples: Samples, notes: list[str]) -> SampledModel:
        model, pairs = request.model, {}
        volume = 1 / np.mean(1 / samples.volumes)
        for pair in (pair for pair in model.pairs.values() if pair.name in self.references):
            a, b = (len(members) / volume for members in pair.members)
            blocks = samples.counts[pair.name] / bulk_counts(model, pair, samples)
            pairs[pair.name] = PairSample(blocks, math.sqrt(a * b), b)
        sets = self._experiment_on(model).observables(model.coordinates, self._grid_in(model)) if self.totals else []
        drift = max(_drift(samples.sums[..., ENERGY]), _drift(samples.volumes))
        mass_density = density_error = None
        if model.is_npt:
            series = model.masses.sum() / samples.volumes * 1e21 / AVOGADRO
            mass_density = Estimate(float(series.mean()), batch_error(series))
            if stated := self.recipe.density:
                count = len(model.masses if isinstance(model, BeadModel) else model.molecules.species)
                built = count / stated.per_volume(model.masses.sum() / count) if self.source.run else model.box.volume
                density_error = float(built / volume - 1)
            is_guessed = self.source.smiles and not self.recipe.density
            if abs(model.box.volume / volume - 1) > (_FROM_A_GUESS if is_guessed else ANOTHER_PHASE):
                how = "expanded" if volume > model.box.volume else "shrank"
                notes = [*notes, f"at this pressure it {how} to {model.box.volume / volume:.0%} of its first density"]
        fluid = samples.mobility > FROZEN_MOBILITY or request.dynamics.is_of_a_glass
        notes = [*notes, *samples.notes, *([] if fluid else ["its molecules hardly moved"])]
        return SampledModel(
            self.name,
            self.fingerprint,
            model.coordinates[0].grid.step,
            pairs,
            samples.frames,
            mass_density,
            density_error,
            drift,
            fluid and drift < _DRIFT_ALLOWED,
            samples.ends,
            notes,
            {each.name: each.compare(model, samples) for each in sets},
        )

    @property
    def _barostat(self) -> float | None:
        return self.recipe.pressure.value if self.recipe.pressure else None

    def trajectory(self) -> Trajectory:
        source = self.source
        assert source.trajectory is not None
        return Trajectory.open(
            source.trajectory, source.topology, source.box, source.unit, source.start, None, source.step
        )

    def from_files(self) -> SampledModel:
        if not self.source.trajectory:
            return self._from_curves()
        found = (
            self._from_trajectory() if self.references else SampledModel(self.name, self.fingerprint, USUAL_STEP, {})
        )
        return self._with_totals(found) if self.totals else found

    def _with_totals(self, found: SampledModel) -> SampledModel:
        trajectory = self.trajectory()
        first, (sample, notes) = next(trajectory.frames()), sample_of(trajectory)
        experiment = self._experiment(sample, first.box.volume)
        measured, frames = measure_totals(trajectory.frames(), experiment, first, None, usable_cores())
        totals = {
            name: compare_total(self.totals[name], own.blocks, own.background_reach, own.unit)
            for name, own in measured.items()
        }
        if not found.pairs and frames >= _FRAMES_FOR_DRIFT:
            drift = _drift(sum((own.blocks**2).sum(axis=-1) / own.unit**2 for own in measured.values()) + np.zeros(1))
            found = replace(found, drift=drift, equilibrated=drift < _DRIFT_ALLOWED)
        notes = list(dict.fromkeys([*found.notes, *notes, *trajectory.all_notes()]))
        return replace(found, frames=frames, totals=totals, notes=notes)

    def _from_trajectory(self) -> SampledModel:
        trajectory = self.trajectory()
        topology, grid = (
            trajectory.topology,
            self.grid(_TRAJECTORY_RANGE * next(trajectory.frames()).in_bulk("A validation").box.max_radius),
        )
        members, notes = selected_pairs(self.recipe.pairs, self.source, topology), []
        try:
            exclusions = topology.exclusions("molecule")
        except InputError:
            exclusions, notes = (
                topology.exclusions(None),
                ["its file marks no molecules, so no pairs were excluded"],
            )
        rdfs = measure_rdfs(trajectory.frames(), members, exclusions, grid, "bulk", usable_cores(), may_shrink=True)
        first = next(iter(rdfs.values()))
        pairs = {
            name: PairSample(
                rdf.blocks[None] - rdf.blocks.mean(axis=0) + rdf.g,
                rdf.density * math.sqrt(rdf.counts[0] / rdf.counts[1]),
                rdf.density,
                rdf.error if rdf.frames < FRAMES_FOR_BLOCKS else None,
            )
            for name, rdf in rdfs.items()
        }
        drift = _drift(((first.blocks - 1) ** 2).sum(axis=1)[None]) if first.frames >= _FRAMES_FOR_DRIFT else None
        equilibrated = None if drift is None else drift < _DRIFT_ALLOWED
        return SampledModel(
            self.name,
            self.fingerprint,
            grid.step,
            pairs,
            first.frames,
            drift=drift,
            equilibrated=equilibrated,
            notes=[*notes, *trajectory.all_notes()],
        )

    def _from_curves(self) -> SampledModel:
        if not self.references:
            raise InputError("is a g(r), and the recipe has no pair to hold it against. Add one, or give a trajectory.")
        given = {next(iter(self.references)): self.source.curve} if self.source.curve else self.source.curves
        pairs, notes, amount = {}, list[str](), self.recipe.density
        for name, source in given.items():
            if name not in self.references:
                raise InputError(f"has a curve for {name}, which is not among the recipe's pairs.")
            curve = read_curve(
                source.file, source.unit, source.column, "g", UnitHint.from_curve(self.references[name].raw)
            ).in_three_dimensions()
            grid = self.grid(curve.x[-1])
            if curve.x[0] > (start := self.references[name].window[0]) + grid.step and curve.y[0] > _EMPTY_CORE:
                notes.append(f"its {name} starts at {curve.x[0]:.3g} nm, and is taken as 0 from {start:.3g} to there")
            error = np.zeros(grid.size) if curve.error is None else bin_errors(curve.x, curve.error, grid.edges)
            density = curve.density or (
                amount.value if amount and not amount.by_mass and name == next(iter(self.references)) else None
            )
            pairs[name] = PairSample(bin_average(curve.x, curve.y, grid.edges)[None, None], density, density, error)
            notes += curve.notes
        return SampledModel(self.name, self.fingerprint, grid.step, pairs, notes=notes)


def _between_molecules(system: Liquid | Model) -> PairDistance:
    """A frame must count something."""
    anchors = np.unique(system.molecules.of_particle, return_index=True)[1]
    return PairDistance(":molecules", Grid.up_to(system.box.max_radius / 2, USUAL_STEP), (anchors, anchors))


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
    error = math.sqrt(2) * batch_error(second)
    return abs(float(first.mean() - second.mean())) / error if error > 1e-9 * abs(second.mean()) else 0.0
