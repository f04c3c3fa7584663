"""Potentials given by a formula with named parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.term import Kind
from ibi.potentials.expression import Expression
from ibi.potentials.spline import SplineForm
from ibi.potentials.table import Table

VARIABLES: dict[Kind, str] = {"pair": "r", "bond": "r", "angle": "theta", "dihedral": "phi"}

# For each kind and name: the formula, and the dimension of each parameter (None for a pure number).
FORMULAS: dict[Kind, dict[str, tuple[str, dict[str, str | None]]]] = {
    "pair": {
        "lennard-jones": ("4*epsilon*((sigma/r)^12 - (sigma/r)^6)", {"epsilon": "energy", "sigma": "length"}),
        "mie": (
            "n/(n-m) * (n/m)^(m/(n-m)) * epsilon * ((sigma/r)^n - (sigma/r)^m)",
            {"epsilon": "energy", "sigma": "length", "n": None, "m": None},
        ),
        "morse": (
            "depth*(exp(-2*alpha*(r-r0)) - 2*exp(-alpha*(r-r0)))",
            {"depth": "energy", "alpha": "wavenumber", "r0": "length"},
        ),
        "buckingham": ("a*exp(-r/rho) - c/r^6", {"a": "energy", "rho": "length", "c": "dispersion"}),
        "none": ("0", {}),
    },
    "bond": {"harmonic": ("k/2*(r-r0)^2", {"k": "bond stiffness", "r0": "length"})},
    "angle": {"harmonic": ("k/2*(theta-theta0)^2", {"k": "angle stiffness", "theta0": "angle"})},
    "dihedral": {"periodic": ("k*(1 + cos(n*phi - phi0))", {"k": "energy", "n": None, "phi0": "angle"})},
}

_CEILING = 60.0  # in kT: no pair climbs this high


def tabulate(function: Callable[[Floats], Floats], nodes: Floats, kind: Kind, kt: float) -> Table:
    """A table of `function`. A pair is shifted to zero at its cutoff and given a finite core."""
    u = np.broadcast_to(function(nodes), nodes.shape).astype(float)
    if kind == "pair":
        u = _with_finite_core(nodes, u - u[-1], kt)
    if not np.isfinite(u).all():
        raise InputError(f"The potential is not finite at {nodes[~np.isfinite(u)][-1]:.4g}. Check its parameters.")
    return Table(nodes, u, kind)


def _with_finite_core(r: Floats, u: Floats, kt: float) -> Floats:
    """Inside the ceiling, a parabola that joins smoothly. It also closes Buckingham's hole at r = 0."""
    beyond = np.flatnonzero(~(u < _CEILING * kt))
    if len(beyond) == 0 or beyond[-1] > len(r) - 4:
        return u
    k = beyond[-1] + 1
    if u[k] < -_CEILING * kt:
        raise InputError("The potential falls without bound as r → 0, so the beads would collapse. Add repulsion.")
    bend, slope, _ = np.polyfit(r[k : k + 3] - r[k], u[k : k + 3], 2)
    depth = r[:k] - r[k]
    return np.r_[u[k] + slope * depth + max(bend, 0) * depth**2, u[k:]]


@dataclass(frozen=True, eq=False)
class AnalyticForm:
    """A pair formula whose `free` parameters, each with (lowest, highest), are fitted."""

    expression: Expression
    values: Mapping[str, float]
    free: Mapping[str, tuple[float, float]]
    spline: SplineForm  # lends its nodes, and its basis as the moments of g to be matched
    kt: float

    @property
    def size(self) -> int:
        return len(self.free)

    @property
    def start(self) -> Floats:
        return np.array([self.values[name] for name in self.free])

    def table(self, coefficients: Floats) -> Table:
        values = {**self.values, **dict(zip(self.free, coefficients, strict=True))}
        return tabulate(lambda r: self.expression({**values, "r": r}), self.spline.nodes, "pair", self.kt)

    def gradient(self, coefficients: Floats, x: Floats) -> Floats:
        steps = np.diag(1e-5 * self._scales())
        return np.column_stack(
            [
                (self.table(coefficients + step).energy(x) - self.table(coefficients - step).energy(x))
                / (2 * step.sum())
                for step in steps
            ]
        )

    def nearest(self, table: Table, x: Floats, weights: Floats) -> Floats:
        """The parameters whose potential is closest to `table` at `x`."""

        def misses(scaled: Floats) -> Floats:
            try:
                return weights * np.arcsinh((self.table(scaled * scales).energy(x) - table.energy(x)) / self.kt)
            except InputError:
                return np.full(len(x), 1e3)

        scales, (low, high) = self._scales(), self.bounds()
        return least_squares(misses, self.start / scales, bounds=(low / scales, high / scales), max_nfev=50).x * scales

    def allowed_share(self, coefficients: Floats, step: Floats) -> float:
        """A formula is far from linear in its parameters, so none may change by more than 40% at a time."""
        sizes = np.maximum(np.abs(coefficients), 0.1 * self._scales())
        return float(min(1.0, 0.4 / max(np.abs(step / sizes).max(), 1e-300)))

    def probes(self, x: Floats) -> Floats:
        return self.spline.probes(x)

    def walls(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    def bounds(self) -> tuple[Floats, Floats]:
        low, high = np.array(list(self.free.values())).T
        return low, high

    def precision(self, kt: float) -> Floats:
        return np.diag((3 * self._scales()) ** -2.0)

    def _scales(self) -> Floats:
        low, high = self.bounds()
        return np.where(self.start != 0, np.abs(self.start), np.where(np.isfinite(high - low), high - low, 1.0))
