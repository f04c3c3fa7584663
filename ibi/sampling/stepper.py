"""One OpenMM context, advanced by Langevin dynamics."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import openmm
from openmm import unit

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.units import BAR_PER_INTERNAL, BOLTZMANN
from ibi.sampling import barostat, platforms
from ibi.sampling.engine import Request, Swapped
from ibi.sampling.kernel_forces import KernelForces, read_positions
from ibi.sampling.langevin import Langevin
from ibi.sampling.native_forces import COULOMB_GROUP, bare_system, native_system
from ibi.sampling.packing import random_positions
from ibi.system.particles import BeadModel, Configuration, Model

# A skin s adds 3·s/cutoff to every step, and lasts s/move steps. A new list costs about three steps, so the sum is
# least near s² = move·cutoff.
_SKIN_BALANCE = 1.3
_FASTEST = 6  # twice the speed of the fastest bead, in thermal speeds: two may approach each other
_BAROSTAT_INTERVAL = 25  # steps, OpenMM's default
_NARROWEST = 1.2  # in cutoffs: the width of a box below which the kernels would miss pairs
_MINIMISER_STEPS = 60  # enough to undo overlaps; dynamics does the rest
_RELAXATION_ROUNDS, _RELAXATION_STEPS = 10, 10
_ENERGY_READINGS, _STEPS_BETWEEN_READINGS = 50, 10  # a few of the thermostat's relaxation times


class BlowUp(Exception):
    """The integration became unstable."""


def draw_seed(random: np.random.Generator) -> int:
    return int(random.integers(1, 2**31 - 1))  # OpenMM takes 0 to mean the clock


def add_barostat(system: Any, model: Model, moves: bool, random: np.random.Generator) -> Any:
    """OpenMM's own. Without `moves` it only measures."""
    force = openmm.MonteCarloBarostat(
        (model.barostat or 0.0) * BAR_PER_INTERNAL, model.temperature, _BAROSTAT_INTERVAL * moves
    )
    force.setRandomNumberSeed(draw_seed(random))
    system.addForce(force)
    return force


class Stepper:
    """What bead and atomistic simulations share."""

    callbacks: tuple[Any, ...] = ()  # on the CPU path
    _npt = False
    _volume_moves: barostat.VolumeMoves | None = None  # where OpenMM's own barostat cannot be used
    _steps_to_move = 0

    def __init__(
        self, request: Request, system: Any, platform: str, timestep: float, random: np.random.Generator
    ) -> None:
        self.model, self.box, self._random = request.model, request.model.box, random
        self._langevin, self.context = self._new_context(system, platform, request.dynamics.friction, timestep)
        self._masses = np.array(
            [system.getParticleMass(i).value_in_unit(unit.dalton) for i in range(system.getNumParticles())]
        )
        self._freedom = 3 * np.count_nonzero(self._masses) - system.getNumConstraints()

    def _new_context(self, system: Any, platform: str, friction: float, timestep: float) -> tuple[Langevin, Any]:
        seed = draw_seed(self._random)
        langevin = Langevin(self.model.temperature, friction, timestep, seed, intermittent=platform == "Reference")
        if platform in platforms.GPU_PLATFORMS:
            name, properties = platforms.GPU_PLATFORMS[platform], platforms.device_properties(platform)
        else:
            name, properties = (
                platform,
                {"Threads": "1", "DeterministicForces": "true"} if platform == "CPU" else {},
            )
        with platforms.chatter_to_stderr(platform):
            return langevin, openmm.Context(system, langevin.integrator, openmm.Platform.getPlatform(name), properties)

    def place(self, start: Configuration, relax: bool) -> None:
        self.box = Box(start.box)
        self.context.setPeriodicBoxVectors(*start.box.tolist())
        self.context.setPositions(start.positions)
        if relax:
            self._minimise()
            for _ in range(_RELAXATION_ROUNDS):  # fresh velocities carry off what strain the minimiser left
                self._draw_velocities()
                self.advance(_RELAXATION_STEPS)
        self._draw_velocities()

    def renumber(self, swapped: Swapped) -> None:
        if swapped.origins is not None:
            self.context.setVelocities(self._velocities()[swapped.origins])
        self.context.setPositions(swapped.positions)

    def _draw_velocities(self) -> None:
        self.context.setVelocitiesToTemperature(self.model.temperature, draw_seed(self._random))

    def _minimise(self) -> None:
        with self._energies():
            openmm.LocalEnergyMinimizer.minimize(self.context, 1e-3, _MINIMISER_STEPS)

    @contextmanager
    def _energies(self) -> Iterator[None]:
        for callback in self.callbacks:
            callback.with_energy = True
        yield
        for callback in self.callbacks:
            callback.with_energy = False

    def advance(self, steps: int, friction: float | None = None, temperature: float | None = None) -> None:
        if temperature is not None:
            self._langevin.set_temperature(temperature)
        if friction is not None:
            self._langevin.set_friction(friction)
        while self._volume_moves and steps > self._steps_to_move:
            self._step(self._steps_to_move)
            steps, self._steps_to_move = steps - self._steps_to_move, barostat.INTERVAL
            self._use(self._volume_moves.attempt(self.context, self.frame(), self.box, self._energy_in))
        self._step(steps)
        self._steps_to_move = max(self._steps_to_move - steps, 0)

    def _use(self, box: Box) -> None:
        if box is not self.box:
            self.box = box
            self.callbacks[0].set_box(box)

    def _energy_in(self, box: Box) -> float:
        self._use(box)
        with self._energies():
            return float(self.context.getState(energy=True).getPotentialEnergy()._value)

    def _step(self, steps: int) -> None:
        try:
            self._langevin.step(steps)
        except openmm.OpenMMException as error:
            if "nan" not in str(error).lower():
                raise
            raise BlowUp("coordinates became NaN") from error

    def frame(self) -> Floats:
        """Unwrapped positions, with molecules whole."""
        if self._npt and not self._volume_moves:
            self.box = Box(self.context.getState().getPeriodicBoxVectors(asNumpy=True).value_in_unit(unit.nanometer))
        positions = np.empty((len(self._masses), 3))
        read_positions(self.context.getState(positions=True), positions)
        if not np.abs(positions).max() < 1e6 * self.box.lengths.max():
            raise BlowUp("particles left for infinity")
        return positions

    def _velocities(self) -> Floats:
        return (
            self.context.getState(velocities=True)
            .getVelocities(asNumpy=True)
            .value_in_unit(unit.nanometer / unit.picosecond)
        )

    def heat(self) -> float:
        """Kinetic temperature over the thermostat's."""
        with np.errstate(over="ignore", invalid="ignore"):
            twice_kinetic = self._masses @ (self._velocities() ** 2).sum(axis=1)
        return float(twice_kinetic / (self._freedom * BOLTZMANN * self.model.temperature))

    def release_thermostat(self) -> None:
        """Go on at constant energy, without drift, at the mean total energy of the last stretch."""
        energies = []
        for _ in range(_ENERGY_READINGS):
            self.advance(_STEPS_BETWEEN_READINGS)
            energies.append(self._total_energy())
        velocities = self._velocities()
        velocities = velocities - self._masses @ velocities / self._masses.sum()
        kinetic = self._masses @ (velocities**2).sum(axis=1) / 2
        self.context.setVelocities(velocities * np.sqrt(max(1 + (np.mean(energies) - energies[-1]) / kinetic, 0.5)))
        self._langevin.set_friction(0.0)

    def _total_energy(self) -> float:
        with self._energies():
            state = self.context.getState(energy=True)
        return float((state.getPotentialEnergy() + state.getKineticEnergy()).value_in_unit(unit.kilojoule_per_mole))

    def complete(self, positions: Floats, pressure: float, energy: float) -> tuple[float, float]:
        """The frame's pressure and energy, given the interactions' parts of them."""
        raise NotImplementedError


