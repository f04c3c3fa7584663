"""The arithmetic of a step of dynamics. Velocities are half a step behind the positions."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.kernels.compiler import kernel


@kernel
def kick_and_drift(positions: Floats, velocities: Floats, forces: Floats, per_mass: Floats, timestep: float) -> None:
    """All arrays are flat. The forces are left at zero, for the next step to add to."""
    for k in range(np.uint64(len(positions))):
        velocities[k] += timestep * per_mass[k] * forces[k]
        positions[k] += timestep * velocities[k]
        forces[k] = 0.0


@kernel
def thermalise(positions: Floats, velocities: Floats, kicks: Floats, kept: float, timestep: float) -> None:
    """Redo the second half of the last drift with the velocities `kept`·v + `kicks`."""
    for k in range(np.uint64(len(positions))):
        change = (kept - 1) * velocities[k] + kicks[k]
        velocities[k] += change
        positions[k] += timestep / 2 * change


@kernel
def follow_constraints(positions: Floats, unconstrained: Floats, velocities: Floats, timestep: float) -> None:
    for k in range(np.uint64(len(positions))):
        velocities[k] += (positions[k] - unconstrained[k]) * (1 / timestep)
