"""What is gathered from a bead trajectory beside g(r): bonded and many-body distributions, and sizes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError
from ibi.core.estimate import Estimate
from ibi.core.exclusions import Exclusions
from ibi.core.frames import Frame
from ibi.core.geometry import BONDED, GEOMETRIES, Kind
from ibi.core.grid import Grid
from ibi.core.statistics import RunningBlocks, standard_error
from ibi.kernels.bonded import bonded_coordinates
from ibi.physics.many_body.terms import ANGLES, ManyBodyTerm
from ibi.structure.bonded_counter import count_bonded
from ibi.structure.molecule_size import FEWEST_BEADS, squared_sizes
from ibi.system.composition import Composition
from ibi.system.coordinates import SUB_BINS

_FINE_BINS = 36_000  # it has many divisors
_BINS_IN_A_SPREAD, _WIDEST_BIN = 10, 0.04  # the latter in nm or radians
_AMPLE_COUNTS = 1e5  # with fewer, bins widen as count^(−1/5), which balances noise against blurring
_EMPTY_BINS = 5  # kept on either side of a bond's
_MOST_NEIGHBOURS = 12  # times density·radius³: about three times the mean
_LONGEST_BOND = 30  # times the longest in the first frame


@dataclass(eq=False)
class Histogram:
    """Counted finely over all that is possible, since the width is known only at the end."""

    kind: Kind
    grid: Grid
    count: Callable[[Frame], Floats]
    counts: Floats = field(default_factory=lambda: np.zeros(_FINE_BINS))
    reweighted: Floats | None = None  # which stand in for the counts, on their bins

    def add(self, frame: Frame) -> None:
        self.counts += self.count(frame)

    @property
    def spread(self) -> float:
        """The standard deviation; of a dihedral, about its circular mean."""
        x = self.grid.centres
        if GEOMETRIES[self.kind].periodic:
            x = np.angle(np.exp(1j * x) / (self.counts @ np.exp(1j * x) + 1e-300))
        return float(np.sqrt(np.cov(x, aweights=self.counts, ddof=0)))

    def density(self) -> tuple[Floats, Floats, Floats]:
        """x, the probability density, and the counts, on bins of about a tenth of the spread."""
        x, total = self.grid.centres, self.counts.sum()
        if not total:
            raise InputError(f"No bead has two neighbours within the radius of a {self.kind}. Raise neighbours.")
        wanted = (
            min(self.spread / _BINS_IN_A_SPREAD, _WIDEST_BIN) * max((_AMPLE_COUNTS / total) ** 0.2, 1) / self.grid.step
        )
        merge = max(n for n in range(1, 1000) if _FINE_BINS % n == 0 and n <= max(wanted, 1))
        x, counts = x.reshape(-1, merge).mean(axis=1), self.counts.reshape(-1, merge).sum(axis=1)
        filled = np.flatnonzero(counts)
        kept = (
            slice(max(filled[0] - _EMPTY_BINS, 0), filled[-1] + _EMPTY_BINS + 1)
            if self.kind in ("bond", "local_density")
            else slice(None)
        )
        if self.reweighted is not None:
            counts = np.maximum(self.reweighted.reshape(-1, merge).sum(axis=1), 0)
        return x[kept], counts[kept] / total / (merge * self.grid.step), counts[kept]


def histograms_of(layout: Composition, first: Frame) -> dict[str, Histogram]:
    found = {}
    longest = bonded_coordinates(first.positions, layout.bonds()).max(initial=0.0) or np.inf
    for kind in BONDED:
        start, stop = BONDED[kind].span(min(2 * layout.box.max_radius, _LONGEST_BOND * longest))
        for name in dict.fromkeys(
            name for molecule in layout.species.values() for name in getattr(molecule, f"{kind}s")
        ):
            if name in found or not len(members := layout.members(kind, name)):
                raise InputError(
                    f"The {kind} '{name}' shares its name with another term, or joins no beads. Rename or remove it."
                )
            grid = Grid((stop - start) / _FINE_BINS, _FINE_BINS, start)
            found[name] = Histogram(kind, grid, partial(_count_bonded, members, grid))
    return found


def _count_bonded(members: Ints, grid: Grid, frame: Frame) -> Floats:
    return count_bonded(frame.positions, members, grid).astype(float)


def neighbour_histogram(term: ManyBodyTerm, names: list[str], exclusions: Exclusions, first: Frame) -> Histogram:
    first.box.require_radius(term.reach)
    # A divisor of the fine bins, so that whole counts stay on the edges of the bins that are written.
    fullest = _MOST_NEIGHBOURS * max(len(names) / first.box.volume * term.radius**3, 1)
    stop = np.pi if term.kind == "triplet" else next((n for n in (10, 20, 50, 100, 200, 500) if n > fullest), fullest)
    bins, coordinate = Grid(stop * SUB_BINS / _FINE_BINS, _FINE_BINS // SUB_BINS), term.coordinate(names, ANGLES)
    assert coordinate is not None
    count = coordinate.counter([observed := coordinate.observed(bins, term.radius)], exclusions, first.box.volume)
    return Histogram(term.kind, observed.fine_grid, lambda frame: next(iter(count(frame.positions, frame.box))))


@dataclass(eq=False)
class Sizes:
    """Of one species."""

    beads: Ints  # (molecules, beads)
    masses: Floats
    running: RunningBlocks = field(default_factory=RunningBlocks)

    def add(self, frame: Frame) -> None:
        self.running.add(squared_sizes(frame.positions[self.beads], self.masses))

    def roots(self) -> list[Estimate]:
        """√⟨Rg²⟩ and √⟨R²⟩. Each molecule counts as a run of its own."""
        errors = standard_error(self.running.blocks[0].swapaxes(0, 1))
        return [Estimate(*each).root() for each in zip(self.running.mean.mean(axis=0), errors, strict=True)]


def sizes_of(layout: Composition, masses: dict[str, float]) -> dict[str, Sizes]:
    found, first = {}, 0
    for name, count in layout.counts.items():
        types = layout.species[name].beads
        if len(types) >= FEWEST_BEADS:
            beads = first + np.arange(count * len(types)).reshape(count, -1)
            found[name] = Sizes(beads, np.array(layout.species[name].masses or [masses[each] for each in types]))
        first += count * len(types)
    return found