class BeadStepper(Stepper):
    kernel: KernelForces | None = None

    def __init__(
        self,
        request: Request,
        model: BeadModel,
        start: Configuration | None,
        timestep: float,
        random: np.random.Generator,
    ) -> None:
        platform = platforms.resolve(request.dynamics.platform)
        self._charged, self._ideal = model.has_coulomb, model.ideal_pressure
        if start is None and platform != "cpu":  # OpenMM's minimiser crashes on some OpenCL drivers
            first = replace(request, dynamics=replace(request.dynamics, platform="cpu"))
            start = Configuration(BeadStepper(first, model, None, timestep, random).frame(), model.box.vectors)
        npt, on_cpu = model.is_npt and request.dynamics.thermostat, platform == "cpu"
        self._cutoff = cutoff = max(
            (function.x[-1] for name, function in request.functions.items() if name in model.pairs), default=0.0
        )
        if on_cpu:
            hottest = max(model.temperature, request.dynamics.melt_temperature)
            move = _FASTEST * np.sqrt(BOLTZMANN * hottest / model.masses.min()) * timestep
            self.kernel = KernelForces(model, request.functions, np.sqrt(_SKIN_BALANCE * move * max(cutoff, move)))
            system, self.callbacks = bare_system(model), (self.kernel,)
            system.addForce(openmm.PythonForce(self.kernel))
            platform = "Reference"  # it has the cheapest callback
        else:
            system = native_system(model, request.functions)
            if npt:
                add_barostat(system, model, True, random)
        super().__init__(request, system, platform, timestep, random)
        if start is None:
            given = model.positions
            positions = random_positions(model, request.tables, random) if given is None else given
            self.place(Configuration(positions, model.box.vectors), relax=True)
        else:
            if self.kernel and not np.array_equal(start.box, model.box.vectors):
                self.kernel.set_box(Box(start.box))
            self.place(start, relax=False)
        self._npt = npt
        if npt and on_cpu:
            self._volume_moves = barostat.VolumeMoves(model, model.barostat or 0.0, random)

    def _use(self, box: Box) -> None:
        if box.widths.min() < _NARROWEST * self._cutoff:
            raise InputError("at constant pressure the box collapsed to about one cutoff. Check the pressure.")
        super()._use(box)

    def frame(self) -> Floats:
        if self.kernel and self.kernel.diverged:
            raise BlowUp("particles left for infinity")
        return super().frame()

    def complete(self, positions: Floats, pressure: float, energy: float) -> tuple[float, float]:
        if self.model.is_npt:  # pair counts are scaled to one volume, and so do not sum to the energy
            with self._energies():
                return 0.0, float(self.context.getState(energy=True).getPotentialEnergy()._value)
        coulomb = 0.0  # its virial equals its energy
        if self.kernel and self.kernel.coulomb:
            coulomb = self.kernel.coulomb(positions, np.zeros_like(positions), True)
        elif self._charged:
            state = self.context.getState(energy=True, groups={COULOMB_GROUP})
            coulomb = state.getPotentialEnergy().value_in_unit(unit.kilojoule_per_mole)
        return self._ideal + pressure + coulomb / (3 * self.box.volume), energy + coulomb
