"""A few steps of a small fluid on a GPU, held against its forces on the CPU, before a run is trusted to it."""

import numpy as np
import openmm

from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.grid import Grid
from ibi.sampling.native_forces import bare_system
from ibi.sampling.openmm_tables import pair_force
from ibi.system.coordinates import PairDistance
from ibi.system.molecules import Molecules
from ibi.system.particles import BeadModel

_BEADS, _SIDE, _STEPS = 300, 4.0, 5
_AGREEMENT = 5e-3  # of the largest force; single precision gives 10⁻⁴


def fault_of(platform: str, properties: dict[str, str]) -> str:
    """What went wrong on that OpenMM platform; empty if nothing did."""
    beads, r = np.arange(_BEADS), np.linspace(0, 1, 200)
    model = BeadModel(
        temperature=300.0,
        box=Box.of(_SIDE),
        masses=np.ones(_BEADS),
        molecules=Molecules(beads, 0 * beads),
        exclusions=Exclusions.none(_BEADS),
        coordinates=(PairDistance("trial", Grid(0.1, 10), (beads, beads)),),
        bead_types=("A",),
        kinds=0 * beads,
        species_names=("A",),
        charges=np.zeros(_BEADS),
    )
    system = bare_system(model)
    system.addForce(pair_force(model, {"trial": (r, 10 * (1 - r) ** 3)}, np.zeros((0, 2), int)))
    try:
        integrator = openmm.LangevinMiddleIntegrator(model.temperature, 1.0, 0.001)
        context = openmm.Context(system, integrator, openmm.Platform.getPlatform(platform), properties)
        context.setPositions(np.random.default_rng(0).random((_BEADS, 3)) * _SIDE)
        integrator.step(_STEPS)
        state = context.getState(positions=True, forces=True)
        positions, theirs = (np.array(getter(asNumpy=True)._value) for getter in (state.getPositions, state.getForces))
    except openmm.OpenMMException as error:
        return f"failed ({str(error).strip().splitlines()[0][:150]})"
    separations = model.box.minimum_image(positions[:, None] - positions)
    distances = np.linalg.norm(separations, axis=2, keepdims=True) + np.eye(_BEADS)[..., None]
    ours = np.sum(30 * np.maximum(1 - distances, 0) ** 2 * separations / distances, axis=1)
    return "" if np.abs(theirs - ours).max() < _AGREEMENT * np.abs(ours).max() else "gave other forces than the CPU"
