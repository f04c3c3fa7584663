"""A state's box of atoms, whose force field is to be corrected."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ibi.core.arrays import Ints
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.units import BAR_PER_INTERNAL
from ibi.formats.topologies.elements import VIRTUAL
from ibi.physics.force_fields.kinds import ForceField
from ibi.physics.force_fields.liquid import NPT_RANGE, Liquid, build_liquid, selected_pairs
from ibi.physics.force_fields.pilot import pairs_from_pilot
from ibi.physics.pairs.kinds import PairStructure, PairTable
from ibi.physics.pairs.target import PairCurve
from ibi.physics.scattering.experiment import Experiment
from ibi.physics.scattering.kinds import Scattering
from ibi.physics.scattering.scatterers import Sample
from ibi.physics.thermodynamics.kinds import Density, Pressure
from ibi.preparation.contents import Demands
from ibi.preparation.terms import Terms
from ibi.protocols.plan import Dynamics
from ibi.protocols.problem import Problem, State
from ibi.system.coordinates import Coordinate
from ibi.system.particles import AtomisticModel

_PICOSECONDS = 60.0  # in the shortest iteration: it brings water's noise in g to a third of the tolerance
_PICOSECONDS_FOR_A_TOTAL = 20.0  # each has about a hundred sums, whose covariance needs over twice as many frames
_TIMESTEP = 0.004  # its effect on g is within the tolerance of a refinement
_PICOSECONDS_FOR_PARAMETERS = 240.0  # water's volume takes a few to relax, and its response needs fifty of those
_COSTLY_FRAMES = 3  # times as far apart, where each takes an energy for every parameter
_ATMOSPHERE = 1.01325 / BAR_PER_INTERNAL


def _barostat(state: State) -> float | None:
    """A density is matched under NPT."""
    if not state.one_of(Density):
        return None
    pressure = state.one_of(Pressure)
    return pressure.value if pressure else _ATMOSPHERE


def liquid_of(problem: Problem, state: State, cutoff: float) -> Liquid:
    system, measured = state.system, state.one_of(Density)
    assert isinstance(system, ForceField)
    if measured and not system.density:  # the box begins at the density that is to be matched
        system = system.model_copy(update={"density": measured.value})
    source = system.model
    with problem.origin.at("model"):
        if source.trajectory or source.curve or source.curves or source.run:
            raise InputError("only a force field can be refined: water, smiles, forcefield, topology or system.")
        if source.external:
            raise InputError("lammps and ase are for a Material. Give them as its model.")
        npt = _barostat(state) is not None
        return build_liquid(
            system, problem.simulation.cutoff, cutoff, npt, "totals" if state.one_of(Scattering) else "pairs"
        )


def with_pairs_of_elements(terms: Terms, state: State) -> Problem:
    """With a correction to every pair of elements; or beside a force field's own parameters, a prediction of each."""
    problem = terms.problem
    elements = dict.fromkeys(liquid_of(problem, state, 0.0).built.labels()["elements"])
    real = [element for element in elements if element != VIRTUAL]
    names = ["-".join(pair) for pair in itertools.combinations_with_replacement(real, 2)]
    if not terms.force_field:
        return replace(problem, interactions=[*problem.interactions, *(PairTable(name=name) for name in names)])
    predicted = [PairStructure(name=name) for name in names]
    return replace(problem, states=[replace(old, observables=[*old.observables, *predicted]) for old in problem.states])


@dataclass(frozen=True, eq=False)
class AtomContents:
    terms: Terms
    state: State
    liquid: Liquid
    members: Mapping[str, tuple[Ints, ...]]

    @classmethod
    def of(cls, terms: Terms, state: State, cutoff: float) -> "AtomContents":
        liquid = liquid_of(terms.problem, state, cutoff)
        assert isinstance(state.system, ForceField)
        with terms.origin.at("model"):
            members = selected_pairs(terms.pairs, state.system.model, liquid.topology)
        sets = [atoms for pair in members.values() for atoms in pair]
        overlapping = any(
            len(np.intersect1d(a, b)) and not np.array_equal(a, b) for a, b in itertools.combinations(sets, 2)
        )
        twice = len({frozenset(atoms[0] for atoms in pair) for pair in members.values()}) < len(members)
        if (overlapping or twice) and not terms.force_field:
            raise terms.origin.error(
                ("pairs",),
                "to be corrected, selections must be the same or share no atom, and no pair may come twice.",
            )
        return cls(terms, state, liquid, members)

    @property
    def box(self) -> Box:
        return self.liquid.box

    @property
    def density(self) -> float:
        return np.count_nonzero(self.liquid.built.masses) / self.box.volume

    @property
    def counts(self) -> Mapping[str, int]:
        return {}

    @property
    def notes(self) -> list[str]:
        return [f"The model: {'; '.join(self.liquid.notes)}."] if self.liquid.notes else []

    @property
    def molecule_count(self) -> int:
        return len(self.liquid.molecules.species)

    @property
    def range_of_g(self) -> float:
        return self.box.max_radius * (1.0 if _barostat(self.state) is None else NPT_RANGE)

    def check_target(self, pair: str, curve: PairCurve) -> list[str]:
        return []  # the density was checked against the force field's own box

    def check_estimate(self, pair: str, curve: PairCurve) -> list[str]:
        return []  # it is the force field's own

    @property
    def narrowest_width(self) -> float:
        return float(self.box.widths.min())

    def sample(self) -> Sample:
        return self.liquid.sample()

    def model(self, coordinates: tuple[Coordinate, ...]) -> AtomisticModel:
        return self.liquid.model(self.state.temperature, coordinates, _barostat(self.state))

    def dynamics(self, platform: str, demands: Demands) -> Dynamics:
        given = self.terms.problem.simulation
        if not self.terms.force_field:
            picoseconds = max(_PICOSECONDS, _PICOSECONDS_FOR_A_TOTAL * len(self.state.all_of(Scattering)))
            return self.liquid.dynamics(given, platform, picoseconds, _TIMESTEP)
        settings = self.liquid.dynamics(given, platform, _PICOSECONDS_FOR_PARAMETERS, _TIMESTEP)
        return replace(settings, stride=given.stride or _COSTLY_FRAMES * settings.stride)

    def estimated_pairs(self, cutoffs: Mapping[str, float], experiment: Experiment | None) -> dict[str, PairCurve]:
        members = {name: self.members[name] for name in cutoffs}
        return pairs_from_pilot(self.liquid, self.state.temperature, members, cutoffs)
