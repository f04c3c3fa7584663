"""The form of GROMACS that suits a term best, were it alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ibi.core.arrays import Floats
from ibi.core.geometry import BONDED, Kind
from ibi.physics.design.dihedrals import ONE_WELL, about_their_mean
from ibi.physics.tables.expression import Expression
from ibi.physics.tables.forms import FORMULAS, FOURIER_ORDERS

_BINS = 360
_WORTH_IT = 0.01  # a gain in the log-likelihood of a frame, for a less usual form; about 4% of overlap
_WELL_OF_A_SERIES = 0.3  # in radians: about the narrowest that its cosines make


@dataclass(frozen=True)
class StandardForm:
    """Near its well, u is k/2·q² with some function q of the coordinate."""

    name: str
    k: float
    rest: float = 0.0
    multiplicity: int | None = None
    least_k: float = 0.0  # of an angle that guards a dihedral

    @property
    def has_one_stiffness(self) -> bool:
        return self.name not in ("periodic", "fourier")

    def slope(self, x: Floats) -> Floats:
        """dq/dx."""
        if self.name == "restricted":
            return (1 - np.cos(x) * np.cos(self.rest)) / np.sin(x) ** 2
        return np.sin(x) if self.name == "cosine" else np.ones_like(x)


def standard_form(kind: Kind, values: Floats, kt: float) -> StandardForm:
    if kind == "bond":
        return StandardForm("harmonic", kt / float(values.var()))
    if kind == "dihedral":
        return _of_a_dihedral(values, kt)
    (usual, usual_miss), (other, other_miss) = (of_an_angle(name, values, kt) for name in ("cosine", "harmonic"))
    return other if other_miss < usual_miss - _WORTH_IT else usual


def _likeliest(
    kind: Kind, values: Floats, energy: Callable[[Floats, Floats], Floats], start: list[float], **options: object
) -> tuple[Floats, float]:
    """The parameters of `energy`, in kT, and their negative log-likelihood for a frame."""
    counts, edges = np.histogram(values, _BINS, BONDED[kind].bounds)
    x, shares = (edges[1:] + edges[:-1]) / 2, counts / counts.sum()

    def miss(parameters: Floats) -> float:
        u = energy(parameters, x)
        return float(shares @ u + special.logsumexp(-u, b=BONDED[kind].jacobian(x)))

    best = optimize.minimize(miss, start, **options)
    return best.x, float(best.fun)


def of_an_angle(name: str, values: Floats, kt: float) -> tuple[StandardForm, float]:
    """With its negative log-likelihood."""
    expression = Expression(FORMULAS["angle"][name][0])

    def energy(parameters: Floats, x: Floats) -> Floats:
        return np.asarray(expression({"k": np.exp(parameters[0]), "theta0": parameters[1], "theta": x}))

    spread = np.cos(values).var() if name == "cosine" else values.var()
    start, bounds = [-np.log(spread), values.mean()], [(-5, 20), (0, np.pi)]
    (logarithm, rest), miss = _likeliest("angle", values, energy, start, bounds=bounds, method="Nelder-Mead")
    return StandardForm(name, kt * float(np.exp(logarithm)), float(rest)), miss


def _of_a_dihedral(values: Floats, kt: float) -> StandardForm:
    if (spread := float(about_their_mean(values).std())) <= ONE_WELL:
        return StandardForm("harmonic", kt / spread**2)

    def miss_with(orders: tuple[int, ...]) -> float:
        def energy(parameters: Floats, x: Floats) -> Floats:
            phases = np.outer(x, orders)
            return np.hstack([np.cos(phases), np.sin(phases)]) @ parameters

        return _likeliest("dihedral", values, energy, [0.0] * 2 * len(orders))[1]

    single = {order: miss_with((order,)) for order in (1, 2, 3)}
    best, k = min(single, key=single.__getitem__), kt / _WELL_OF_A_SERIES**2
    if miss_with(FOURIER_ORDERS) < single[best] - _WORTH_IT:
        return StandardForm("fourier", k)
    return StandardForm("periodic", k, multiplicity=best)
