"""A state's box of beads, and the dynamics that suits it."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.formatting import two_figures
from ibi.core.grid import Grid
from ibi.core.units import BOLTZMANN
from ibi.inputs.sources import PotentialSource
from ibi.physics.pairs import sense
from ibi.physics.pairs.target import PairCurve
from ibi.physics.scattering.estimated_pairs import pair_from_potential, pair_from_reference, pairs_from_totals
from ibi.physics.scattering.experiment import Experiment
from ibi.physics.scattering.scatterers import Sample
from ibi.physics.tables.stated import stated_energy
from ibi.physics.thermodynamics.density import shrinkage
from ibi.preparation.contents import Demands
from ibi.preparation.external import on_its_base
from ibi.preparation.solvent import in_its_solvent
from ibi.preparation.terms import Terms, density_error
from ibi.protocols.plan import Dynamics, impulse_interval
from ibi.protocols.problem import State
from ibi.system.beads import Beads
from ibi.system.composition import Composition
from ibi.system.coordinates import Coordinate, IntramolecularDistance
from ibi.system.particles import BeadModel

# The share of a wall, or of a bonded distribution's width, crossed in one step at thermal speed.
_PAIR_STEP = 0.15
_BONDED_STEP = 0.25
_STEP_OF_A_BASE = 0.6  # of that: its walls are only guessed, and LAMMPS's integrator is less exact in g
_IMPULSE_STEP = 1.05  # likewise between nonbonded impulses; at a quarter of a bond's period, or π/2, they resonate
# An angle or dihedral is moved by three or four beads, each on an arm of about one bond: bonds over its own arm.
_LEVERAGE = {"angle": 1.7, "dihedral": 3.0}
_WALLS_IN_A_BOND = 10  # where there is no bond to measure
_FRAME_INTERVAL = 1.5  # in times to cross a wall, after which the steep part of g has forgotten itself
_STRIDES = (2, 30)  # counting a frame costs about two steps; past thirty, that saving is nothing
_EQUILIBRATION = 4  # in times to cross the mean spacing
_FEWEST_EQUILIBRATION_STEPS = 300
_STEP_IN_A_SOLVENT, _SETTLING_IN_A_SOLVENT = 0.02, 800  # Martini's, in ps; and steps, for the barostat
_FEWEST_FRAMES = 600
_FRAMES_PER_PARAMETER = 12  # for a covariance good to about 30%
_COLLOID_STRIDE = 0.2  # in times to cross a diameter
_COOLING_STEPS, _GLASS_FRICTION = 12_000, 0.01  # the latter for each step
_FIRST_MELT = 2.0  # over a glass's own temperature, where no reference tells better
_FRAMES_PER_REPLICA = 50  # or a replica would do little but equilibrate


@dataclass(frozen=True, eq=False)
class BeadContents:
    terms: Terms
    state: State
    system: Beads
    composition: Composition
    members: Mapping[str, tuple[Ints, ...]]

    @classmethod
    def of(cls, terms: Terms, state: State, cutoff: float, noises: Mapping[str, float] | None = None) -> "BeadContents":
        """`noises` are those of each bead type's g(r) with itself."""
        filling = terms.filling(state)
        composition = filling.composition(cutoff / shrinkage(filling.system), noises or {})
        names = np.array(composition.bead_names)
        stated = [sorted(types) for types in terms.pair_types.values()]
        for a, b in itertools.combinations_with_replacement(dict.fromkeys(names.tolist()), 2):
            if stated and sorted((a, b)) not in stated:
                message = f"has no entry {a}-{b}. Give it a target, or 'fixed: none' if these beads do not interact."
                raise terms.origin.error(("pairs",), message)
        members = {name: tuple(np.flatnonzero(names == end) for end in ends) for name, ends in terms.pair_types.items()}
        members |= {name: tuple(composition.members(table.kind, name).T) for name, table in terms.bonded.items()}
        return cls(terms, state, filling.system, composition, members)

    @property
    def box(self) -> Box:
        return self.composition.box

    @property
    def density(self) -> float:
        return self.composition.density

    @property
    def counts(self) -> Mapping[str, int]:
        return self.composition.counts

    @property
    def notes(self) -> list[str]:
        return []

    @property
    def molecule_count(self) -> int:
        return sum(self.counts.values())

    @property
    def range_of_g(self) -> float:
        return self.box.max_radius * shrinkage(self.system)

    @property
    def narrowest_width(self) -> float:
        return float(self.box.widths.min()) * shrinkage(self.system)

    def sample(self) -> Sample:
        return Sample.of_beads(self.composition.bead_names, self.model(()).exclusions, self.terms.is_material)

    def estimated_pairs(self, cutoffs: Mapping[str, float], experiment: Experiment | None) -> dict[str, PairCurve]:
        """From the pair's reference or its start potential if it has one, and else from the totals."""
        assert experiment is not None
        problem, targets, kt = self.terms.problem, {}, self.state.kt
        for name, cutoff in cutoffs.items():
            if reference := self.terms.references.get(name):
                with self.terms.origin.at("pairs", name, "reference"):
                    targets[name] = pair_from_reference(reference, cutoff)
            elif isinstance(start := self.terms.pairs[name].start, PotentialSource):
                with self.terms.origin.at("pairs", name, "start"):
                    targets[name] = pair_from_potential(
                        stated_energy(start, "pair", problem.is_reduced, kt)[0], cutoff, kt
                    )
            elif len(self.composition.bonds()):
                raise self.terms.origin.error(
                    ("pairs", name),
                    "the totals of molecules do not tell where to begin. Give it a target, or a start potential.",
                )
        if missing := [name for name in cutoffs if name not in targets]:
            with self.terms.origin.at(*self.state.key("scattering")):
                curves = pairs_from_totals(experiment, max(cutoffs.values()))
            ends = [{indices[0] for indices in members} for members in experiment.scatterers.pairs.values()]
            targets |= {name: curves[ends.index({indices[0] for indices in self.members[name]})] for name in missing}
        return targets

    def closest_contact(self, pair: str) -> float:
        """That its beads can have as atoms; 0 unless they are named and weigh as elements."""
        if self.terms.problem.is_reduced:
            return 0.0
        return sense.closest_contact([(name, self.system.types[name].mass) for name in self.terms.pair_types[pair]])

    def check_target(self, pair: str, curve: PairCurve) -> list[str]:
        if self.state.name in self.terms.layers:  # these tests are of a bulk fluid
            return []
        first, second = self.members[pair]
        density, is_pure = len(second) / self.box.volume, len(self.system.types) == 1
        doubts = sense.on_contact(curve.clean, self.closest_contact(pair), density)
        is_gas = self.terms.problem.simulation.platform == "dilute"
        if np.array_equal(first, second):
            with self.terms.origin.at(*self.state.key("structure" if self.system.structure else "density")):
                if curve.file.kind == "sq" and is_pure and not self.system.molecules:
                    sense.check_wavenumbers(pair, curve.file.q, curve.file.s - 1, density)
                lowest = density * shrinkage(self.system) ** 3
                on_density = sense.check_density(curve.clean, lowest, bool(self.system.molecules) or is_gas)
            doubts += on_density if is_pure else []
        if self.state.homogeneous and not is_gas and not any(bead.charge for bead in self.system.types.values()):
            doubts += sense.on_homogeneity(curve.clean, is_pure and not self.system.molecules)
        doubts += [] if is_gas else self._on_scale(curve)
        return [f"The target of {pair} {doubt}" for doubt in doubts]

    def by_types(self, curves: Mapping[str, PairCurve]) -> tuple[dict[str, tuple[int, int]], Floats] | None:
        """Each pair's two types, and the types' densities. None unless beads are free and all pairs have a curve."""
        present = {name: self.members[name] for name in self.terms.pairs if min(map(len, self.members[name]))}
        if self.system.molecules or not present or any(name not in curves or curves[name].is_rough for name in present):
            return None
        _, types, counts = np.unique(self.model(()).kinds, return_inverse=True, return_counts=True)
        pairs = {name: (int(types[first[0]]), int(types[second[0]])) for name, (first, second) in present.items()}
        return pairs, counts / self.box.volume

    def check_partials(self, curves: Mapping[str, PairCurve]) -> list[str]:
        mixture, is_gas = self.by_types(curves), self.terms.problem.simulation.platform == "dilute"
        if mixture is None or len(mixture[0]) == 1 or is_gas or not self.state.homogeneous:
            return []
        pairs, densities = mixture
        return sense.on_partials({types: curves[name].clean for name, types in pairs.items()}, densities)

    def check_estimate(self, pair: str, curve: PairCurve) -> list[str]:
        density = len(self.members[pair][1]) / self.box.volume
        contacts = sense.on_contact(curve.clean, self.closest_contact(pair), density)
        scales = self._on_scale(curve) if len(self.system.types) == 1 else []
        return [f"The first guess of {pair} from the totals {doubt}" for doubt in scales + contacts]

    def _on_scale(self, curve: PairCurve) -> list[str]:
        return sense.on_scale(curve.scale, density_error(self.state))

    def model(self, coordinates: tuple[Coordinate, ...]) -> BeadModel:
        model = self.composition.model(self.system, self.state.temperature, coordinates, self.terms.problem.is_reduced)
        if not coordinates and len(model.constraints[0]):  # a frame must have something to count
            pairs, lengths = model.constraints
            held = IntramolecularDistance("constraints", Grid(lengths.max(), 2), tuple(pairs.T))
            model = replace(model, coordinates=(held,))
        if self.system.solvent:
            with self.terms.origin.at("solvent"):
                return in_its_solvent(model, self.system, self.composition.species)
        if self.terms.pairs and abs(model.charges.sum()) > 1e-6 * max(np.abs(model.charges).sum(), 1):
            raise self.terms.origin.error(
                ("beads",), "the charges in the box do not add up to 0. Correct the charges or the counts."
            )
        return on_its_base(model, self.terms) if self.terms.base else model

    def dynamics(self, platform: str, demands: Demands) -> Dynamics:
        """From the times to cross the steepest wall and the mean spacing, or a lone molecule's bond.

        All states share the hottest's.
        """
        beads, given, kt = self.terms.bead_types, self.terms.problem.simulation, demands.hottest_kt
        types, masses = self.terms.pair_types, [bead.mass for bead in beads.values()]
        masses += [mass for molecule in self.system.molecules.values() for mass in molecule.masses if mass]
        held = [length for molecule in self.system.molecules.values() for *_, length in molecule.constraints]
        bond = _bond_length(demands, held)
        spacing = demands.lowest_density ** (-1 / 3) if self.system.density or self.system.structure else bond
        spacing_time = spacing / math.sqrt(kt / max(masses))
        speeds = {name: math.sqrt(kt * sum(1 / beads[t].mass for t in types[name])) for name in demands.wall_widths}
        wall_times = {name: demands.wall_widths[name] / speed for name, speed in speeds.items()}
        wall_time = min((wall_times | self._wall_times_of_references(kt)).values(), default=spacing_time)
        bonded_time = _shortest_bonded_length(demands, bond) / math.sqrt(2 * kt / min(masses))
        longest_step = min(_PAIR_STEP * wall_time, _BONDED_STEP * bonded_time)
        longest_step = min(longest_step, _STEP_IN_A_SOLVENT) if self.system.solvent else longest_step
        usual_step = two_figures(longest_step * (_STEP_OF_A_BASE if self.terms.base else 1.0))
        timestep = given.timestep or self.system.timestep or usual_step
        longest_impulse = min(_PAIR_STEP * wall_time, _IMPULSE_STEP * bonded_time)  # walls are softer than bonds
        has_impulses = demands.bonded and self.terms.pairs and not self.system.timestep
        interval = impulse_interval(longest_impulse, timestep) if has_impulses else 1
        stride = int(np.clip(round(_FRAME_INTERVAL * wall_time / timestep), *_STRIDES))
        stride = given.stride or interval * math.ceil(stride / interval)
        if self.terms.small_angle:  # only long waves are seen, and those change as the particles move past each other
            smallest = min(bead.diameter or 0.0 for bead in beads.values())
            stride = given.stride or max(round(_COLLOID_STRIDE * spacing_time * smallest / spacing / timestep), stride)
        frames = max(_FEWEST_FRAMES, _FRAMES_PER_PARAMETER * demands.parameters, _FRAMES_PER_REPLICA * demands.replicas)
        settling = max(_EQUILIBRATION * spacing_time / timestep, _FEWEST_EQUILIBRATION_STEPS)
        settling = max(settling, _SETTLING_IN_A_SOLVENT) if self.system.solvent else settling
        dynamics = Dynamics(
            timestep=timestep,
            friction=given.friction or two_figures(1 / spacing_time),
            equilibration=given.equilibration or math.ceil(settling / 100) * 100,
            steps=given.steps or min(frames * stride, given.max_steps or frames * stride),
            stride=stride,
            platform=platform,
            by_theory=self.terms.would_aggregate,
            nonbonded_interval=interval,
        )
        return self._of_a_glass(dynamics) if self.state.phase == "glass" else dynamics

    def _wall_times_of_references(self, kt: float) -> dict[str, float]:
        """A reference's own wall decides, at the hottest that it will be."""
        times = {}
        for name, reference in self.terms.references.items():
            mass = 1 / sum(1 / self.terms.bead_types[end].mass for end in self.terms.pair_types[name])
            reach = self.terms.pairs[name].cutoff or self.range_of_g
            times[name] = replace(reference, kt=max(reference.kt, kt)).timestep(reach, mass) / _PAIR_STEP
        return times

    def _of_a_glass(self, dynamics: Dynamics) -> Dynamics:
        """Once it is cold, it only has to settle its vibrations."""
        given, hottest = self.terms.problem.simulation, max(self.terms.energy_scale, _FIRST_MELT * self.state.kt)
        return replace(
            dynamics,
            friction=given.friction or two_figures(_GLASS_FRICTION / dynamics.timestep),
            equilibration=given.equilibration or _FEWEST_EQUILIBRATION_STEPS,
            cooling_steps=given.cooling_steps or _COOLING_STEPS,
            melt_temperature=hottest / BOLTZMANN,
        )


def _bond_length(demands: Demands, constraints: list[float]) -> float:
    bonds = [curve.typical for curve in demands.bonded if curve.geometry.is_length]
    return min(bonds + constraints, default=_WALLS_IN_A_BOND * min(demands.wall_widths.values(), default=0.0))


def _shortest_bonded_length(demands: Demands, arm: float) -> float:
    """How far a bead moves in crossing the narrowest bonded distribution. `arm` is the length of a bond."""
    lengths = (c.width * (1.0 if c.geometry.is_length else arm / _LEVERAGE[c.kind]) for c in demands.bonded)
    return min(lengths, default=math.inf)
