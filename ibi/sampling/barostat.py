"""Monte Carlo moves of the volume, for forces that come from a callback.

OpenMM's own barostat cannot tell a callback when it needs the energy, which costs as much again as the forces.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.system.particles import Model

INTERVAL = 20  # steps between moves; one costs about five
SETTLING_STEPS = 150 * INTERVAL  # in which a liquid finds its volume, or a model that is none leaves it
_FIRST_SIZE = 0.01  # in ln V
# While the box settles, the size of a move is steered to this share of acceptances.
_WANTED_SHARE, _STEERING, _STEERED_MOVES = 0.4, 0.1, 100


class VolumeMoves:
    def __init__(self, model: Model, pressure: float, random: np.random.Generator) -> None:
        self._molecules, self._kt, self._pressure, self._random = model.molecules, model.kt, pressure, random
        self._size, self._made = _FIRST_SIZE, 0

    def attempt(self, context: Any, positions: Floats, box: Box, energy: Callable[[Box], float]) -> Box:
        """Scale the molecules' centres, and accept with exp(−(ΔU + P·ΔV)/kT + (N + 1)·Δln V). Returns the box.

        `energy` is that of the context as it stands, which has the given box.
        """
        change, molecules = self._size * self._random.uniform(-1, 1), self._molecules
        factor, before = np.exp(change / 3), energy(box)
        trial = Box(box.vectors * factor)
        _place(context, positions + (factor - 1) * molecules.centres(positions)[molecules.of_particle], trial)
        work = energy(trial) - before + self._pressure * (trial.volume - box.volume)
        accepted = np.log(self._random.random()) < (len(molecules.species) + 1) * change - work / self._kt
        if not accepted:
            _place(context, positions, box)
        self._made += 1
        self._size *= np.exp(_STEERING * (accepted - _WANTED_SHARE) * (self._made <= _STEERED_MOVES))
        return trial if accepted else box


def _place(context: Any, positions: Floats, box: Box) -> None:
    context.setPeriodicBoxVectors(*box.vectors.tolist())
    context.setPositions(positions)
