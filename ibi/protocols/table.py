"""An energy function as a table. Energy and force come from one cubic spline."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.interpolate import CubicSpline

from ibi.core.arrays import Floats
from ibi.core.formatting import Axis
from ibi.core.geometry import BONDED, GEOMETRIES, Geometry, Kind
from ibi.protocols.interaction import EnergyFunction
from ibi.system.coordinates import Coordinate, Weights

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


def tables_among(functions: Mapping[str, EnergyFunction]) -> dict[str, Table]:
    """Those of pairs and bonded terms."""
    return {
        name: function
        for name, function in functions.items()
        if isinstance(function, Table) and function.kind in ("pair", *BONDED)
    }
