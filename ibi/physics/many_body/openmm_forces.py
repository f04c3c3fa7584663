"""Many-body terms as OpenMM's own forces: for GPUs, and for files that run without this package."""

from typing import Any

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.physics.many_body.coordinates import NeighbourCount, TripletAngle, many_body_coordinates
from ibi.sampling.openmm_tables import tabulated
from ibi.system.particles import BeadModel


def triplet_force(model: BeadModel, name: str, theta: Floats, angular: Floats) -> Any:
    import openmm  # slow to import, and planning does not need it

    term = many_body_coordinates(model)[name]
    assert isinstance(term, TripletAngle)
    cutoff, decay, excludes = float(term.cutoff), float(term.decay), model.exclusions.any
    legs = [f"exp({decay!r}/min(distance(p1, p{k}) - {cutoff!r}, -1e-6))" for k in (2, 3)]
    # OpenMM's own exclusions would also drop a triplet whose two ends exclude each other.
    legs += [f"(1 - delta(molecule1 - molecule{k})*excluded(site1, site{k}))" for k in (2, 3) if excludes]
    force = openmm.CustomManyParticleForce(3, "*".join(["table(angle(p2, p1, p3))", *legs]))
    force.addTabulatedFunction("table", tabulated(theta, angular))
    force.setPermutationMode(openmm.CustomManyParticleForce.UniqueCentralParticle)
    force.setNonbondedMethod(openmm.CustomManyParticleForce.CutoffPeriodic)
    force.setCutoffDistance(cutoff)
    rows = np.zeros((len(model.masses), 0))
    if excludes:
        sites, excluded = _excluded_sites(model, name)
        force.addTabulatedFunction("excluded", openmm.Discrete2DFunction(*excluded.shape, excluded.ravel().tolist()))
        force.addPerParticleParameter("molecule")
        force.addPerParticleParameter("site")
        rows = np.column_stack([model.molecules.of_particle, sites]).astype(float)
    for row, kind in zip(rows.tolist(), model.kinds.tolist(), strict=True):
        force.addParticle(row, kind)
    for place, members in zip((1, 0, 2), term.members, strict=True):
        force.setTypeFilter(place, {int(model.kinds[members[0]])})
    return force


def _excluded_sites(model: BeadModel, name: str) -> tuple[Floats, Floats]:
    """Each bead's place among those of one molecule of each species, and which places exclude each other."""
    sites, count = np.zeros(len(model.masses), int), 0
    for layout in model.molecules.layouts:
        sites[layout], count = count + np.arange(layout.shape[1]), count + layout.shape[1]
    if count > limits.TRIPLET_SITES:
        raise InputError(
            f"OpenMM can hold {name} for molecules of {limits.TRIPLET_SITES:,} beads in all. Use LAMMPS, or the "
            "platform 'cpu'."
        )
    excluded = np.zeros((count, count))
    excluded[tuple(sites[model.exclusions.pairs()].T)] = 1
    return sites, excluded


def embedding_force(model: BeadModel, name: str, counts: Floats, embedding: Floats) -> Any:
    """A generalised Born force is OpenMM's way to a function of a sum over neighbours."""
    import openmm

    term, force = many_body_coordinates(model)[name], openmm.CustomGBForce()
    assert isinstance(term, NeighbourCount)
    inner, outer, end = float(term.inner), float(term.cutoff), float(counts[-1])
    slope = float((embedding[-1] - embedding[-2]) / (counts[-1] - counts[-2]))
    force.addPerParticleParameter("centre")
    force.addPerParticleParameter("counted")
    fade = f"counted2*(1 - 3*t^2 + 2*t^3); t = min(max((r^2 - {inner**2!r})/{outer**2 - inner**2!r}, 0), 1)"
    force.addComputedValue("rho", fade, openmm.CustomGBForce.ParticlePair)
    energy = f"centre*(table(min(rho, {end!r})) + {slope!r}*max(rho - {end!r}, 0))"
    force.addEnergyTerm(energy, openmm.CustomGBForce.SingleParticle)
    force.addTabulatedFunction("table", tabulated(counts, embedding))
    flags = np.zeros((len(model.masses), 2))
    flags[term.members[0], 0] = flags[term.members[1], 1] = 1
    for row in flags.tolist():
        force.addParticle(row)
    for i, j in model.exclusions.unordered_pairs().tolist():
        force.addExclusion(i, j)
    force.setNonbondedMethod(openmm.CustomGBForce.CutoffPeriodic)
    force.setCutoffDistance(outer)
    return force
