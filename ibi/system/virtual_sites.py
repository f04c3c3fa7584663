"""Particles without mass, which are placed from others. The constructions are those of GROMACS's manual."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.formats.topologies.gromacs import MoleculeEntry

if TYPE_CHECKING:
    from ibi.kernels.virtual_sites import Sites

Construction = Literal["linear", "2fd", "3fd", "3fad", "3out", "4fdn"]
# But for `linear`, which has a weight for each builder: how many builders and parameters, and GROMACS's function type.
CONSTRUCTIONS = {"2fd": (2, 1, 2), "3fd": (3, 2, 2), "3fad": (3, 2, 3), "3out": (3, 3, 4), "4fdn": (4, 3, 2)}


@dataclass(frozen=True)
class Site:
    """Particles count from 0. Parameters are in GROMACS's order and units, with the angle of a 3fad in degrees."""

    particle: int
    builders: tuple[int, ...]
    construction: str
    parameters: tuple[float, ...]

    def shifted(self, by: int) -> "Site":
        return replace(self, particle=self.particle + by, builders=tuple(builder + by for builder in self.builders))

    @property
    def is_in_a_frame(self) -> bool:
        """Whether it lies at a fixed distance from its first builder."""
        return self.construction not in ("linear", "3out")

    def geometry(self) -> tuple[Floats, Floats]:
        """The builders' weights (builders, 3) in an origin and two axes, and its place (3,), for the kernels."""
        values, count = self.parameters, len(self.builders)
        origin, first, second = np.eye(count)[0], np.zeros(count), np.zeros(count)
        place = [values[-1], 0.0, 0.0]
        match self.construction:
            case "linear":
                origin, place = np.array(values) / sum(values), [0.0, 0.0, 0.0]
            case "2fd":
                first[:] = -1, 1
            case "3fd":
                first[:] = -1, 1 - values[0], values[0]
            case "3fad":
                angle = math.radians(values[0])
                first[:], second[:] = (-1, 1, 0), (0, -1, 1)
                place = [values[1] * math.cos(angle), values[1] * math.sin(angle), 0.0]
            case "3out":
                origin, place = np.array([1 - values[0] - values[1], *values[:2]]), [0.0, 0.0, values[2]]
                first[:], second[:] = (-1, 1, 0), (-1, 0, 1)
            case "4fdn":
                first[:], second[:] = (1 - values[0], -1, values[0], 0), (1 - values[1], -1, 0, values[1])
                place = [0.0, 0.0, values[2]]
        return np.column_stack([origin, first, second]), np.array(place)


def site_of(entry: MoleculeEntry, masses: Sequence[float]) -> Site:
    """From a line of a GROMACS molecule whose atoms have these masses."""
    (particle, *builders), values = (number - 1 for number in entry.atoms), entry.parameters
    count = len(builders)
    if entry.section == "virtual_sitesn" and entry.function in (1, 2, 3):
        weights = [(1.0,) * count, tuple(masses[builder] for builder in builders), values][entry.function - 1]
        if len(weights) != count or not sum(weights):
            raise InputError(
                f"{entry.place}: each atom of this virtual site needs a weight, and they cannot add up to 0."
            )
        return Site(particle, tuple(builders), "linear", weights)
    if entry.function == 1 and count <= 3 and len(values) >= count - 1:
        return Site(particle, tuple(builders), "linear", (1 - sum(values[: count - 1]), *values[: count - 1]))
    for name, (wanted, parameters, function) in CONSTRUCTIONS.items():
        if (wanted, function) == (count, entry.function) and len(values) >= parameters:
            return Site(particle, tuple(builders), name, values[:parameters])
    raise InputError(
        f"{entry.place}: this line of [ {entry.section} ] has an unknown function type, or lacks its parameters. "
        "Write them on the line."
    )


def in_order(sites: Sequence[Site]) -> tuple[Site, ...]:
    """Each after any that it is built from."""
    ordered, waiting = list[Site](), list(sites)
    while waiting:
        unplaced = {site.particle for site in waiting}
        if not (ready := [site for site in waiting if unplaced.isdisjoint(site.builders)]):
            raise InputError("some virtual sites are built from each other. Build one from beads with mass.")
        ordered += ready
        waiting = [site for site in waiting if not unplaced.isdisjoint(site.builders)]
    return tuple(ordered)


def for_the_kernels(sites: Sequence[Site]) -> "Sites | None":
    """`sites` are in order."""
    if not sites:
        return None
    from ibi.kernels.virtual_sites import Sites  # planning mostly does without numba

    weights, places = zip(*(site.geometry() for site in sites), strict=True)
    return Sites(
        particles=np.array([site.particle for site in sites]),
        start=np.cumsum([0, *(len(site.builders) for site in sites)]),
        builders=np.concatenate([site.builders for site in sites]),
        weights=np.concatenate(weights),
        in_frame=np.array([site.is_in_a_frame for site in sites]),
        places=np.array(places),
    )


def with_sites_placed(copies: Floats, sites: Sequence[Site]) -> Floats:
    """Of one molecule, shaped (copies, beads, 3)."""
    placed = np.array(copies, float)
    if (arrays := for_the_kernels(sites)) is not None:
        from ibi.kernels.virtual_sites import place_sites

        for positions in placed:
            place_sites(positions, arrays)
    return placed
