"""A pair potential as a table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.geometry import Kind
from ibi.core.units import COULOMB
from ibi.protocols.interaction import ForceKernel
from ibi.protocols.table import Table
from ibi.sampling import openmm_tables
from ibi.system.particles import BeadModel, Model

_LEAST_BARRIER = 12.0  # in kT: a lower one is crossed within one iteration


@dataclass(frozen=True, eq=False)
class PairFunction(Table, tag="pair table"):
    """Zero past its last node."""

    kind: Kind = "pair"

    def energy(self, x: Floats) -> Floats:
        return np.where(x > self.x[-1], 0.0, self.spline(np.minimum(x, self.x[-1])))

    def force(self, x: Floats) -> Floats:
        return np.where(x > self.x[-1], 0.0, -self.spline(np.minimum(x, self.x[-1]), 1))

    def instability(self, name: str, model: Model) -> str:
        """Unlike charges attract without bound, and a table is finite."""
        if not isinstance(model, BeadModel) or not model.has_coulomb:
            return ""
        product = np.prod([model.charges[members[0]] for members in model.pairs[name].members])
        total = (self.u[1:] + COULOMB * product / self.x[1:]) / model.kt
        barrier = float((total - np.minimum.accumulate(total[::-1])[::-1]).max())
        if product >= 0 or barrier > _LEAST_BARRIER:
            return ""
        return (
            f"The charges of {name} attract, and its potential puts a barrier of only {barrier:.2g} kT between them, "
            "so they would fall into each other. Give it a harder core, or check the charges and the dielectric."
        )

    @classmethod
    def kernel(cls, functions: Mapping[str, Self], model: BeadModel, skin: float) -> ForceKernel:
        from ibi.kernels.pair_forces import PairForces  # only workers need it

        tables = {model.pair_kinds(model.pairs[name]): table for name, table in functions.items()}
        pairs = PairForces(tables, model.kinds, model.box, model.exclusions, skin)

        def add(positions: Floats, forces: Floats, with_energy: bool) -> float:
            pairs.add_forces(positions, forces)
            return pairs.energy(positions) if with_energy else 0.0

        return add

    @classmethod
    def openmm_forces(cls, functions: Mapping[str, Self], model: BeadModel) -> list[Any]:
        tables = {name: (table.x, table.u) for name, table in functions.items()}
        return [openmm_tables.pair_force(model, tables, model.exclusions.unordered_pairs())]
