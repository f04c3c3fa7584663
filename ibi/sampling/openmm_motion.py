"""Langevin dynamics by OpenMM, on a GPU."""

from typing import Any

import numpy as np
import openmm

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.units import BAR_PER_INTERNAL
from ibi.sampling import platforms
from ibi.sampling.motion import BlowUp
from ibi.system.particles import Model

_BAROSTAT_INTERVAL = 25  # steps, OpenMM's default


def _draw_seed(random: np.random.Generator) -> int:
    return int(random.integers(1, 2**31 - 1))  # OpenMM takes 0 to mean the clock


class OpenMMMotion:
    def __init__(
        self, system: Any, model: Model, platform: str, timestep: float, npt: bool, random: np.random.Generator
    ) -> None:
        self.masses = np.array([system.getParticleMass(i)._value for i in range(system.getNumParticles())])
        self.constraint_count, self.box, self._npt = system.getNumConstraints(), model.box, npt
        if npt:
            pressure = (model.barostat or 0.0) * BAR_PER_INTERNAL
            barostat = openmm.MonteCarloBarostat(pressure, model.temperature, _BAROSTAT_INTERVAL)
            barostat.setRandomNumberSeed(_draw_seed(random))
            system.addForce(barostat)
        self._integrator = openmm.LangevinMiddleIntegrator(model.temperature, 0.0, timestep)
        self._integrator.setRandomNumberSeed(_draw_seed(random))
        device = openmm.Platform.getPlatform(platforms.GPU_PLATFORMS[platform]), platforms.device_properties(platform)
        try:
            with platforms.chatter_to_stderr(platform):
                self._context = openmm.Context(system, self._integrator, *device)
        except openmm.OpenMMException as error:
            raise InputError(str(error)) from None

    def place(self, positions: Floats, box: Box) -> None:
        self.box = box
        self._context.setPeriodicBoxVectors(*box.vectors.tolist())
        self._context.setPositions(positions)

    def positions(self) -> Floats:
        return np.array(self._context.getState(positions=True).getPositions(asNumpy=True)._value)

    def velocities(self) -> Floats:
        return np.array(self._context.getState(velocities=True).getVelocities(asNumpy=True)._value)

    def set_velocities(self, velocities: Floats) -> None:
        self._context.setVelocities(velocities)
        self._context.applyVelocityConstraints(1e-5)

    def set_thermostat(self, temperature: float, friction: float) -> None:
        self._integrator.setTemperature(temperature)
        self._integrator.setFriction(friction)

    def step(self, steps: int) -> None:
        try:
            self._integrator.step(steps)
        except openmm.OpenMMException as error:
            if "nan" in str(error).lower():
                raise BlowUp("coordinates became NaN") from error
            raise InputError(str(error)) from None
        if self._npt:
            self.box = Box(np.array(self._context.getState().getPeriodicBoxVectors(asNumpy=True)._value))

    def energy(self, groups: set[int] | int = -1) -> float:
        return float(self._context.getState(energy=True, groups=groups).getPotentialEnergy()._value)

    def forces(self) -> Floats:
        return np.array(self._context.getState(forces=True).getForces(asNumpy=True)._value)
