"""A state's box of atoms, whose force field is to be corrected."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ibi.core.arrays import Ints
from ibi.core.box import Box
from ibi.core.units import BAR_PER_INTERNAL
from ibi.formats.trajectories.elements import VIRTUAL
from ibi.model.coordinates import Coordinate
from ibi.model.particles import AtomisticModel
from ibi.observables.pair_target import PairCurve
from ibi.planning.contents import Demands
from ibi.planning.liquid import NPT_RANGE, Liquid, build_liquid, check_for_atoms, selected_pairs
from ibi.planning.pilot import pairs_from_pilot
from ibi.planning.scatterers import Sample
from ibi.planning.scattering import Experiment
from ibi.recipe.loading import Loaded
from ibi.recipe.schema import Pair, Recipe, StatePoint
from ibi.simulation.protocol import Dynamics

_PICOSECONDS = 60.0  # in the shortest iteration: it brings water's noise in g to a third of the tolerance
_TIMESTEP = 0.004  # its effect on g is within the tolerance of a refinement
_PICOSECONDS_FOR_PARAMETERS = 240.0  # water's volume takes a few to relax, and its response needs fifty of those
_COSTLY_FRAMES = 3  # times as far apart, where each takes an energy for every parameter
_ATMOSPHERE = 1.01325 / BAR_PER_INTERNAL


def _barostat(point: StatePoint) -> float | None:
    if not (point.properties and point.properties.density):
        return None
    return _ATMOSPHERE if point.pressure is None else point.pressure


def _liquid(loaded: Loaded, point: StatePoint, cutoff: float) -> Liquid:
    check_for_atoms(loaded)
    recipe = loaded.recipe.model_copy(update={"density": point.density, "scattering": point.scattering})
    source = recipe.model
    assert source is not None
    if source.trajectory or source.curve or source.curves or source.run:
        raise loaded.error(("model",), "only a force field can be refined: water, forcefield, topology or system.")
    with loaded.at("model"):
        return build_liquid(recipe, source, cutoff, _barostat(point) is not None)


def with_pairs_of_elements(loaded: Loaded, point: StatePoint) -> Loaded:
    elements = dict.fromkeys(_liquid(loaded, point, 0.0).built.labels()["elements"])
    names = map("-".join, itertools.combinations_with_replacement([each for each in elements if each != VIRTUAL], 2))
    return replace(loaded, recipe=loaded.recipe.model_copy(update={"pairs": dict.fromkeys(names, Pair())}))


@dataclass(frozen=True, eq=False)
class AtomContents:
    recipe: Recipe
    point: StatePoint
    liquid: Liquid
    members: Mapping[str, tuple[Ints, ...]]

    @classmethod
    def of(cls, loaded: Loaded, state: str, point: StatePoint, cutoff: float) -> "AtomContents":
        recipe, liquid = loaded.recipe, _liquid(loaded, point, cutoff)
        assert recipe.model is not None
        with loaded.at("model"):
            members = selected_pairs(recipe, recipe.model, liquid.topology)
        sets = [each for pair in members.values() for each in pair]
        overlapping = any(
            len(np.intersect1d(a, b)) and not np.array_equal(a, b) for a, b in itertools.combinations(sets, 2)
        )
        twice = len({frozenset(each[0] for each in pair) for pair in members.values()}) < len(members)
        if (overlapping or twice) and not recipe.parameters:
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

    @property
    def range_of_g(self) -> float:
        return self.box.max_radius * (1.0 if _barostat(self.point) is None else NPT_RANGE)

    def check_target(self, pair: str, curve: PairCurve) -> list[str]:
        return []  # the density was checked against the force field's own box

    def sample(self) -> Sample:
        return self.liquid.sample()

    def model(self, coordinates: tuple[Coordinate, ...]) -> AtomisticModel:
        return self.liquid.model(self.point.temperature or 0.0, coordinates, _barostat(self.point))

    def dynamics(self, platform: str, demands: Demands) -> Dynamics:
        given = self.recipe.simulation
        if not self.recipe.parameters:
            return self.liquid.dynamics(given, platform, _PICOSECONDS, _TIMESTEP)
        found = self.liquid.dynamics(given, platform, _PICOSECONDS_FOR_PARAMETERS, _TIMESTEP)
        return replace(found, stride=given.stride or _COSTLY_FRAMES * found.stride)

    def estimated_pairs(self, cutoffs: Mapping[str, float], experiment: Experiment | None) -> dict[str, PairCurve]:
        members = {name: self.members[name] for name in cutoffs}
        return pairs_from_pilot(self.liquid, self.point.temperature or 0.0, members, cutoffs)
