"""Friction and noise between neighbours, which keep momentum (Peters, Europhys. Lett. 66, 311, 2004)."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.kernels.compiler import kernel
from ibi.kernels.shells import Shells, offset


@kernel
def thermalise_pairs(
    positions: Floats,
    velocities: Floats,
    per_mass: Floats,
    shells: Shells,
    reach: float,
    damping: float,
    kt: float,
    noise: Floats,
) -> None:
    """Each pair in turn relaxes its approach exactly. `damping` is γ times the time; `noise` has one for each pair."""
    used = 0
    for i in range(len(positions)):
        for n in range(shells.start[i], shells.start[i + 1]):
            j = shells.particle[n]
            if j < i or per_mass[i] == 0 or per_mass[j] == 0:
                continue
            x, y, z = offset(positions, shells.particle, shells.shifts, i, n)
            r = np.sqrt(x * x + y * y + z * z)
            if not 0 < r < reach:
                continue
            x, y, z = x / r, y / r, z / r
            mobility = per_mass[i] + per_mass[j]
            kept = np.exp(-damping * mobility * (1 - r / reach) ** 2)
            approach = x * (velocities[i, 0] - velocities[j, 0]) + y * (velocities[i, 1] - velocities[j, 1])
            approach += z * (velocities[i, 2] - velocities[j, 2])
            impulse = ((kept - 1) * approach + np.sqrt((1 - kept * kept) * kt * mobility) * noise[used]) / mobility
            used += 1
            for axis, along in enumerate((x, y, z)):
                velocities[i, axis] += impulse * per_mass[i] * along
                velocities[j, axis] -= impulse * per_mass[j] * along
