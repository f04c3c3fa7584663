"""Changing a box by moving the centres of its molecules: as a Monte Carlo move, and to measure a pressure."""

from abc import ABC, abstractmethod

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.sampling.engine import HeldTension
from ibi.sampling.motion import Motion
from ibi.system.molecules import Molecules
from ibi.system.particles import Model

INTERVAL = 20  # steps between moves; one costs about two
SETTLING_STEPS = 150 * INTERVAL  # in which a liquid finds its volume, or a model that is none leaves it
_FIRST_SIZE = 0.01  # in ln V
# While the box settles, the size of a move is steered to this share of acceptances.
_WANTED_SHARE, _STEERING, _STEERED_MOVES = 0.4, 0.1, 100
_EVENLY = np.full(3, 1 / 3)
_STRAIN = 2e-3  # in ln V, for a pressure: the round-off of float32 and the curvature then each cost under a bar


def _strained(positions: Floats, box: Box, molecules: Molecules, strain: Floats) -> tuple[Floats, Box]:
    """With the logarithm of each side greater by its `strain`."""
    factor = np.exp(strain)
    return positions + (factor - 1) * molecules.centres(positions)[molecules.of_particle], Box(box.vectors * factor)


def pressure_and_energy(motion: Motion, model: Model) -> tuple[float, float]:
    """The molecules' ρkT − ∂U/∂V, and U itself, from the energies of a slightly larger and a slightly smaller box."""
    positions, box, energies = motion.positions(), motion.box, []
    for change in (_STRAIN, -_STRAIN):
        motion.place(*_strained(positions, box, model.molecules, change * _EVENLY))
        energies.append(motion.energy())
    motion.place(positions, box)
    slope = (energies[0] - energies[1]) / (2 * _STRAIN)
    return (len(model.molecules.species) * model.kt - slope) / box.volume, float(np.mean(energies))


class BoxMoves(ABC):
    """Monte Carlo moves of a box's size."""

    strain: Floats  # of each axis, for a change of 1

    def __init__(self, model: Model, random: np.random.Generator) -> None:
        self._molecules, self._kt, self._random = model.molecules, model.kt, random
        self._size, self._made = _FIRST_SIZE, 0

    @abstractmethod
    def _work(self, box: Box, change: float) -> float:
        """What a move from this box costs, beside its change of energy."""

    def attempt(self, motion: Motion) -> None:
        positions, box, before = motion.positions(), motion.box, motion.energy()
        change = self._size * self._random.uniform(-1, 1)
        motion.place(*_strained(positions, box, self._molecules, change * self.strain))
        work = motion.energy() - before + self._work(box, change)
        accepted = np.log(self._random.random()) < -work / self._kt
        if not accepted:
            motion.place(positions, box)
        self._made += 1
        self._size *= np.exp(_STEERING * (accepted - _WANTED_SHARE) * (self._made <= _STEERED_MOVES))


class VolumeMoves(BoxMoves):
    """In ln V, accepted with exp(−(ΔU + P·ΔV)/kT + (N + 1)·Δln V)."""

    strain = _EVENLY

    def __init__(self, model: Model, pressure: float, random: np.random.Generator) -> None:
        super().__init__(model, random)
        self._pressure = pressure

    def _work(self, box: Box, change: float) -> float:
        entropy = (len(self._molecules.species) + 1) * change
        return float(self._pressure * box.volume * np.expm1(change) - self._kt * entropy)


class AreaMoves(BoxMoves):
    """In ln A at constant volume, accepted with exp(−(ΔU − γ·ΔA)/kT + Δln A)."""

    def __init__(self, model: Model, held: HeldTension, random: np.random.Generator) -> None:
        super().__init__(model, random)
        self._held, self.strain = held, np.where(np.arange(3) == held.normal, -1.0, 0.5)

    def _work(self, box: Box, change: float) -> float:
        area = box.area(self._held.normal)
        return float(-self._held.tension * area * np.expm1(change) - self._kt * change)
