"""A bonded potential as a table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ibi.core.manual import see
from ibi.protocols.interaction import EnergyFunction, ForceKernel
from ibi.protocols.table import Table
from ibi.sampling import openmm_tables
from ibi.system.particles import BeadModel, Model

_OUT_OF_REACH = 7  # in kT: a thousandth of the likeliest
# Within 2° of straight, which is 0.03% of all directions, a dihedral's kick in one step would heat the whole box.
_LEAST_SINE = 0.035


@dataclass(frozen=True, eq=False)
class BondedFunction(Table, tag="bonded table"):
    @classmethod
    def kernel(cls, functions: Mapping[str, Self], model: BeadModel, skin: float) -> ForceKernel:
        from ibi.kernels.bonded import add_bonded_forces

        terms = [
            (model.bonded[name].rows, table.x, np.ascontiguousarray(table.spline.c.T), _LEAST_SINE)
            for name, table in functions.items()
        ]
        return lambda positions, forces, _: sum(add_bonded_forces(positions, *term, forces) for term in terms)

    @classmethod
    def openmm_forces(cls, functions: Mapping[str, Self], model: BeadModel) -> list[Any]:
        return [
            openmm_tables.bonded_force(model.bonded[name], table.x, table.u, -float(table.force(table.x[-1:])[0]))
            for name, table in functions.items()
        ]

    def warnings(self, name: str, model: Model, functions: Mapping[str, EnergyFunction]) -> list[str]:
        """A dihedral's force goes as 1/sin θ of its two angles, in every engine."""
        if self.kind != "dihedral":
            return []
        rows = model.bonded[name].rows.tolist()
        supports = {tuple(triple) for row in rows for triple in (row[:3], row[1:], row[2::-1], row[:0:-1])}
        warnings = []
        for angle in model.bonded.values():
            if angle.kind == "angle" and not supports.isdisjoint(map(tuple, angle.rows.tolist())):
                u = functions[angle.name].energy(np.linspace(0, np.pi, 181))
                if u[-1] - u.min() <= _OUT_OF_REACH * model.kt:
                    warnings.append(
                        f"The dihedral {name} rests on the angle {angle.name}, which can be straight. Its force has no "
                        f"bound there, so simulations may blow up in other engines. {see('straight-angles')}"
                    )
        return warnings
