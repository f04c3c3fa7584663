"""A problem's built-in interactions and targets, sorted by topic."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from ibi.core.errors import suggestion
from ibi.core.total import Total
from ibi.formats.yaml_file import Document, Key
from ibi.physics.bonded.kinds import BondedTable
from ibi.physics.force_fields.kinds import ForceField, ForceFieldParameters
from ibi.physics.interfaces.layer import Layer
from ibi.physics.many_body.kinds import LocalDensityTable, ManyBodyTable, TripletTable
from ibi.physics.many_body.terms import ManyBodyTerm, many_body_terms, types_of
from ibi.physics.materials.kinds import Material
from ibi.physics.pairs.kinds import PairStructure, PairTable
from ibi.physics.pairs.reference import PairReference
from ibi.physics.scattering.kinds import Scattering
from ibi.physics.tables.kinds import DeclaredTable, DeclaredTarget, SplineSettings
from ibi.physics.thermodynamics.kinds import Density, VaporisationEnthalpy
from ibi.protocols.interaction import Interaction
from ibi.protocols.problem import Problem, State
from ibi.sampling.external.model import BasePotential
from ibi.system.beads import Bead, Beads, readings_of
from ibi.system.filling import Filling


def targets_of(state: State) -> dict[str, DeclaredTarget]:
    """By the name of their term."""
    return {target.name: target for target in state.all_of(DeclaredTarget) if target.target is not None}


def target_key(state: State, term: DeclaredTable) -> Key:
    return state.key("targets", term.run_name) if state.name else term.key("target")


def density_error(state: State) -> float:
    """Relative. It is 0 unless the density is to be inferred."""
    density = getattr(state.system, "density", None)
    return density.relative_error if density else 0.0


def needs_no_target(state: State) -> bool:
    """Whether a pair can be fitted there without a g(r) of its own."""
    return any(isinstance(observable, Scattering | Density | VaporisationEnthalpy) for observable in state.observables)


@dataclass(frozen=True, eq=False)
class Terms:
    problem: Problem
    references: Mapping[str, PairReference] = field(default_factory=dict)  # of the pairs that have one
    small_angle: Mapping[str, Mapping[str, Total]] = field(default_factory=dict)  # colloids' totals, by state
    would_aggregate: bool = False  # of colloids, were they simulated
    notes: tuple[str, ...] = ()  # on what was assumed
    warnings: tuple[str, ...] = ()
    base: BasePotential | None = None  # another engine's, for which the references only stand in
    layers: Mapping[str, Layer] = field(default_factory=dict)  # of the states that have an interface

    @property
    def origin(self) -> Document:
        return self.problem.origin

    @cached_property
    def are_atoms(self) -> bool:
        return isinstance(self.problem.states[0].system, ForceField)

    @property
    def is_material(self) -> bool:
        return isinstance(self.problem.states[0].system, Material)

    @property
    def has_a_base(self) -> bool:
        """Whether its tables are added to another engine's potential."""
        return any(isinstance(state.system, Material) and state.system.model for state in self.problem.states)

    @property
    def energy_scale(self) -> float:
        """That priors are measured in: kT of the coldest state, or of a glass's melt."""
        coldest = min(state.kt for state in self.problem.states)
        return max((reference.kt for reference in self.references.values()), default=coldest)

    @cached_property
    def bead_types(self) -> dict[str, Bead]:
        """Of all states."""
        systems = [state.system for state in self.problem.states if isinstance(state.system, Beads)]
        return {name: bead for system in systems for name, bead in system.types.items()}

    @cached_property
    def only_observed(self) -> dict[str, PairTable]:
        """Stand-ins for the pairs that have a g(r) and no table. They set its bins, and are not fitted."""
        named = {table.name for table in self.problem.all_of(PairTable)}
        structures = [structure for state in self.problem.states for structure in state.all_of(PairStructure)]
        return {pair.name: PairTable.taken_from(pair) for pair in structures if pair.name not in named}

    @cached_property
    def pairs(self) -> dict[str, PairTable]:
        return {table.name: table for table in self.problem.all_of(PairTable)} | self.only_observed

    @cached_property
    def bonded(self) -> dict[str, BondedTable]:
        return {table.name: table for table in self.problem.all_of(BondedTable)}

    @cached_property
    def plain(self) -> dict[str, DeclaredTable]:
        """The pairs and the bonded terms."""
        return {**self.pairs, **self.bonded}

    @cached_property
    def linear_in_temperature(self) -> set[str]:
        splines = {name: table for name, table in self.plain.items() if isinstance(table, SplineSettings)}
        return {name for name, table in splines.items() if table.temperature_dependence == "linear"}

    @cached_property
    def tables(self) -> dict[str, DeclaredTable]:
        """All of them, by their names in a run."""
        return self.plain | {table.run_name: table for table in self.problem.all_of(ManyBodyTable)}

    @cached_property
    def many_body(self) -> dict[str, ManyBodyTerm]:
        triplets = {table.name: table for table in self.problem.all_of(TripletTable)}
        densities = {table.name: table for table in self.problem.all_of(LocalDensityTable)}
        return many_body_terms(triplets, densities, self.bead_types, self.origin)

    @property
    def force_field(self) -> ForceFieldParameters | None:
        return next(iter(self.problem.all_of(ForceFieldParameters)), None)

    @property
    def has_own_interactions(self) -> bool:
        """Of a user's own kinds."""
        return bool(self.problem.all_of(Interaction))

    @property
    def uses_forces(self) -> bool:
        starts_there = any(table.start == "force-matching" for table in self.tables.values())
        return starts_there or not self.problem.update.fits_structure

    @cached_property
    def pair_types(self) -> dict[str, tuple[str, str]]:
        """The two bead types of each pair."""
        types: dict[str, tuple[str, str]] = {}
        for name in self.pairs:
            readings = readings_of(name, 2, self.bead_types)
            if len(readings) != 1:
                possible = map(
                    "-".join, itertools.islice(itertools.combinations_with_replacement(self.bead_types, 2), 50)
                )
                raise self.origin.error(
                    ("pairs", name), f"is not two bead types joined by '-'. {suggestion(name, possible)}"
                )
            first, second = readings[0]
            for other, known in types.items():
                if sorted(known) == sorted((first, second)):
                    raise self.origin.error(("pairs", name), f"is the same pair as {other}. Keep one.")
            types[name] = first, second
        return types

    def with_every_pair(self) -> "Terms":
        """With a free table for each pair of bead types that has none."""
        named, added = [sorted(types) for types in self.pair_types.values()], list(self.only_observed)
        for a, b in itertools.combinations_with_replacement(self.bead_types, 2):
            added += [] if sorted((a, b)) in named else [f"{a}-{b}"]
        tables = [self.only_observed.get(name) or PairTable(name=name) for name in added]
        return Terms(replace(self.problem, interactions=[*self.problem.interactions, *tables]))

    def with_cutoffs(self, cutoff: float) -> "Terms":
        """That of every pair that states none."""
        interactions = [
            table.model_copy(update={"cutoff": table.cutoff or cutoff}) if isinstance(table, PairTable) else table
            for table in self.problem.interactions
        ]
        return Terms(replace(self.problem, interactions=interactions))

    def triplet_types(self, table: TripletTable) -> tuple[str, ...]:
        with self.origin.at(*table.key()):
            return types_of(table.name, 3, self.bead_types)

    def legs_of(self, term: ManyBodyTerm) -> list[str]:
        """The pair of each of its legs."""
        by_types = {tuple(sorted(types)): name for name, types in self.pair_types.items()}
        return [by_types.get(tuple(sorted(leg)), "") for leg in term.legs]

    def filling(self, state: State) -> Filling:
        assert isinstance(state.system, Beads)
        return Filling(state.system, self.origin, state.key(), self.problem.is_reduced, bool(self.pairs))
