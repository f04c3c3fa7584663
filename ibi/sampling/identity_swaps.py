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

_TRIES = 200  # in a sweep; each looks at every bead twice, so together they cost about as much as a step or two
_POINTS = 4096  # in a table: linear interpolation is then good to 10⁻³ kT on a wall


class IdentitySwaps:
    def __init__(self, request: Request, model: BeadModel, random: np.random.Generator) -> None:
        free = [layout[:, 0] for layout in model.molecules.layouts if layout.shape[1] == 1]
        self._partners: list[tuple[Ints, Ints]] = [
            (a, b)
            for a, b in itertools.combinations(free, 2)
            if model.charges[a[0]] == model.charges[b[0]] and model.kinds[a[0]] != model.kinds[b[0]]
        ]
        self._model, self._random = model, random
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
        model, random, tries_per_pair = self._model, self._random, -(-_TRIES // len(self._partners))
        tries = np.vstack(
            [np.column_stack([random.choice(beads, tries_per_pair) for beads in pair]) for pair in self._partners]
        )
        fractions = np.ascontiguousarray((positions @ model.box.inverse % 1).T, np.float32)
        system = fractions, model.box.vectors.astype(np.float32), model.kinds, self._energies, self._step
        places = np.arange(len(positions))
        if not swap_identities(system, tries, random.exponential(size=len(tries)), places):
            return None
        return Swapped(positions[places], earlier[places], None)
