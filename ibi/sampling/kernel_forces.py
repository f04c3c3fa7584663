"""Interactions as numba kernels behind openmm.PythonForce: the fast path on a CPU."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import openmm

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.protocols.interaction import EnergyFunction, ForceKernel, by_kind
from ibi.protocols.table import tables_among
from ibi.system.particles import BeadModel

_COULOMB_SKIN = 1.5  # times the tables': a longer list takes longer to make


class KernelForces:
    """The callback. Dynamics needs no energy, so it is worked out only while `with_energy` is set."""

    def __init__(self, model: BeadModel, functions: Mapping[str, EnergyFunction], skin: float) -> None:
        self.with_energy = False
        self.diverged = False
        self._positions = np.empty((len(model.masses), 3))
        self._forces = np.zeros_like(self._positions)
        self._model, self._groups, self._skin = model, by_kind(functions), skin
        self._by_box = {model.box: self._kernels_for(model)}  # the one in use comes last
        self.coulomb: Any = None
        if model.has_coulomb:
            from ibi.sampling.ewald import EwaldForces

            self.coulomb = EwaldForces.of_beads(model, tables_among(functions), _COULOMB_SKIN * skin)
        self._kernels = [*self._by_box[model.box], *filter(None, [self.coulomb])]

    def _kernels_for(self, model: BeadModel) -> list[ForceKernel]:
        return [kind.kernel(group, model, self._skin) for kind, group in self._groups.items()]

    def set_box(self, box: Box) -> None:
        """The last box's kernels are kept with their lists, since most moves of the volume are turned down."""
        kernels = self._by_box.get(box) or self._kernels_for(replace(self._model, box=box))
        self._by_box = dict([self._by_box.popitem(), (box, kernels)])
        self._kernels = [*kernels, *filter(None, [self.coulomb])]
        if self.coulomb:
            self.coulomb.set_box(box)

    def __call__(self, state: Any) -> tuple[float, Floats]:
        positions, forces, energy = self._positions, self._forces, 0.0
        read_positions(state, positions)
        forces.fill(0.0)
        try:
            for kernel in self._kernels:
                energy += kernel(positions, forces, self.with_energy)
        except FloatingPointError:
            self.diverged = True
            return 0.0, np.zeros_like(forces)
        return energy, forces

    def __reduce__(self) -> tuple[Any, ...]:
        # OpenMM pickles a callback as soon as it is given one. Nothing reads that copy.
        return object, ()


def read_positions(state: Any, out: Floats) -> None:
    """The public call attaches units, which for a small box costs a tenth of the step."""
    if hasattr(state, "_getVectorAsNumpy"):
        state._getVectorAsNumpy(openmm.State.Positions, out)
    else:
        out[:] = state.getPositions(asNumpy=True).value_in_unit(openmm.unit.nanometer)
