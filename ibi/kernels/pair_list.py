"""A cluster pair list, kept for as long as it misses next to no pair."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.kernels.clusters import ROWS, Y, Z, list_pairs, sort_into_clusters
from ibi.kernels.compiler import inlined, kernel
from ibi.kernels.simd import WIDTH, aligned_zeros, load, splat, store, total
from ibi.kernels.team import current_team
from ibi.kernels.vectors import add_to, dot, row

SCRATCH = np.uint64(6 * WIDTH)  # what a force kernel may keep of each entry, beginning with its separations
# The skin must span so many standard deviations of a pair's approach. About one pair in 10⁵ is then missed in a list's
# last step, just inside the cutoff. A list that could miss none would need twice the skin.
_DEVIATIONS = 2.5
_FURTHEST = 1.4  # in skins, for any one particle: a few may be much faster than the rest
_MOST_CELLS = 1e12  # that all particles together may have passed
_IMAGES = np.indices((3, 3, 3)).reshape(3, -1).T - 1


class Listing(NamedTuple):
    """One thread's share of the list. A slot is a particle's place among the clusters."""

    xyz: Floats  # (clusters, ROWS, WIDTH)
    kinds: Ints  # of each slot
    start: Ints  # of each slot's entries
    words: Ints  # the entries, as pairs of uint32
    half_words: Ints  # and as fours of uint16
    shifts: Floats  # of the 27 images
    by_kind: Floats  # (kinds, clusters, ROWS, WIDTH): the values for a pair of that kind with each slot
    sums: Floats  # the forces, shaped like `xyz`
    scratch: Floats


@inlined
def entry(words: Ints, half_words: Ints, k: int) -> tuple[int, int, int]:
    """The offsets of its cluster, of its periodic image, and of its row in a table of `lane_masks`."""
    four = np.uint64(4) * k
    image, lanes = half_words[four + np.uint64(2)], half_words[four + np.uint64(3)]
    return np.uint64(words[np.uint64(2) * k]), np.uint64(image), np.uint64(lanes)  # type: ignore[return-value]


def lane_masks(counted: float, masked: float) -> Floats:
    masks = aligned_zeros(256, WIDTH)
    masks[:] = np.where(np.arange(256)[:, None] >> np.arange(WIDTH) & 1, counted, masked)
    return masks


@inlined
def clear(sums: Floats) -> None:
    for at in range(np.uint64(0), np.uint64(sums.size), np.uint64(WIDTH)):
        store(sums, at, splat(0.0))


@inlined
def push(sums, j, scratch, at, over_r, force):  # type: ignore[no-untyped-def]  # lanes have no Python type
    """Give cluster `j` its reaction to force/r along the separations in `scratch`. Returns `force` with the action."""
    x, y, z = over_r * load(scratch, at), over_r * load(scratch, at + Y), over_r * load(scratch, at + Z)
    store(sums, j, load(sums, j) - x)
    store(sums, j + Y, load(sums, j + Y) - y)
    store(sums, j + Z, load(sums, j + Z) - z)
    return force[0] + x, force[1] + y, force[2] + z


@inlined
def add_to_slot(sums, cluster, lane, force):  # type: ignore[no-untyped-def]
    sums[cluster, 0, lane] += total(force[0])
    sums[cluster, 1, lane] += total(force[1])
    sums[cluster, 2, lane] += total(force[2])


@kernel
def _gather(positions: Floats, places: Ints, wrap: Floats, listed_at: Floats, xyz: Floats) -> float:
    """Copy positions into their slots. Returns the skin that their moves since the list was made call for."""
    flat, largest, fourth_powers = xyz.reshape(-1), 0.0, 0.0
    for i in range(np.uint64(len(places))):
        square = 0.0
        for axis in range(3):
            flat[np.uint64(places[i] + axis * WIDTH)] = positions[i, axis] - wrap[i, axis]
            square += (positions[i, axis] - listed_at[i, axis]) ** 2
        largest = max(largest, square)
        fourth_powers += square * square
    if not fourth_powers < np.inf:
        return np.inf
    # ⟨d⁴⟩ = 15σ⁴ for Gaussian moves, and it weighs the lighter particles more than ⟨d²⟩ would.
    approach = np.sqrt(2 * np.sqrt(fourth_powers / (15 * len(places))))
    return max(_DEVIATIONS * approach, np.sqrt(largest) / _FURTHEST)


@kernel
def _scatter(sums: Floats, places: Ints, forces: Floats) -> None:
    flat = sums.reshape(-1)
    for i in range(np.uint64(len(places))):
        for axis in range(3):
            forces[i, axis] += flat[np.uint64(places[i] + axis * WIDTH)]


@kernel
def _wrap(positions: Floats, inverse: Floats, vectors: Floats, fractions: Floats, wrap: Floats) -> float:
    """Fill in each particle's place within the cell, and the lattice vector to its own. Returns the cells passed."""
    passed = 0.0
    for i in range(len(positions)):
        wrap[i, 0] = wrap[i, 1] = wrap[i, 2] = 0.0
        for axis in range(3):
            fraction = dot(row(positions, i), (inverse[0, axis], inverse[1, axis], inverse[2, axis]))
            cell = np.floor(fraction)
            fractions[i, axis] = fraction - cell
            add_to(wrap, i, cell, row(vectors, axis))
            passed += abs(cell)
    return passed


