"""A state's box of atoms, whose force field is to be corrected."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Ints
from ibi.core.box import Box
from ibi.model.coordinates import Coordinate
from ibi.model.particles import AtomisticModel
from ibi.observables.pair_target import PairCurve
from ibi.planning.contents import Demands
from ibi.planning.liquid import Liquid, build_liquid, check_for_atoms, selected_pairs
from ibi.recipe.loading import Loaded
from ibi.recipe.schema import Recipe, StatePoint
from ibi.simulation.protocol import Dynamics

_PICOSECONDS = 60.0  # in the shortest iteration: it brings water's noise in g to a third of the tolerance
_TIMESTEP = 0.004  # its effect on g is within the tolerance of a refinement


@dataclass(frozen=True, eq=False)
class AtomContents:
    recipe: Recipe
    point: StatePoint
    liquid: Liquid
    members: Mapping[str, tuple[Ints, ...]]

    @classmethod
    def of(cls, loaded: Loaded, state: str, point: StatePoint, cutoff: float) -> "AtomContents":
        check_for_atoms(loaded)
        recipe, source = loaded.recipe, loaded.recipe.model
        assert source is not None
        if source.trajectory or source.curve or source.curves or source.run:
            raise loaded.error(("model",), "only a force field can be refined: water, forcefield, topology or system.")
        with loaded.at("model"):
            liquid = build_liquid(recipe, source, cutoff, npt=False)
            members = selected_pairs(recipe, source, liquid.topology)
        sets = [each for pair in members.values() for each in pair]
        overlapping = any(
            len(np.intersect1d(a, b)) and not np.array_equal(a, b) for a, b in itertools.combinations(sets, 2)
        )
        if overlapping or len({frozenset(each[0] for each in pair) for pair in members.values()}) < len(members):
            raise loaded.error(
                ("pairs",),
                "to be corrected, selections must be the same or share no atom, and no pair may come twice.",
            )
        return cls(recipe, point, liquid, members)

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
    def molecule_count(self) -> int:
        return len(self.liquid.molecules.species)

    def check_target(self, pair: str, curve: PairCurve) -> list[str]:
        return []  # the density was checked against the force field's own box

    def model(self, coordinates: tuple[Coordinate, ...]) -> AtomisticModel:
        return self.liquid.model(self.point.temperature or 0.0, coordinates)

    def dynamics(self, platform: str, demands: Demands) -> Dynamics:
        return self.liquid.dynamics(self.recipe.simulation, platform, _PICOSECONDS, _TIMESTEP)
