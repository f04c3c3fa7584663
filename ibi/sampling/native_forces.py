"""A bead model as an OpenMM System."""

from collections.abc import Mapping
from typing import Any

import openmm

from ibi.protocols.interaction import EnergyFunction, by_kind
from ibi.sampling.model_forces import openmm_forces
from ibi.system.coulomb_range import mesh_range
from ibi.system.particles import BeadModel
from ibi.system.virtual_sites import Site

COULOMB_GROUP = 1
_SPARE_GROUPS = 30  # of the 32 that OpenMM has


def _coulomb_force(model: BeadModel, cutoff: float) -> Any:
    force = openmm.NonbondedForce()
    for charge in model.charges.tolist():
        force.addParticle(charge, 1.0, 0.0)
    for i, j in model.exclusions.unordered_pairs().tolist():
        force.addException(i, j, 0.0, 1.0, 0.0)
    force.setNonbondedMethod(openmm.NonbondedForce.PME)
    force.setCutoffDistance(cutoff)
    force.setUseDispersionCorrection(False)
    force.setForceGroup(COULOMB_GROUP)
    return force


def bare_system(model: BeadModel) -> Any:
    """The beads and their box, without any force."""
    system = openmm.System()
    system.setDefaultPeriodicBoxVectors(*model.box.vectors.tolist())
    for mass in model.masses.tolist():
        system.addParticle(mass)
    for pair, length in zip(*(part.tolist() for part in model.constraints), strict=True):
        system.addConstraint(*pair, length)
    for site in model.sites:
        system.setVirtualSite(site.particle, openmm_site(site))
    return system


def openmm_site(site: Site) -> Any:
    builders, (weights, place) = list(site.builders), site.geometry()
    origin, first, second = weights.T.tolist()
    if site.construction == "3out":
        return openmm.OutOfPlaneSite(*builders, *site.parameters)
    if site.is_in_a_frame or len(builders) > 3:
        return openmm.LocalCoordinatesSite(builders, origin, first, second, openmm.Vec3(*place.tolist()))
    if len(builders) == 1:
        return openmm.TwoParticleAverageSite(builders[0], builders[0], 0.5, 0.5)
    average = openmm.TwoParticleAverageSite if len(builders) == 2 else openmm.ThreeParticleAverageSite
    return average(*builders, *origin)


def native_system(model: BeadModel, functions: Mapping[str, EnergyFunction]) -> Any:
    """With the interactions as OpenMM's own forces: for GPUs, and for files that run without this package."""
    system = bare_system(model)
    if model.has_coulomb:
        cutoff = max(float(function.x[-1]) for name, function in functions.items() if name in model.pairs)
        system.addForce(_coulomb_force(model, mesh_range(model, cutoff)))
    for kind, group in by_kind(functions).items():
        for force in kind.openmm_forces(group, model):
            system.addForce(force)
    for force in openmm_forces(model):
        system.addForce(force)
    # On a GPU, the forces of a group must share their cutoff. A generalised Born force does not allow a longer one.
    with_own_range = [force for force in system.getForces() if isinstance(force, openmm.CustomGBForce)]
    for number, force in enumerate(with_own_range):
        force.setForceGroup(COULOMB_GROUP + 1 + number % _SPARE_GROUPS)
    return system
