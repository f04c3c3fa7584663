"""Many-body terms, with their bead types and their shapes."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ibi.core import limits
from ibi.core.errors import InputError, suggestion
from ibi.core.geometry import Kind
from ibi.core.grid import Grid
from ibi.formats.yaml_file import Document
from ibi.physics.many_body.coordinates import ManyBodyCoordinate, NeighbourCount, TripletAngle
from ibi.physics.many_body.kinds import DENSITY_SUFFIX, CountShape, TripletShape, TripletTable
from ibi.system.beads import readings_of

ANGLES = Grid(np.pi / 90, 90)
_CUTOFF_OVER_NEIGHBOURS, _DECAY_OVER_CUTOFF = 1.23, 2 / 3  # mW water's, whose legs fade out past the first shell
_SAME_RADIUS = 0.005  # one may have been copied to three figures


@dataclass(frozen=True)
class ManyBodyTerm:
    key: tuple[str, str]  # where it was written
    types: tuple[str, ...]
    shape: TripletShape | CountShape

    @property
    def kind(self) -> Kind:
        return "triplet" if isinstance(self.shape, TripletShape) else "local_density"

    @property
    def name(self) -> str:
        return self.key[1] + DENSITY_SUFFIX * (self.kind == "local_density")

    @property
    def legs(self) -> list[tuple[str, ...]]:
        """The pairs of types whose distances it depends on."""
        return list(itertools.pairwise(self.types))

    @property
    def cutoff(self) -> float:
        if isinstance(shape := self.shape, CountShape):
            return shape.outer
        return shape.cutoff or float(f"{_CUTOFF_OVER_NEIGHBOURS * (shape.neighbours or 0.0):.3g}")

    @property
    def radius(self) -> float:
        """Within which its target's neighbours are taken."""
        if isinstance(shape := self.shape, CountShape):
            return shape.outer
        return shape.neighbours or float(f"{self.cutoff / _CUTOFF_OVER_NEIGHBOURS:.3g}")

    @property
    def reach(self) -> float:
        """Of its energy and its target together."""
        return max(self.cutoff, self.radius)

    @property
    def decay(self) -> float:
        return getattr(self.shape, "decay", None) or float(f"{_DECAY_OVER_CUTOFF * self.cutoff:.3g}")

    def coordinate(self, bead_names: Sequence[str], grid: Grid) -> ManyBodyCoordinate | None:
        """The one that its energy is a sum over. None if these beads lack one of its types."""
        members = tuple(np.flatnonzero(np.asarray(bead_names) == bead_type) for bead_type in self.types)
        if min(map(len, members)) == 0:
            return None
        if isinstance(self.shape, CountShape):
            return NeighbourCount(self.name, grid, members, cutoff=self.cutoff, inner=self.shape.inner)
        return TripletAngle(self.name, grid, members, cutoff=self.cutoff, decay=self.decay)


def many_body_terms(
    triplets: Mapping[str, TripletShape], densities: Mapping[str, CountShape], beads: Collection[str], source: Document
) -> dict[str, ManyBodyTerm]:
    """By the name that each has in a run."""
    terms: dict[str, ManyBodyTerm] = {}
    for section, entries, size in (("triplets", triplets, 3), ("local_densities", densities, 2)):
        if len(entries) > limits.MANY_BODY_TERMS:
            raise source.error(
                (section,), f"has {len(entries)} entries; the limit is {limits.MANY_BODY_TERMS}. Keep fewer."
            )
        for name, shape in entries.items():
            with source.at(section, name):
                term = ManyBodyTerm((section, name), types_of(name, size, beads), shape)
                if twin := next((t.name for t in terms.values() if size == 3 and t.types == term.types[::-1]), None):
                    raise InputError(f"is the same triplet as {twin}. Keep one.")
                if not term.cutoff:
                    raise InputError(
                        "needs neighbours, the radius within which its angles are taken: about the first minimum of "
                        "g(r), like '0.35 nm'."
                    )
            terms[term.name] = term
    return terms


def types_of(name: str, size: int, beads: Collection[str]) -> tuple[str, ...]:
    if len(known := readings_of(name, size, beads)) != 1:
        possible = map("-".join, itertools.islice(itertools.product(beads, repeat=size), 50))
        raise InputError(
            f"is not {'three' if size == 3 else 'two'} bead types joined by '-'. {suggestion(name, possible)}"
        )
    return known[0]


def with_stated_neighbours(term: TripletTable, stated: float | None, file: str) -> TripletTable:
    """`stated` is the radius within which the `file` of its target says that its angles were taken."""
    if not (term.neighbours or stated):
        raise InputError("is missing. Add the radius within which the target's angles were taken, like '0.35 nm'.")
    if term.neighbours and stated and not math.isclose(term.neighbours, stated, rel_tol=_SAME_RADIUS):
        raise InputError(f"is {term.neighbours:g} nm, but {file} was taken within {stated:g} nm. Use that.")
    return term.model_copy(update={"neighbours": term.neighbours or stated})
