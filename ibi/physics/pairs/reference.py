"""A pair potential that is a held reference, with a fitted table on top."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.physics.pairs.function import PairFunction
from ibi.physics.pairs.spline import PairSpline
from ibi.physics.tables.spline import FEWEST_INTERVALS, SplineInteraction
from ibi.protocols.comparison import Comparison
from ibi.protocols.parameters import ParameterBlock

_CEILING = 60.0  # in kT above its contact: no pair climbs this high
_HARD_COLLISION = 6.0  # likewise
_PHASE_OF_A_STEP = 0.5  # ω·Δt in such a collision; that gives Lennard-Jones's usual 0.008 τ
_STRENGTH_ERROR, _LARGEST_STRENGTH_STEP = 0.4, 0.4
_NODES = 2000


@dataclass(frozen=True, eq=False)
class Reference:
    """What a pair's table is added to."""

    energy: Callable[[Floats], Floats]
    kt: float  # that its corrections are measured in: the liquid's, or that of a glass's melt
    contact: float | None = None  # about where the pair's first peak is, if that is known
    is_scalable: bool = False  # whether the fit may scale it, together with all others that are
    is_a_core: bool = False  # of a colloid
    guess: Callable[[Floats], Floats] | None = None  # of the correction

    def table(self, nodes: Floats) -> PairFunction:
        """Zero at the last node. Inside its steepest point, or the ceiling, a parabola shuts the core."""
        with np.errstate(all="ignore"):
            u = np.array(np.broadcast_to(self.energy(np.maximum(nodes, nodes[1] / 2)), nodes.shape), float)
            u -= u[-1]
            force = -np.gradient(u, nodes)
        lowest = np.minimum.accumulate(u[::-1])[::-1]
        base = np.maximum(lowest, np.interp(self.contact, nodes, u)) if self.contact else lowest
        height = np.nan_to_num((u - base) / self.kt, nan=np.inf)
        ceiling = int(np.flatnonzero(height > _CEILING).max(initial=-1)) + 1
        if ceiling > len(nodes) - 4 or not np.isfinite(u[ceiling:]).all():
            raise InputError(f"is not finite, or still a wall, at {nodes[-1]:g} nm. Check its parameters and units.")
        join = ceiling + 1 + int(np.argmax(force[ceiling + 1 :]))
        if force[join] <= 0 and u[0] < u[join] - _CEILING * self.kt:
            raise InputError("falls without bound as r → 0, so the pair would collapse. Add repulsion.")
        depth = nodes[join] - nodes[:join]
        bend = max((force[join] - force[join + 1]) / nodes[1], 2 * _CEILING * self.kt / nodes[join] ** 2)
        u[:join] = u[join] + force[join] * depth + bend * depth**2 / 2
        return PairFunction(nodes, u)

    def timestep(self, cutoff: float, reduced_mass: float) -> float:
        """That follows a hard collision with its wall."""
        table = self.table(np.linspace(0, cutoff, _NODES))
        within = table.u[table.x <= (self.contact or cutoff)]
        turning = table.x[np.flatnonzero(within > within.min() + _HARD_COLLISION * self.kt).max(initial=0)]
        curvature = max(float(table.spline(turning, 2)), _CEILING * self.kt / cutoff**2)
        return _PHASE_OF_A_STEP * float(np.sqrt(reduced_mass / curvature))


class CorrectionSpline(PairSpline, tag="correction spline"):
    """Level inside its first knot, so that no fit can open the core."""

    def _combinations(self) -> Floats:
        combinations = super()._combinations()[:, 1:]
        combinations[0, 0] = 1
        return combinations

    @classmethod
    def spanning(cls, low: float, nodes: Floats, relative_spacing: float) -> "CorrectionSpline":
        """Its knots part in proportion to r, as the detail of a potential does."""
        intervals = max(round(np.log(nodes[-1] / low) / relative_spacing), FEWEST_INTERVALS)
        return cls(np.geomspace(low, nodes[-1], intervals + 1), nodes, 0.0)


def strength_of_references() -> ParameterBlock:
    """The logarithm of a factor on all of them. For ions it keeps the bonds' lengths, and the box neutral."""
    return ParameterBlock("strength of the references", np.zeros(1), np.zeros(1), np.full((1, 1), _STRENGTH_ERROR**2))


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectedReference(SplineInteraction, tag="corrected reference"):
    """u = exp(strength)·(reference + spline). Without a second block the strength is 0."""

    reference: Floats  # at the spline's nodes
    is_colloid: bool = False
    is_linear, has_reference = False, True

    @cached_property
    def _held(self) -> PairFunction:
        return PairFunction(self.spline.nodes, self.reference)

    def _padded(self, coefficients: Floats | None) -> Floats | None:
        return None if coefficients is None else np.r_[coefficients, np.zeros(len(self.blocks) - 1)]

    def _factor(self, theta: Floats) -> float:
        return float(np.exp(theta[self.spline.size :].sum()))

    def at(self, theta: Floats) -> PairFunction:
        correction = self.spline.table(theta[: self.spline.size]).u
        return PairFunction(self.spline.nodes, self._factor(theta) * (self.reference + correction))

    def gradient(self, theta: Floats, x: Floats) -> Floats:
        by_strength = [self.at(theta).energy(x)] if len(self.blocks) > 1 else []
        return np.column_stack([self._factor(theta) * self.spline.basis(x), *by_strength])

    def allowed_share(self, theta: Floats, step: Floats) -> float:
        return _LARGEST_STRENGTH_STEP / max(abs(float(step[self.spline.size :].sum())), _LARGEST_STRENGTH_STEP)

    def walls(self, x: Floats) -> Floats:
        return np.abs(self._held.energy(np.minimum(x, self.spline.knots[0])) - self._held.energy(self.spline.knots[:1]))

    def ramp(self) -> Floats | None:
        return self._padded(super().ramp())

    def boltzmann_step(self, measured: Comparison, kt: float, smoothing: float) -> Floats | None:
        return self._padded(super().boltzmann_step(measured, kt, smoothing))

    def second_virial(self, theta: Floats, kt: float) -> tuple[float, Floats] | None:
        if not self.is_colloid:
            return None
        r = self.spline.nodes
        factor = np.exp(-self.at(theta).u / kt)
        slope = np.trapezoid((2 * np.pi * r**2 * factor)[:, None] * self.gradient(theta, r), r, axis=0) / kt
        return float(np.trapezoid(2 * np.pi * r**2 * (1 - factor), r)), slope
