"""The forces between beads, from each kind of interaction's own kernel."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.protocols.interaction import EnergyFunction, ForceKernel, by_kind
from ibi.protocols.table import tables_among
from ibi.system.particles import BeadModel

_COULOMB_SKIN = 1.5  # times the tables': a longer list takes longer to make
_NARROWEST = 1.2  # in cutoffs: the width of a box below which the kernels would miss pairs


class KernelForces:
    def __init__(
        self, model: BeadModel, functions: Mapping[str, EnergyFunction], skin: float, with_charges: bool = True
    ) -> None:
        self._model, self._groups, self._skin = model, by_kind(functions), skin
        self._cutoff = max((function.x[-1] for name, function in functions.items() if name in model.pairs), default=0)
        self._kernels = self._kernels_for(model)
        self._by_box = {model.box: self._kernels}  # the one in use comes last
        self._unwanted = np.zeros((len(model.masses), 3))
        self._coulomb = None
        if model.has_coulomb and with_charges:
            from ibi.sampling.ewald import EwaldForces

            self._coulomb = EwaldForces.of_beads(model, tables_among(functions), _COULOMB_SKIN * skin)

    def _kernels_for(self, model: BeadModel) -> list[ForceKernel]:
        return [kind.kernel(group, model, self._skin) for kind, group in self._groups.items()]

    def set_box(self, box: Box) -> None:
        """The last box's kernels are kept with their lists, since most moves of the volume are turned down."""
        if box.widths.min() < _NARROWEST * self._cutoff:
            raise InputError("at constant pressure the box collapsed to about one cutoff. Check the pressure.")
        self._kernels = self._by_box.get(box) or self._kernels_for(replace(self._model, box=box))
        self._by_box = dict([self._by_box.popitem(), (box, self._kernels)])
        if self._coulomb:
            self._coulomb.set_box(box)

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        for kernel in self._kernels:
            kernel(positions, forces, False)
        if self._coulomb:
            self._coulomb.add_forces(positions, forces)

    def energy(self, positions: Floats) -> float:
        return sum(kernel(positions, self._unwanted, True) for kernel in self._kernels) + self.coulomb_energy(positions)

    def coulomb_energy(self, positions: Floats) -> float:
        return self._coulomb.energy(positions) if self._coulomb else 0.0