@kernel
def _lay_out(
    particle: Ints, kinds: Ints, charges: Floats, pair_values: Floats, places: Ints, xyz: Floats, by_kind: Floats
) -> None:
    for slot in range(len(particle)):
        cluster, lane = slot // WIDTH, slot % WIDTH
        if particle[slot] >= 0:
            places[particle[slot]] = cluster * ROWS * WIDTH + lane
            xyz[cluster, 3, lane] = charges[particle[slot]]
    for kind in range(len(by_kind)):
        for cluster in range(min(len(particle) // WIDTH, by_kind.shape[1])):
            for lane in range(WIDTH):
                other = np.uint64(kinds[cluster * WIDTH + lane])
                by_kind[kind, cluster, 0, lane] = pair_values[0, kind, other]
                by_kind[kind, cluster, 1, lane] = pair_values[1, kind, other]


class PairList:
    """Positions need not be wrapped. `pair_values` (2, kinds, kinds) are float32 that the force kernel looks up."""

    def __init__(
        self,
        kinds: Ints,
        pair_values: Floats,
        box: Box,
        exclusions: Exclusions,
        cutoff: float,
        skin: float,
        charges: Floats | None = None,
    ) -> None:
        count, kind_count = len(kinds), pair_values.shape[1]
        self._kinds, self._pair_values = kinds.astype(np.int64), pair_values
        self._charges = np.zeros(count) if charges is None else charges
        self._cutoff, self._wanted_skin, self._radius = cutoff, skin, 0.0
        self._excluded = exclusions.start, exclusions.partners
        side = (WIDTH * box.volume / count) ** (1 / 3)
        self._columns = np.maximum(np.round(box.widths[:2] / side), 1).astype(np.int64)
        self._slabs = int(2 * WIDTH * box.widths[2] / side) + 1
        clusters = count // WIDTH + int(self._columns.prod())  # at most: each column ends in padding
        self._fractions, self._wrap, self._listed_at = np.zeros((3, count, 3))
        self._places = np.empty(count, np.int64)  # of each particle's x in `xyz`
        self._xyz, self._shifts = aligned_zeros(clusters, ROWS, WIDTH), aligned_zeros(27, ROWS, WIDTH)
        # With one kind, the first cluster's values stand for all.
        self._by_kind = aligned_zeros(kind_count, clusters if kind_count > 1 else 1, ROWS, WIDTH)
        self._team = team = current_team()
        self._entries = [np.empty(32 * count // team.size + 1, np.uint64) for _ in range(team.size)]
        self._sums = [aligned_zeros(clusters, ROWS, WIDTH) for _ in range(team.size)]
        self._scratch = [aligned_zeros(0)] * team.size
        self._listings: list[Listing] = []
        self._box = box
        self.set_box(box)

    def set_box(self, box: Box) -> None:
        """One much like the first. The list is strained with it, so a small change does not outdate the list."""
        strain, self._box, self._narrowest = self._box.inverse @ box.vectors, box, float(box.widths.min())
        self._shifts[:, :3] = (_IMAGES @ box.vectors)[:, :, None]
        if self._listings:
            self._wrap, self._listed_at = self._wrap @ strain, self._listed_at @ strain
            self._radius *= float(np.linalg.norm(strain, -2))

    def each_share(self, positions: Floats, work: Callable[[Listing], float]) -> float:
        """The sum of `work` over the threads' shares. Raises FloatingPointError for positions that are not finite."""
        if not self._listings or self._skin_needed(positions) > self._radius - self._cutoff:
            self._rebuild(positions)
        if len(self._listings) == 1:
            return work(self._listings[0])
        return sum(self._team.map(lambda share: work(self._listings[share])))

    def add_sums(self, forces: Floats) -> None:
        for listing in self._listings:
            _scatter(listing.sums, self._places, forces)

    def _skin_needed(self, positions: Floats) -> float:
        return float(_gather(positions, self._places, self._wrap, self._listed_at, self._xyz))

    def _rebuild(self, positions: Floats) -> None:
        box = self._box
        # The list looks no further than the adjacent periodic images.
        self._radius = min(self._cutoff + self._wanted_skin, 0.99 * self._narrowest)
        if not _wrap(positions, box.inverse, box.vectors, self._fractions, self._wrap) < _MOST_CELLS:
            raise FloatingPointError("particles have left for infinity")
        self._listed_at[:] = positions
        particle, first_cluster = sort_into_clusters(self._fractions, self._columns, self._slabs)
        xyz, by_kind, kinds = self._xyz, self._by_kind, self._kinds[particle]
        _lay_out(particle, kinds, self._charges, self._pair_values, self._places, xyz, by_kind)
        self._skin_needed(positions)
        reach = self._radius / box.widths
        search = xyz, self._fractions, particle, first_cluster, self._columns, self._shifts, self._radius, reach

        def listing(share: int) -> Listing:
            while True:
                entries = self._entries[share]
                start, most = list_pairs(*search, self._excluded, entries, share, self._team.size)
                if most >= 0:
                    break
                self._entries[share] = np.empty(2 * len(entries), np.uint64)
            if len(self._scratch[share]) < int(SCRATCH) * most:
                self._scratch[share] = aligned_zeros(2 * int(SCRATCH) * most)
            words = entries.view(np.uint32), entries.view(np.uint16)
            return Listing(xyz, kinds, start, *words, self._shifts, by_kind, self._sums[share], self._scratch[share])

        self._listings = self._team.map(listing)
