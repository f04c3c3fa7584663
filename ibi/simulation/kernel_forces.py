"""Tables as a numba kernel behind openmm.PythonForce: the fast path on a CPU."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import openmm

from ibi.core.arrays import Floats
from ibi.kernels.bonded import add_bonded_forces
from ibi.kernels.pair_forces import PairForces
from ibi.potentials.table import Table
from ibi.simulation.protocol import BeadModel


class KernelForces:
    """The callback. Dynamics needs no energy, so it is worked out only while `with_energy` is set."""

    def __init__(self, model: BeadModel, tables: Mapping[str, Table], skin: float) -> None:
        self.with_energy = False
        self.diverged = False
        self._positions = np.empty((len(model.masses), 3))
        self._forces = np.zeros_like(self._positions)
        pairs = {model.pair_kinds(term): tables[term.name] for term in model.terms_of("pair") if term.name in tables}
        self._pairs = PairForces(pairs, model.kinds, model.box, model.exclusions, skin) if pairs else None
        self._bonded = [
            (
                np.column_stack(term.members),
                tables[term.name].x,
                np.ascontiguousarray(tables[term.name].spline.c.T),
            )
            for term in model.terms
            if term.kind != "pair"
        ]

    def __call__(self, state: Any) -> tuple[float, Floats]:
        positions, forces = self._positions, self._forces
        read_positions(state, positions)
        energy = 0.0
        try:
            if self._pairs is None:
                forces[:] = 0
            else:
                self._pairs.forces(positions, forces)
                energy = self._pairs.energy(positions) if self.with_energy else 0.0
        except FloatingPointError:
            self.diverged = True
            return 0.0, np.zeros_like(forces)
        for members, nodes, cubics in self._bonded:
            energy += add_bonded_forces(positions, members, nodes, cubics, forces)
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
