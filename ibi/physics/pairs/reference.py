"""A pair potential that is a held reference, with a fitted table on top."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.physics.pairs.function import PairFunction
from ibi.physics.pairs.spline import PairSpline
from ibi.physics.tables.spline import FEWEST_INTERVALS, Spline, SplineInteraction
from ibi.protocols.comparison import Comparison
from ibi.protocols.parameters import ParameterBlock
from ibi.system.coordinates import SampledRange

_CEILING = 60.0  # in kT above its contact: no pair climbs this high
_HARD_COLLISION = 6.0  # likewise
_PHASE_OF_A_STEP = 0.5  # ω·Δt in such a collision; that gives Lennard-Jones's usual 0.008 τ
_STRENGTH_ERROR = 0.4
# Of the logarithm of a wall's height at contact, and of its steepness; the second stays within the bound.
_WALL_ERRORS, _WALL_BOUND = np.array([0.4, 1.5]), 4.0
_INNER_CORE, _INNER_POWER = 0.58, 24  # in contacts: no liquid or glass has atoms so near
_NODES = 2000


def with_core(nodes: Floats, u: Floats, kt: float, contact: float | None) -> Floats:
    """Zero at the last node. Inside its steepest point, or the ceiling, a parabola shuts the core."""
    with np.errstate(all="ignore"):
        u = u - u[-1]
        force = -np.gradient(u, nodes)
        lowest = np.minimum.accumulate(u[::-1])[::-1]
        base = np.maximum(lowest, np.interp(contact, nodes, u)) if contact else lowest
        height = np.nan_to_num((u - base) / kt, nan=np.inf)
    ceiling = int(np.flatnonzero(height > _CEILING).max(initial=-1)) + 1
    if ceiling > len(nodes) - 4 or not np.isfinite(u[ceiling:]).all():
        raise InputError(f"is not finite, or still a wall, at {nodes[-1]:g} nm. Check its parameters and units.")
    join = ceiling + 1 + int(np.argmax(force[ceiling + 1 :]))
    if force[join] <= 0 and u[0] < u[join] - _CEILING * kt:
        raise InputError("falls without bound as r → 0, so the pair would collapse. Add repulsion.")
    depth = nodes[join] - nodes[:join]
    bend = max((force[join] - force[join + 1]) / nodes[1], 2 * _CEILING * kt / nodes[join] ** 2)
    return np.r_[u[join] + force[join] * depth + bend * depth**2 / 2, u[join:]]


@dataclass(frozen=True, eq=False)
class PairReference:
    """What a pair's table is added to."""

    energy: Callable[[Floats], Floats]
    kt: float  # that its corrections are measured in: the liquid's, or that of a glass's melt
    contact: float | None = None  # about where the pair's first peak is, if that is known
    wall: Callable[[Floats], Floats] | None = None  # beside `energy`: a repulsion whose height and steepness are fitted
    is_scalable: bool = False  # whether the fit may scale it, together with all others that are
    is_a_core: bool = False  # of a colloid
    is_of_a_glass: bool = False
    guess: Callable[[Floats], Floats] | None = None  # of the correction

    def parts(self, nodes: Floats) -> tuple[Floats, Floats]:
        """What is held there, and its wall. Behind a wall that can soften stands one that cannot."""
        r = np.maximum(nodes, nodes[1] / 2)
        with np.errstate(all="ignore"):
            if self.wall and self.contact:
                return self.energy(r) + self.kt * (_INNER_CORE * self.contact / r) ** _INNER_POWER, self.wall(r)
            return self.energy(r) + np.zeros_like(r), np.zeros_like(r)

    def table(self, nodes: Floats) -> PairFunction:
        return PairFunction(nodes, with_core(nodes, np.add(*self.parts(nodes)), self.kt, self.contact))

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


