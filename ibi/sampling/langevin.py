"""Langevin dynamics whose thermostat acts only on every few steps, where drawing its random numbers is slow."""

from typing import Any

import openmm

_THERMOSTAT, _PLAIN = 0, 1
_LONGEST_INTERVAL = 10  # steps; the random numbers then cost next to nothing
_MOST_DAMPING = 0.1  # γ·Δt of one kick: velocities must still decay smoothly


class Langevin:
    """One step in n has n times the friction, and the others have none, which makes them leapfrog steps.

    Each kind of step keeps the canonical distribution to the order of the time step, so their mixture does.
    """

    def __init__(self, temperature: float, friction: float, timestep: float, seed: int, intermittent: bool) -> None:
        self._timestep, self._steps_since_kick = timestep, 0
        self._longest = _LONGEST_INTERVAL if intermittent else 1
        self._thermostat = openmm.LangevinMiddleIntegrator(temperature, friction, timestep)
        self._thermostat.setRandomNumberSeed(seed)
        self.integrator: Any = self._thermostat
        if intermittent:
            self.integrator = openmm.CompoundIntegrator()
            self.integrator.addIntegrator(self._thermostat)
            self.integrator.addIntegrator(openmm.VerletIntegrator(timestep))
        self.set_friction(friction)

    def set_friction(self, friction: float) -> None:
        steps = _MOST_DAMPING / (friction * self._timestep) if friction else self._longest
        self._interval = max(int(min(steps, self._longest)), 1)
        self._thermostat.setFriction(friction * self._interval)

    def set_temperature(self, temperature: float) -> None:
        self._thermostat.setTemperature(temperature)

    def step(self, steps: int) -> None:
        if self._interval == 1:
            self.integrator.step(steps)
            return
        while steps:
            if plain := min(steps, max(self._interval - 1 - self._steps_since_kick, 0)):
                self.integrator.setCurrentIntegrator(_PLAIN)
                self.integrator.step(plain)
                self.integrator.setCurrentIntegrator(_THERMOSTAT)  # whose kinetic energy a state then reports
                steps, self._steps_since_kick = steps - plain, self._steps_since_kick + plain
            else:
                self.integrator.step(1)
                steps, self._steps_since_kick = steps - 1, 0
