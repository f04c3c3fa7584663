"""A tabulated potential. Energy and force come from one cubic spline."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from ibi.core.arrays import Floats
from ibi.core.term import Kind


@dataclass(frozen=True, eq=False)
class Table:
    """Energies `u` in kJ/mol at evenly spaced `x`, in nm or radians.

    Past its last node a pair is zero and a bond goes on in a straight line.
    """

    x: Floats
    u: Floats
    kind: Kind = "pair"

    @cached_property
    def spline(self) -> CubicSpline:
        # The same end conditions as OpenMM's Continuous1DFunction.
        if self.kind == "dihedral":
            return CubicSpline(self.x, np.r_[self.u[:-1], self.u[0]], bc_type="periodic")
        return CubicSpline(self.x, self.u, bc_type="natural")

    def energy(self, x: Floats) -> Floats:
        inside = np.minimum(x, self.x[-1])
        if self.kind == "pair":
            return np.where(x > self.x[-1], 0.0, self.spline(inside))
        return self.spline(inside) + self.spline(inside, 1) * (x - inside)

    def force(self, x: Floats) -> Floats:
        """−du/dx."""
        force = -self.spline(np.minimum(x, self.x[-1]), 1)
        return np.where(x > self.x[-1], 0.0, force) if self.kind == "pair" else force