def shape_of_a_wall(pair: str) -> ParameterBlock:
    """As exponents, so that no values of them open the core."""
    zero, bounds = np.zeros(2), (-_WALL_BOUND, _WALL_BOUND)
    return ParameterBlock(f"wall of {pair}", zero, zero, np.diag(_WALL_ERRORS**2), bounds=bounds)


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectedReference(SplineInteraction, tag="corrected reference"):
    """u = exp(strength)·[held + wall·exp(height + steepness·(1 − r/contact)) + spline].

    θ is the spline's, then any wall's height and steepness, and then any strength. In a glass the spline stands
    outside the bracket: its data hardly fix the strength, which would grow only to loosen the spline's prior.
    """

    held: Floats  # at the spline's nodes
    wall: Floats | None
    kt: float
    contact: float | None
    is_scalable: bool
    is_colloid: bool
    scales_spline: bool = True
    is_linear, has_reference = False, True

    @classmethod
    def of(
        cls, reference: PairReference, spline: Spline, block: ParameterBlock, sampled: SampledRange | None
    ) -> "CorrectedReference":
        """`block` is the spline's."""
        held, wall = reference.parts(spline.nodes)
        of_wall = [shape_of_a_wall(block.name)] if reference.wall else []
        return cls(
            block.name,
            (block, *of_wall, *[strength_of_references()] * reference.is_scalable),
            sampled,
            spline,
            held=held,
            wall=wall if reference.wall else None,
            kt=reference.kt,
            contact=reference.contact,
            is_scalable=reference.is_scalable,
            is_colloid=reference.is_a_core,
            scales_spline=not reference.is_of_a_glass,
        )

    @cached_property
    def _start(self) -> Floats:
        return np.concatenate([block.start for block in self.blocks])

    def _padded(self, coefficients: Floats | None) -> Floats | None:
        return None if coefficients is None else np.pad(coefficients, (0, len(self._start) - self.spline.size))

    def _factor(self, theta: Floats) -> float:
        return float(np.exp(theta[-1])) if self.is_scalable else 1.0

    def _wall_slopes(self, theta: Floats) -> Floats:
        """(parameters, nodes), by its height and its steepness. The first is the wall itself."""
        if self.wall is None or not self.contact:
            return np.zeros((0, len(self.held)))
        height, steepness = theta[self.spline.size :][:2]
        depth = 1 - self.spline.nodes / self.contact
        wall = self.wall * np.exp(height + steepness * depth)
        return np.array([wall - wall[-1], wall * depth - wall[-1] * depth[-1]])

    def _scaled_reference(self, theta: Floats) -> Floats:
        unscaled = self.held + self._wall_slopes(theta)[:1].sum(axis=0)
        return self._factor(theta) * with_core(self.spline.nodes, unscaled, self.kt, self.contact)

    def _spline_factor(self, theta: Floats) -> float:
        return self._factor(theta) if self.scales_spline else 1.0

    def at(self, theta: Floats) -> PairFunction:
        correction = self._spline_factor(theta) * self.spline.table(theta[: self.spline.size]).u
        return PairFunction(self.spline.nodes, self._scaled_reference(theta) + correction)

    def gradient(self, theta: Floats, x: Floats) -> Floats:
        nodes = self.spline.nodes
        slopes = list(self._factor(theta) * self._wall_slopes(theta))
        if self.is_scalable:
            slopes.append(self.at(theta).u if self.scales_spline else self._scaled_reference(theta))
        by_reference = [PairFunction(nodes, slope).energy(x) for slope in slopes]
        return np.column_stack([self._spline_factor(theta) * self.spline.basis(x), *by_reference])

    def allowed_share(self, theta: Floats, step: Floats) -> float:
        """No exponent moves by more than its prior's width."""
        widths = [np.sqrt(np.diag(block.prior_covariance)) for block in self.blocks[1:]]
        return 1 / float(np.max(np.abs(step[self.spline.size :]) / np.concatenate([[], *widths]), initial=1.0))

    def walls(self, x: Floats) -> Floats:
        first, edge = self.at(self._start), self.spline.knots[:1]
        return np.abs(first.energy(np.minimum(x, edge)) - first.energy(edge))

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
