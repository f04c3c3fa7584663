"""Identity swaps, which mix a liquid of several types without waiting for diffusion.

Two free beads of different types and equal charge may exchange places (Grigera and Parisi, Phys. Rev. E 63, 045102,
2001). Each keeps its own velocity.
"""

import itertools

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.kernels.identity_swaps import swap_identities
from ibi.sampling.engine import Request, Swapped
from ibi.system.particles import BeadModel

_STRIDES_BETWEEN_SWEEPS = 4  # a sweep uses up the gaps that a larger bead fits into, and new ones take time to open
_MOST_MEMBERS = 800  # in a sweep; each looks at every bead
_TAKEN, _TRIES = 100, (400, 30_000)  # that a sweep aims at, and its fewest and most tries
_POINTS = 4096  # in a table: linear interpolation is then good to 10⁻³ kT on a wall


class IdentitySwaps:
    def __init__(self, request: Request, model: BeadModel, random: np.random.Generator) -> None:
        free = [layout[:, 0] for layout in model.molecules.layouts if layout.shape[1] == 1]
        self._species, self._partners = free, list[tuple[int, int]]()
        for (first, a), (second, b) in itertools.combinations(enumerate(beads[0] for beads in free), 2):
            if model.charges[a] == model.charges[b] and model.kinds[a] != model.kinds[b]:
                self._partners.append((first, second))
        self._model, self._random = model, random
        self._calls = self._tried = self._taken = 0
        if self:
            acting = {name: pair for name, pair in model.pairs.items() if name in request.tables}
            r = np.linspace(0, max(request.tables[name].x[-1] for name in acting), _POINTS)
            self._energies, self._step = np.zeros((*[len(model.bead_types)] * 2, _POINTS)), r[1]
            for name, pair in acting.items():
                a, b = model.pair_kinds(pair)
                self._energies[a, b] = self._energies[b, a] = request.tables[name].energy(r) / model.kt

    def __bool__(self) -> bool:
        return bool(self._partners)

    def sweep(self, positions: Floats, earlier: Floats) -> Swapped | None:
        self._calls += 1
        if self._calls % _STRIDES_BETWEEN_SWEEPS != 1:
            return None
        model, (members, tries) = self._model, self._draw()
        order = np.r_[members, np.setdiff1d(np.arange(len(positions)), members, assume_unique=True)]
        fractions = np.ascontiguousarray((positions[order] @ model.box.inverse % 1).T, np.float32)
        system = fractions, (model.box.vectors / self._step).astype(np.float32), model.kinds[order], self._energies
        sites = np.arange(len(members))
        taken = swap_identities(system, tries, self._random.exponential(size=len(tries)), sites)
        self._tried, self._taken = self._tried + len(tries), self._taken + taken
        if not taken:
            return None
        places = np.arange(len(positions))
        places[members] = members[sites]
        return Swapped(positions[places], earlier[places], None)

    def _draw(self) -> tuple[Ints, Ints]:
        """The beads that take part, and the pairs to try among them. Neither depends on where the beads are."""
        share = _MOST_MEMBERS / sum(map(len, self._species))
        fewest = _MOST_MEMBERS // (2 * len(self._species))  # so that a rare species takes part whole
        chosen = [
            self._random.permutation(beads)[: max(round(share * len(beads)), fewest, 1)] for beads in self._species
        ]
        first = np.cumsum([0, *map(len, chosen)])
        count = int(np.clip(_TAKEN * self._tried / (self._taken + 1), *_TRIES)) // len(self._partners) + 1
        tries = [
            np.column_stack([self._random.integers(first[k], first[k + 1], count) for k in pair])
            for pair in self._partners
        ]
        return np.concatenate(chosen), np.vstack(tries)
