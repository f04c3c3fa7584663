"""One box, advanced by Langevin dynamics."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.units import BOLTZMANN
from ibi.sampling import barostat
from ibi.sampling.engine import Request, Swapped
from ibi.sampling.kernel_motion import KernelMotion
from ibi.sampling.motion import BlowUp, Motion, thermal_speeds
from ibi.system.particles import Configuration

_RELAXATION_ROUNDS, _RELAXATION_STEPS = 10, 10
_ENERGY_READINGS, _STEPS_BETWEEN_READINGS = 50, 10  # a few of the thermostat's relaxation times


class Stepper:
    """What bead and atomistic simulations share."""

    notes: tuple[str, ...] = ()

    def __init__(self, request: Request, motion: Motion, start: Configuration, random: np.random.Generator) -> None:
        self.model, self.motion, self._random = request.model, motion, random
        self._temperature, self._friction = self.model.temperature, request.dynamics.friction
        self._box_moves: barostat.BoxMoves | None = None
        self._steps_to_move = 0
        if request.is_npt and isinstance(motion, KernelMotion):  # OpenMM and LAMMPS have their own
            self._box_moves = barostat.VolumeMoves(self.model, self.model.barostat or 0.0, random)
        if request.held_tension:
            self._box_moves = barostat.AreaMoves(self.model, request.held_tension, random)
        is_same_box = np.array_equal(start.box, motion.box.vectors)
        motion.place(start.positions, motion.box if is_same_box else Box(start.box))
        motion.set_thermostat(self._temperature, self._friction)
        self._draw_velocities()

    @property
    def box(self) -> Box:
        return self.motion.box

    def relax(self) -> None:
        """Undo the overlaps of a new box."""
        assert isinstance(self.motion, KernelMotion), "their forces would overflow a GPU's fixed point"
        self.motion.settle(self.model.temperature)
        for _ in range(_RELAXATION_ROUNDS):  # fresh velocities carry off what strain is left
            self._draw_velocities()
            self.motion.step(_RELAXATION_STEPS)
        self._draw_velocities()

    def renumber(self, swapped: Swapped) -> None:
        self.motion.place(swapped.positions, self.box)
        if swapped.origins is not None:
            self.motion.set_velocities(self.motion.velocities()[swapped.origins])

    def reheat(self, temperature: float) -> None:
        self.advance(0, temperature=temperature)
        self._draw_velocities()

    def _draw_velocities(self) -> None:
        speeds = thermal_speeds(self.motion.masses, BOLTZMANN * self._temperature)
        self.motion.set_velocities(speeds * self._random.standard_normal((len(speeds), 3)))

    def advance(self, steps: int, friction: float | None = None, temperature: float | None = None) -> None:
        if friction is not None or temperature is not None:
            self._friction = self._friction if friction is None else friction
            self._temperature = self._temperature if temperature is None else temperature
            self.motion.set_thermostat(self._temperature, self._friction)
        while self._box_moves and steps > self._steps_to_move:
            self.motion.step(self._steps_to_move)
            steps, self._steps_to_move = steps - self._steps_to_move, barostat.INTERVAL
            self._box_moves.attempt(self.motion)
        self.motion.step(steps)
        self._steps_to_move = max(self._steps_to_move - steps, 0)

    def frame(self) -> Floats:
        """Unwrapped positions, with molecules whole."""
        positions = self.motion.positions()
        if not np.abs(positions).max() < 1e6 * self.box.lengths.max():
            raise BlowUp("particles left for infinity")
        return positions

    def configuration(self) -> Configuration:
        return Configuration(self.frame(), self.box.vectors)

    def _kinetic_energy(self, velocities: Floats) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return float(self.motion.masses @ (velocities**2).sum(axis=1) / 2)

    def heat(self) -> float:
        """Kinetic temperature over the thermostat's."""
        freedom = 3 * np.count_nonzero(self.motion.masses) - self.motion.constraint_count
        return 2 * self._kinetic_energy(self.motion.velocities()) / (freedom * self.model.kt)

    def release_thermostat(self) -> None:
        """Go on at constant energy, without drift, at the mean total energy of the last stretch."""
        energies, masses = [], self.motion.masses
        for _ in range(_ENERGY_READINGS):
            self.advance(_STEPS_BETWEEN_READINGS)
            energies.append(self.motion.energy() + self._kinetic_energy(self.motion.velocities()))
        velocities = self.motion.velocities()
        velocities = (velocities - masses @ velocities / masses.sum()) * (masses > 0)[:, None]
        lacking = (np.mean(energies) - energies[-1]) / self._kinetic_energy(velocities)
        self.motion.set_velocities(velocities * np.sqrt(max(1 + lacking, 0.5)))
        self.advance(0, friction=0.0)

    def complete(self, positions: Floats, pressure: float, energy: float) -> tuple[float, float]:
        """The frame's pressure and energy, given the interactions' parts of them."""
        raise NotImplementedError

    def close(self) -> None:
        """End any program that it has started."""
