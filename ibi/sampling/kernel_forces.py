"""The forces between beads, from each kind of interaction's own kernel."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.protocols.interaction import EnergyFunction, ForceKernel, by_kind
from ibi.protocols.table import tables_among
from ibi.sampling.model_forces import ListedPairForces, SolventForces
from ibi.sampling.motion import BoxForces
from ibi.system.particles import BeadModel

_COULOMB_SKIN = 1.5  # times the tables': a longer list takes longer to make
_NARROWEST = 1.2  # in cutoffs: the width of a box below which the kernels would miss pairs


def pair_range(model: BeadModel, functions: Mapping[str, EnergyFunction]) -> float:
    cutoffs = (float(function.x[-1]) for name, function in functions.items() if name in model.pairs)
    return max(cutoffs, default=model.solvation.cutoff if model.solvation else 0.0)


class KernelForces:
    """Forces on virtual sites stay there, for a motion to pass on."""

    def __init__(
        self, model: BeadModel, functions: Mapping[str, EnergyFunction], skin: float, with_charges: bool = True
    ) -> None:
        self._model, self._groups, self._skin = model, by_kind(functions), skin
        self._cutoff = pair_range(model, functions)
        self._bonded_kinds = {type(function) for name, function in functions.items() if name in model.bonded}
        self._kernels = self._kernels_for(model)
        self._by_box = {model.box: self._kernels}  # the one in use comes last
        self._unwanted = np.zeros((len(model.masses), 3))
        self._coulomb = None
        if model.has_coulomb and with_charges:
            from ibi.sampling.ewald import EwaldForces

            self._coulomb = EwaldForces.of_beads(model, tables_among(functions), _COULOMB_SKIN * skin)
        self._own: list[BoxForces] = []
        if with_charges and "listed pairs" in model.peculiarities:
            self._own.append(ListedPairForces(model))
        if with_charges and model.solvation:
            self._own.append(SolventForces(model, model.solvation, skin))

    def _kernels_for(self, model: BeadModel) -> list[ForceKernel]:
        return [kind.kernel(group, model, self._skin) for kind, group in self._groups.items()]

    def set_box(self, box: Box) -> None:
        """The last box's kernels are kept with their lists, since most moves of the volume are turned down."""
        if box.widths.min() < _NARROWEST * self._cutoff:
            raise InputError("at constant pressure the box collapsed to about one cutoff. Check the pressure.")
        for part in self._own:
            part.set_box(box)
        if self._model.solvation and self._groups.keys() <= self._bonded_kinds:
            return
        self._kernels = self._by_box.get(box) or self._kernels_for(replace(self._model, box=box))
        self._by_box = dict([self._by_box.popitem(), (box, self._kernels)])
        if self._coulomb:
            self._coulomb.set_box(box)

    def add_forces(self, positions: Floats, forces: Floats) -> None:
        for kernel in self._kernels:
            kernel(positions, forces, False)
        if self._coulomb:
            self._coulomb.add_forces(positions, forces)
        for part in self._own:
            part.add_forces(positions, forces)

    def energy(self, positions: Floats) -> float:
        of_functions = sum(kernel(positions, self._unwanted, True) for kernel in self._kernels)
        return of_functions + self.coulomb_energy(positions) + sum(part.energy(positions) for part in self._own)

    def coulomb_energy(self, positions: Floats) -> float:
        return self._coulomb.energy(positions) if self._coulomb else 0.0
