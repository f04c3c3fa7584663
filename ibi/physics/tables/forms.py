"""The built-in functional forms, and turning any function into a table."""

from collections.abc import Callable

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.geometry import BONDED, Kind
from ibi.physics.bonded.function import BondedFunction
from ibi.physics.many_body.functions import MANY_BODY_FUNCTIONS
from ibi.physics.pairs.function import PairFunction
from ibi.protocols.table import Table

FOURIER_ORDERS = (1, 2, 3, 4)  # as in OPLS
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
        "exp-6": (
            "a*exp(-b*(r-r0)) - c/(r^6 + d^6)",
            {"a": "energy", "b": "wavenumber", "r0": "length", "c": "dispersion", "d": "length"},
        ),
        "double-exponential": (
            "a*exp(-b*(r-r0)) - c*exp(-d*(r-r0))",
            {"a": "energy", "b": "wavenumber", "r0": "length", "c": "energy", "d": "wavenumber"},
        ),
        "none": ("0", {}),
    },
    "bond": {"harmonic": ("k/2*(r-r0)^2", {"k": "bond stiffness", "r0": "length"})},
    "angle": {
        "harmonic": ("k/2*(theta-theta0)^2", {"k": "angle stiffness", "theta0": "angle"}),
        "cosine": ("k/2*(cos(theta)-cos(theta0))^2", {"k": "energy", "theta0": "angle"}),
        # Within a degree of straight, its sin²θ is kept from zero.
        "restricted": ("k/2*(cos(theta)-cos(theta0))^2/sqrt(sin(theta)^4 + 1e-8)", {"k": "energy", "theta0": "angle"}),
    },
    "dihedral": {
        "periodic": ("k*(1 + cos(n*phi - phi0))", {"k": "energy", "n": None, "phi0": "angle"}),
        "harmonic": ("k/2*wrap(phi-phi0)^2", {"k": "angle stiffness", "phi0": "angle"}),
        "fourier": (
            " + ".join(f"a{n}*cos({n}*phi) + b{n}*sin({n}*phi)" for n in FOURIER_ORDERS),
            {f"{part}{n}": "energy" for n in FOURIER_ORDERS for part in "ab"},
        ),
    },
    "triplet": {"stillinger-weber": ("lambda*(cos(theta)-cos(theta0))^2", {"lambda": "energy", "theta0": "angle"})},
    "local_density": {"harmonic": ("k/2*(rho-rho0)^2", {"k": "energy", "rho0": None})},
}

_CEILING = 60.0  # in kT: no pair climbs this high


def tabulate(function: Callable[[Floats], Floats], nodes: Floats, kind: Kind, kt: float) -> Table:
    """A table of `function`. A pair is shifted to zero at its cutoff and given a finite core."""
    u = np.broadcast_to(function(nodes), nodes.shape).astype(float)
    if kind == "pair":
        table: Table = PairFunction(nodes, _with_finite_core(nodes, u - u[-1], kt))
    else:
        table = BondedFunction(nodes, u, kind) if kind in BONDED else MANY_BODY_FUNCTIONS[kind](nodes, u, kind)
    if not (finite := np.isfinite(table.u)).all():
        raise InputError(f"The potential is not finite at {nodes[~finite][-1]:.4g}. Check its parameters.")
    return table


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
