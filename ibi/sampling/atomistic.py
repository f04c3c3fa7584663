"""Running an atomistic System, with tabulated corrections on top of its own forces."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import openmm
from openmm import unit

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.statistics import rms
from ibi.core.units import BAR_PER_INTERNAL
from ibi.kernels.pair_forces import PairForces
from ibi.protocols.table import Table
from ibi.sampling import barostat, platforms
from ibi.sampling.engine import Request, check_runnable
from ibi.sampling.kernel_forces import read_positions
from ibi.sampling.nonbonded_kernel import with_nonbonded_kernel
from ibi.sampling.openmm_tables import pair_force
from ibi.sampling.stepper import Stepper, add_barostat
from ibi.system.particles import HYDROGEN_MASS_LIMIT, AtomisticModel, Configuration

_HEAVY_HYDROGEN = 3.0  # in Da; heavier ones would leave a methyl carbon too light
_LIGHTEST_DONOR = 7.5  # in Da: it must stay heavier than the hydrogen it gives mass to
_SKIN = 0.1  # in nm
_AGREEMENT = 3e-3  # of the RMS force; PME's own error is about 5·10⁻⁴


def correction_force(system: Any, model: AtomisticModel, tables: Mapping[str, Table]) -> Any:
    """The corrections as an OpenMM force that acts between molecules only."""
    # OpenMM wants the same exclusions in every nonbonded force.
    excluded: list[list[int]] = []
    for other in system.getForces():
        if isinstance(other, openmm.NonbondedForce):
            excluded = [other.getExceptionParameters(k)[:2] for k in range(other.getNumExceptions())]
        elif isinstance(other, openmm.CustomNonbondedForce):
            excluded = [other.getExclusionParticles(k) for k in range(other.getNumExclusions())]
    force = pair_force(model, {name: (t.x, t.u) for name, t in tables.items()}, np.array(excluded), True)
    for name in tables:
        force.addInteractionGroup(*(members.tolist() for members in model.pairs[name].members))
    return force


class KernelCorrection:
    """The corrections through the numba kernel, on the corrected atoms alone."""

    def __init__(self, model: AtomisticModel, tables: Mapping[str, Table]) -> None:
        pairs = [model.pairs[name] for name in tables]
        kind = np.full(len(model.masses), -1)
        for members in (members for pair in pairs for members in pair.members):
            kind[members] = kind[members[0]] if kind[members[0]] >= 0 else kind.max() + 1
        self.atoms: Ints = np.flatnonzero(kind >= 0)
        self.with_energy = False
        molecule = model.molecules.of_particle[self.atoms]
        order = np.argsort(molecule, kind="stable")
        links = np.column_stack([order[:-1], order[1:]])[np.diff(molecule[order]) == 0]
        self._arguments = (
            {(int(kind[t.members[0][0]]), int(kind[t.members[1][0]])): tables[t.name] for t in pairs},
            kind[self.atoms],
        )
        self._exclusions = Exclusions.within_bonds(len(self.atoms), links, len(self.atoms))
        self._pairs = PairForces(*self._arguments, model.box, self._exclusions, _SKIN)
        self._positions, self._forces = np.empty((len(self.atoms), 3)), np.zeros((len(self.atoms), 3))

    def __call__(self, state: Any) -> tuple[float, Floats]:
        read_positions(state, self._positions)
        pairs = self._pairs
        if self.with_energy:  # the pressure is measured by trying other volumes
            box = Box(state.getPeriodicBoxVectors(asNumpy=True).value_in_unit(unit.nanometer))
            pairs = PairForces(*self._arguments, box, self._exclusions, 0.0)
        self._forces.fill(0.0)
        try:
            pairs.add_forces(self._positions, self._forces)
        except FloatingPointError:  # the engine sees the same positions, and reports them
            return 0.0, np.zeros_like(self._forces)
        return pairs.energy(self._positions) if self.with_energy else 0.0, self._forces

    def __reduce__(self) -> tuple[Any, ...]:
        return object, ()  # as for KernelForces


def _weigh_down_hydrogens(system: Any, masses: Floats) -> None:
    """Structure does not depend on masses, and slower librations keep a 4 fs step accurate."""
    masses = masses.copy()
    for k in range(system.getNumConstraints()):
        light, heavy = sorted(system.getConstraintParameters(k)[:2], key=lambda i: masses[i])
        if masses[light] < HYDROGEN_MASS_LIMIT and masses[heavy] > _LIGHTEST_DONOR:
            masses[heavy] -= _HEAVY_HYDROGEN - masses[light]
            masses[light] = _HEAVY_HYDROGEN
    for i, mass in enumerate(masses.tolist()):
        system.setParticleMass(i, mass)


def _copy_state(source: Any, destination: Any) -> None:
    state = source.getState(positions=True, velocities=True)
    destination.setPeriodicBoxVectors(*state.getPeriodicBoxVectors(asNumpy=True)._value.tolist())
    destination.setPositions(state.getPositions(asNumpy=True)._value)
    destination.setVelocities(state.getVelocities(asNumpy=True)._value)


class AtomisticStepper(Stepper):
    def __init__(
        self,
        request: Request,
        model: AtomisticModel,
        start: Configuration | None,
        timestep: float,
        random: np.random.Generator,
    ) -> None:
        platform = platforms.resolve(request.dynamics.platform)
        check_runnable(model, request.functions, platform)
        self.callbacks = (KernelCorrection(model, request.tables),) if request.tables and platform == "cpu" else ()
        system = self._system(request, model)
        self._npt = model.is_npt and request.dynamics.thermostat
        self._barostat = add_barostat(system, model, self._npt, random)
        self._measures_pressure = request.pressure and system.usesPeriodicBoundaryConditions()
        super().__init__(request, system, "CPU" if platform == "cpu" else platform, timestep, random)
        assert model.positions is not None
        self.place(start or Configuration(model.positions, model.box.vectors), relax=start is None)
        self._meter = self.context  # OpenMM's own forces always give the energy and the pressure
        if platform == "cpu" and not (self._npt and self.callbacks):
            self.frame()  # the box may have changed already
            self._move_to_kernels(self._system(request, model), request.dynamics.friction, timestep)
        if self._npt and self._meter is not self.context:
            self._volume_moves = barostat.VolumeMoves(model, model.barostat or 0.0, random)

    def _system(self, request: Request, model: AtomisticModel) -> Any:
        system = openmm.XmlSerializer.deserialize(model.system)
        if request.dynamics.thermostat:
            _weigh_down_hydrogens(system, model.masses)
        if self.callbacks:
            force = openmm.PythonForce(self.callbacks[0])
            force.setParticles(self.callbacks[0].atoms.tolist())
            force.setUsesPeriodicBoundaryConditions(True)
            system.addForce(force)
        elif request.tables:
            system.addForce(correction_force(system, model, request.tables))
        return system

    def _move_to_kernels(self, system: Any, friction: float, timestep: float) -> None:
        """Only if they can run this force field, and give OpenMM's forces at the start."""
        if not (kernel := with_nonbonded_kernel(system, self.box)):
            return
        langevin, context = self._new_context(system, "Reference", friction, timestep)
        _copy_state(self.context, context)
        theirs, ours = (
            either.getState(forces=True).getForces(asNumpy=True)._value for either in (self.context, context)
        )
        real = self._masses > 0
        if rms((ours - theirs)[real]) < _AGREEMENT * rms(theirs[real]):
            self._langevin, self.context, self.callbacks = langevin, context, (*self.callbacks, kernel)

    def _minimise(self) -> None:
        self.context.applyConstraints(1e-6)
        if self.context.getPlatform().getName() == "CPU":
            super()._minimise()
            return
        # The forces of overlapping atoms overflow a GPU's fixed point.
        on_the_cpu = self._new_context(self.context.getSystem(), "CPU", 1.0, 1e-3)[1]
        _copy_state(self.context, on_the_cpu)
        on_the_gpu, self.context = self.context, on_the_cpu
        super()._minimise()
        _copy_state(on_the_cpu, on_the_gpu)
        self.context = on_the_gpu

    def complete(self, positions: Floats, pressure: float, energy: float) -> tuple[float, float]:
        if self._meter is not self.context:
            _copy_state(self.context, self._meter)
        with self._energies():
            pressure = 0.0
            if self._measures_pressure:
                pressure = self._barostat.computeCurrentPressure(self._meter).value_in_unit(unit.bar) / BAR_PER_INTERNAL
            return pressure, self._meter.getState(energy=True).getPotentialEnergy().value_in_unit(
                unit.kilojoule_per_mole
            )
