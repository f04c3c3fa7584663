"""Running an atomistic System, with tabulated corrections on top of its own forces."""

from dataclasses import replace

import numpy as np
import openmm

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.sampling import barostat, platforms
from ibi.sampling.atom_forces.corrections import CorrectionForces, correction_force
from ibi.sampling.atom_forces.nonbonded import NonbondedForces
from ibi.sampling.atom_forces.terms import SystemTerms, terms_of
from ibi.sampling.atom_forces.whole import forces_of, trusted_terms
from ibi.sampling.engine import Request, check_runnable
from ibi.sampling.kernel_motion import KernelMotion, Rigidity, SoftForces
from ibi.sampling.motion import Motion, SumOfForces
from ibi.sampling.openmm_motion import OpenMMMotion
from ibi.sampling.stepper import Stepper
from ibi.system.particles import HYDROGEN_MASS_LIMIT, AtomisticModel, Configuration

_HEAVY_HYDROGEN = 3.0  # in Da; heavier ones would leave a methyl carbon too light
_LIGHTEST_DONOR = 7.5  # in Da: it must stay heavier than the hydrogen it gives mass to
# In K, stage by stage: enough that ions pass each other, and too little to turn an amide or an ester.
_HEATINGS = (200, 200, 200, 100, 0)
_HOT_TIMESTEP, _ANNEALING_FRICTION = 0.003, 5.0


def _masses(request: Request, terms: SystemTerms) -> Floats:
    """Structure does not depend on masses, and heavier hydrogens librate slowly enough for a step of 4 fs."""
    masses = terms.masses.tolist()
    for pair in terms.constraints.tolist() if request.dynamics.thermostat else ():
        light, heavy = sorted(pair, key=masses.__getitem__)
        if masses[light] < HYDROGEN_MASS_LIMIT and masses[heavy] > _LIGHTEST_DONOR:
            masses[heavy] -= _HEAVY_HYDROGEN - masses[light]
            masses[light] = _HEAVY_HYDROGEN
    return np.array(masses)


def _on_cpu(
    request: Request, model: AtomisticModel, terms: SystemTerms, box: Box, timestep: float, random: np.random.Generator
) -> Motion:
    parts = list(forces_of(terms, box).parts)
    if request.tables:
        parts.append(CorrectionForces(model, request.tables, box))
    soft = None
    if request.nonbonded_interval > 1:
        nonbonded = [part for part in parts if isinstance(part, NonbondedForces | CorrectionForces)]
        parts = [part for part in parts if part not in nonbonded]
        soft = SoftForces(SumOfForces(nonbonded), request.nonbonded_interval)
    rigidity = Rigidity(terms.constraints, terms.lengths, terms.sites)
    return KernelMotion(SumOfForces(parts), _masses(request, terms), rigidity, box, timestep, random, soft)


def _on_gpu(
    request: Request, model: AtomisticModel, platform: str, timestep: float, random: np.random.Generator
) -> Motion:
    system = openmm.XmlSerializer.deserialize(model.system)
    for particle, mass in enumerate(_masses(request, terms_of(model.system)).tolist()):
        system.setParticleMass(particle, mass)
    if request.tables:
        system.addForce(correction_force(system, model, request.tables))
    return OpenMMMotion(system, model, platform, timestep, request.is_npt, random)


def _relaxed(request: Request, model: AtomisticModel, timestep: float, random: np.random.Generator) -> Configuration:
    assert model.positions is not None
    annealing = request.dynamics.annealing
    timestep = min(timestep, _HOT_TIMESTEP) if annealing else timestep
    request = replace(request, model=replace(model, barostat=None))  # or a hot box would boil
    motion = _on_cpu(request, model, terms_of(model.system), model.box, timestep, random)
    stepper = Stepper(request, motion, Configuration(model.positions, model.box.vectors), random)
    stepper.relax()
    for heating in _HEATINGS if annealing else ():
        steps = round(annealing / len(_HEATINGS) / timestep)
        stepper.advance(steps, friction=_ANNEALING_FRICTION, temperature=model.temperature + heating)
    return stepper.configuration()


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
        start = start or _relaxed(request, model, timestep, random)
        if platform == "cpu":
            box = Box(start.box)
            terms = trusted_terms(model.system, start.positions, box)
            motion = _on_cpu(request, model, terms, box, timestep, random)
            self.notes = (terms.note,) if terms.note != terms_of(model.system).note else ()
        else:
            motion = _on_gpu(request, model, platform, timestep, random)
        self._measures_pressure = request.pressure
        super().__init__(request, motion, start, random)

    def complete(self, positions: Floats, pressure: float, energy: float) -> tuple[float, float]:
        if self._measures_pressure:
            return barostat.pressure_and_energy(self.motion, self.model)
        return 0.0, self.motion.energy()
