"""A few steps of a small fluid on a GPU, held against the CPU's kernel, before a run is trusted to it."""

import numpy as np
import openmm

from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.grid import Grid
from ibi.physics.pairs.function import PairFunction
from ibi.sampling.native_forces import native_system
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
    tables = {"trial": PairFunction(r, 10 * (1 - r) ** 3)}
    try:
        integrator = openmm.LangevinMiddleIntegrator(model.temperature, 1.0, 0.001)
        context = openmm.Context(
            native_system(model, tables), integrator, openmm.Platform.getPlatform(platform), properties
        )
        context.setPositions(np.random.default_rng(0).random((_BEADS, 3)) * _SIDE)
        integrator.step(_STEPS)
        state = context.getState(positions=True, forces=True)
        positions, theirs = (np.array(each(asNumpy=True)._value) for each in (state.getPositions, state.getForces))
        ours = np.zeros_like(positions)
        PairFunction.kernel(tables, model, 0.1)(positions, ours, False)
    except (openmm.OpenMMException, FloatingPointError) as error:
        return f"failed ({str(error).strip().splitlines()[0][:150]})"
    return "" if np.abs(theirs - ours).max() < _AGREEMENT * np.abs(ours).max() else "gave other forces than the CPU"
