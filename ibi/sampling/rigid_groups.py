"""The pressure of beads with constraints and virtual sites.

When the box is scaled, each rigid group moves whole. So P = (groups·kT + ⅓·Σ R·F)/V, over the groups' centres R and the
forces F on them. That is the beads' own virial less its part within the groups, and needs no forces of constraint.
"""

from collections.abc import Mapping

import numpy as np

from ibi.core.arrays import Floats
from ibi.protocols.interaction import EnergyFunction
from ibi.sampling.kernel_forces import KernelForces, pair_range
from ibi.system.molecules import Molecules
from ibi.system.particles import BeadModel

_SKIN = 0.02  # in cutoffs: no list lasts from one frame to the next


class RigidGroups:
    def __init__(self, model: BeadModel, functions: Mapping[str, EnergyFunction]) -> None:
        self._forces = KernelForces(model, functions, _SKIN * pair_range(model, functions))
        self._groups = Molecules(model.rigid_groups, np.zeros(model.rigid_groups.max() + 1, int))

    def inner_virial(self, positions: Floats) -> float:
        self._forces.add_forces(positions, forces := np.zeros_like(positions))
        return float(np.sum((positions - self._groups.centres(positions)[self._groups.of_particle]) * forces))
