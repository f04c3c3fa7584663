"""Running a model of beads."""

from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.units import BOLTZMANN
from ibi.sampling import platforms
from ibi.sampling.engine import Request
from ibi.sampling.kernel_forces import KernelForces, pair_range
from ibi.sampling.kernel_motion import KernelMotion, Rigidity, SoftForces
from ibi.sampling.model_forces import ListedPairForces
from ibi.sampling.motion import Motion
from ibi.sampling.packing import random_positions
from ibi.sampling.rigid_groups import RigidGroups
from ibi.sampling.stepper import Stepper
from ibi.system.particles import BeadModel, Configuration
from ibi.system.virtual_sites import for_the_kernels

# A skin s adds 3·s/cutoff to every step, and lasts s/move steps. A new list costs about three steps, so the sum is
# least near s² = move·cutoff.
_SKIN_BALANCE = 1.3
_APPROACH = 3.5  # of a pair that the list must allow for, in thermal speeds


def _skin(request: Request, model: BeadModel, timestep: float) -> float:
    hottest = max(model.temperature, request.dynamics.melt_temperature)
    move = _APPROACH * np.sqrt(BOLTZMANN * hottest / model.masses[model.masses > 0].min()) * timestep
    return float(np.sqrt(_SKIN_BALANCE * move * max(pair_range(model, request.functions), move)))


def _on_cpu(
    request: Request, model: BeadModel, timestep: float, random: np.random.Generator
) -> tuple[KernelMotion, KernelForces]:
    """With the part of the forces that holds the charges."""
    interval = request.nonbonded_interval
    skin = _skin(request, model, interval * timestep)
    rigidity = Rigidity(*model.constraints, for_the_kernels(model.sites))
    if interval == 1:
        forces = KernelForces(model, request.functions, skin)
        return KernelMotion(forces, model.masses, rigidity, model.box, timestep, random), forces
    soft = {name: function for name, function in request.functions.items() if model.is_nonbonded(name)}
    stiff = {name: function for name, function in request.functions.items() if name not in soft}
    bonded, nonbonded = KernelForces(model, stiff, skin, with_charges=False), KernelForces(model, soft, skin)
    impulses = SoftForces(nonbonded, interval)
    return KernelMotion(bonded, model.masses, rigidity, model.box, timestep, random, impulses), nonbonded


class BeadStepper(Stepper):
    def __init__(
        self,
        request: Request,
        model: BeadModel,
        start: Configuration | None,
        timestep: float,
        random: np.random.Generator,
    ) -> None:
        platform = platforms.resolve(request.dynamics.platform)
        if start is None and platform != "cpu":
            first = replace(request, dynamics=replace(request.dynamics, platform="cpu"))
            start = BeadStepper(first, model, None, timestep, random).configuration()
        motion: Motion
        if platform == "cpu":
            motion, forces = _on_cpu(request, model, timestep, random)
            self._coulomb_energy = forces.coulomb_energy
            if reach := request.dynamics.pair_friction_reach:
                from ibi.sampling.pair_thermostat import PairThermostat  # few runs need its kernels

                motion.pair_thermostat = PairThermostat(model, reach, random)
        else:
            from ibi.sampling.native_forces import COULOMB_GROUP, native_system  # a CPU does without OpenMM's import
            from ibi.sampling.openmm_motion import OpenMMMotion

            system = native_system(model, request.functions)
            motion = on_gpu = OpenMMMotion(system, model, platform, timestep, request.is_npt, random)
            self._coulomb_energy = lambda positions: on_gpu.energy({COULOMB_GROUP}) if model.has_coulomb else 0.0
        self._listed = ListedPairForces(model) if "listed pairs" in model.peculiarities else None
        has_groups = model.is_rigid and bool(model.pairs) and request.pressure and not model.is_npt
        self._rigid_groups = RigidGroups(model, request.functions) if has_groups else None
        positions = model.positions
        if start is None and positions is None:
            positions = random_positions(model, request.tables, random)
        super().__init__(request, motion, start or Configuration(np.asarray(positions), model.box.vectors), random)
        if start is None:
            self.relax()

    def complete(self, positions: Floats, pressure: float, energy: float) -> tuple[float, float]:
        if self.model.is_npt:  # pair counts are scaled to one volume, and so do not sum to the energy
            return 0.0, self.motion.energy()
        virial = added = self._coulomb_energy(positions)  # its virial equals its energy
        if self._listed:
            virial, added = virial + self._listed.virial(positions), added + self._listed.energy(positions)
        if self._rigid_groups:
            virial -= self._rigid_groups.inner_virial(positions)
        return self.model.ideal_pressure + pressure + virial / (3 * self.box.volume), energy + added
