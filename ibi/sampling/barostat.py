"""Changing a box's volume by moving the centres of its molecules: as a Monte Carlo move, and to measure a pressure."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.sampling.motion import Motion
from ibi.system.molecules import Molecules
from ibi.system.particles import Model

INTERVAL = 20  # steps between moves; one costs about two
SETTLING_STEPS = 150 * INTERVAL  # in which a liquid finds its volume, or a model that is none leaves it
_FIRST_SIZE = 0.01  # in ln V
# While the box settles, the size of a move is steered to this share of acceptances.
_WANTED_SHARE, _STEERING, _STEERED_MOVES = 0.4, 0.1, 100
_STRAIN = 2e-3  # in ln V, for a pressure: the round-off of float32 and the curvature then each cost under a bar


def _scaled(positions: Floats, box: Box, molecules: Molecules, change: float) -> tuple[Floats, Box]:
    """With ln V greater by `change`."""
    factor = np.exp(change / 3)
    return positions + (factor - 1) * molecules.centres(positions)[molecules.of_particle], Box(box.vectors * factor)


def pressure_and_energy(motion: Motion, model: Model) -> tuple[float, float]:
    """The molecules' ρkT − ∂U/∂V, and U itself, from the energies of a slightly larger and a slightly smaller box."""
    positions, box, energies = motion.positions(), motion.box, []
    for change in (_STRAIN, -_STRAIN):
        motion.place(*_scaled(positions, box, model.molecules, change))
        energies.append(motion.energy())
    motion.place(positions, box)
    slope = (energies[0] - energies[1]) / (2 * _STRAIN)
    return (len(model.molecules.species) * model.kt - slope) / box.volume, float(np.mean(energies))


class VolumeMoves:
    def __init__(self, model: Model, pressure: float, random: np.random.Generator) -> None:
        self._molecules, self._kt, self._pressure, self._random = model.molecules, model.kt, pressure, random
        self._size, self._made = _FIRST_SIZE, 0

    def attempt(self, motion: Motion) -> None:
        """Accept with exp(−(ΔU + P·ΔV)/kT + (N + 1)·Δln V)."""
        positions, box, before = motion.positions(), motion.box, motion.energy()
        change = self._size * self._random.uniform(-1, 1)
        motion.place(*_scaled(positions, box, self._molecules, change))
        work = motion.energy() - before + self._pressure * (motion.box.volume - box.volume)
        accepted = np.log(self._random.random()) < (len(self._molecules.species) + 1) * change - work / self._kt
        if not accepted:
            motion.place(positions, box)
        self._made += 1
        self._size *= np.exp(_STEERING * (accepted - _WANTED_SHARE) * (self._made <= _STEERED_MOVES))
