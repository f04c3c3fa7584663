"""Tabulated pair and bonded potentials. Energy and force come from one cubic spline."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.interpolate import CubicSpline

from ibi.core.arrays import Floats
from ibi.core.formatting import Axis
from ibi.interactions import openmm_tables
from ibi.interactions.protocol import EnergyFunction, ForceKernel
from ibi.model.coordinates import Coordinate, Weights
from ibi.model.geometry import GEOMETRIES, Geometry, Kind
from ibi.model.particles import BeadModel

LARGEST_EXPONENT = 50  # of a Boltzmann factor, so that sums of its square stay finite


@dataclass(frozen=True, eq=False)
class Table(EnergyFunction):
    """Energies `u` in kJ/mol at the nodes `x`, in nm or radians."""

    u: Floats
    kind: Kind
    exports: ClassVar[tuple[str, ...]] = ("lammps", "openmm", "hoomd", "gromacs", "votca", "itp")

    @property
    def geometry(self) -> Geometry:
        return GEOMETRIES[self.kind]

    @property
    def axis(self) -> Axis:
        return self.geometry.axis

    @property
    def symbol(self) -> str:
        return self.geometry.symbol

    @property
    def at_nodes(self) -> Floats:
        return self.u

    @cached_property
    def spline(self) -> CubicSpline:
        # The same end conditions as OpenMM's Continuous1DFunction.
        if self.geometry.periodic:
            return CubicSpline(self.x, np.r_[self.u[:-1], self.u[0]], bc_type="periodic")
        return CubicSpline(self.x, self.u, bc_type="natural")

    def energy(self, x: Floats) -> Floats:
        """Past its last node it goes on in a straight line."""
        inside = np.minimum(x, self.x[-1])
        return self.spline(inside) + self.spline(inside, 1) * (x - inside)

    def force(self, x: Floats) -> Floats:
        return -self.spline(np.minimum(x, self.x[-1]), 1)

    def virial_weights(self, coordinate: Coordinate) -> Weights:
        x = coordinate.fine_grid.centres
        return {coordinate.name: (x * self.force(x))[:, None]} if self.geometry.is_length else {}


@dataclass(frozen=True, eq=False)
class PairTable(Table, tag="pair table"):
    """Zero past its last node."""

    kind: Kind = "pair"

    def energy(self, x: Floats) -> Floats:
        return np.where(x > self.x[-1], 0.0, self.spline(np.minimum(x, self.x[-1])))

    def force(self, x: Floats) -> Floats:
        return np.where(x > self.x[-1], 0.0, -self.spline(np.minimum(x, self.x[-1]), 1))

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


@dataclass(frozen=True, eq=False)
class BondedTable(Table, tag="bonded table"):
    @classmethod
    def kernel(cls, functions: Mapping[str, Self], model: BeadModel, skin: float) -> ForceKernel:
        from ibi.kernels.bonded import add_bonded_forces

        terms = [
            (model.bonded[name].rows, table.x, np.ascontiguousarray(table.spline.c.T))
            for name, table in functions.items()
        ]
        return lambda positions, forces, _: sum(add_bonded_forces(positions, *term, forces) for term in terms)

    @classmethod
    def openmm_forces(cls, functions: Mapping[str, Self], model: BeadModel) -> list[Any]:
        return [
            openmm_tables.bonded_force(model.bonded[name], table.x, table.u, -float(table.force(table.x[-1:])[0]))
            for name, table in functions.items()
        ]


def tables_among(functions: Mapping[str, EnergyFunction]) -> dict[str, Table]:
    """Those of pairs and bonded terms."""
    return {name: each for name, each in functions.items() if isinstance(each, PairTable | BondedTable)}
