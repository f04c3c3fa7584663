"""What is gathered within the molecules of a bead trajectory: bonded distributions and sizes."""

from dataclasses import dataclass, field

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.core.grid import Grid
from ibi.core.statistics import RunningBlocks, standard_error
from ibi.kernels.bonded import bonded_coordinates
from ibi.model.geometry import BONDED, Kind
from ibi.observables.records import Estimate
from ibi.planning.composition import Composition
from ibi.structure.bonded_counter import count_bonded
from ibi.structure.molecule_size import FEWEST_BEADS, squared_sizes

_FINE_BINS = 36_000  # it has many divisors
_BINS_IN_A_SPREAD, _WIDEST_BIN = 10, 0.04  # the latter in nm or radians
_AMPLE_COUNTS = 1e5  # with fewer, bins widen as count^(−1/5), which balances noise against blurring
_EMPTY_BINS = 5  # kept on either side of a bond's
_LONGEST_BOND = 30  # times the longest in the first frame


@dataclass(eq=False)
class Histogram:
    """Counted finely over all that is possible, since the width is known only at the end."""

    kind: Kind
    members: Ints
    grid: Grid
    counts: Floats = field(default_factory=lambda: np.zeros(_FINE_BINS))

    def add(self, frame: Frame) -> None:
        self.counts += count_bonded(frame.positions, self.members, self.grid)

    @property
    def spread(self) -> float:
        """The standard deviation; of a dihedral, about its circular mean."""
        x = self.grid.centres
        if BONDED[self.kind].periodic:
            x = np.angle(np.exp(1j * x) / (self.counts @ np.exp(1j * x) + 1e-300))
        return float(np.sqrt(np.cov(x, aweights=self.counts, ddof=0)))

    def density(self) -> tuple[Floats, Floats, Floats]:
        """x, the probability density, and the counts, on bins of about a tenth of the spread."""
        x, total = self.grid.centres, self.counts.sum()
        wanted = (
            min(self.spread / _BINS_IN_A_SPREAD, _WIDEST_BIN) * max((_AMPLE_COUNTS / total) ** 0.2, 1) / self.grid.step
        )
        merge = max(n for n in range(1, 1000) if _FINE_BINS % n == 0 and n <= max(wanted, 1))
        x, counts = x.reshape(-1, merge).mean(axis=1), self.counts.reshape(-1, merge).sum(axis=1)
        filled = np.flatnonzero(counts)
        kept = (
            slice(max(filled[0] - _EMPTY_BINS, 0), filled[-1] + _EMPTY_BINS + 1)
            if BONDED[self.kind].is_length
            else slice(None)
        )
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
            found[name] = Histogram(kind, members, Grid((stop - start) / _FINE_BINS, _FINE_BINS, start))
    return found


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
            found[name] = Sizes(beads, np.array([masses[each] for each in types]))
        first += count * len(types)
    return found
