"""What is expected of a pair potential before its target is seen: a wall, and a tail that decays.

The tail is a sum of Gaussian processes with standard deviations τ·(r_peak/r)ᵖ, whose sizes τ are inferred with
the potential. It is centred on a weak dispersion well: a guess from the target would share the target's errors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.variance import VarianceComponent, factor_of, matern_correlation
from ibi.inputs.fields import Positive
from ibi.inputs.schema import Schema
from ibi.physics.tables.prior import Prior, PriorSizes, TableOutline
from ibi.physics.tables.spline import Spline
from ibi.protocols.parameters import ParameterBlock

_WALL_LENGTH = 0.15  # in r_peak
_WALL_POWER = 16  # it fades as fast as a steep wall does
_WALL_DETAIL = 0.3  # of the wall's height, on each coefficient alone: a guess from the foot of a g(r) is rough
_POINTS_PER_KNOT = 3


class Tail(Schema):
    """A smooth random function of r, with the standard deviation τ·(r_peak/r)^power."""

    positional = ("name",)

    name: str
    power: Annotated[float, Field(ge=0, le=50)]
    length: Positive
    """Over which it is correlated, in r_peak."""
    sizes: PriorSizes
    """The values that τ may have, in kT. The fit infers which."""
    odds: PriorSizes | None = None
    """Of each size. Default: even."""

    @model_validator(mode="after")
    def _has_odds_for_each(self) -> Self:
        if self.odds and len(self.odds) != len(self.sizes):
            raise InputError("needs as many odds as sizes. Correct them, or leave the odds out.")
        return self


Tails = Annotated[tuple[Tail, ...], Field(max_length=limits.PRIOR_SIZES)]


class DecayPrior(Prior):
    """A pair potential between beads: a wall that the target decides, and a tail that decays."""

    well_depth: float = 0.7
    """Of the expected −r⁻⁶ tail, in kT: midway between no attraction and a liquid's at its triple point. A dense
    liquid's g(r) hardly tells those two apart, so this is what a poor target falls back on."""
    # The first two are never small: a prior that could be would iron real detail out of u, and blame the target.
    tails: Tails = (
        # Dispersion, and the shoulders of coarse-grained liquids: from a weak well to a strong hydrogen bond.
        Tail(name="short range", power=6, length=0.3, sizes=(1.5, 4, 10), odds=(0.6, 0.3, 0.1)),
        # Solvation shells and Friedel oscillations.
        Tail(name="oscillations", power=3, length=0.15, sizes=(0.4, 1, 3), odds=(0.65, 0.3, 0.05)),
        # Screened charges and soft cores. Most liquids have none, and a smooth error of the target looks just like it.
        Tail(name="long range", power=2, length=1, sizes=(0.05, 0.15, 0.5, 1.5, 5), odds=(0.45, 0.3, 0.15, 0.07, 0.03)),
    )
    """What it may differ by from that."""
    wall: Positive = 3.0
    """How far the wall may lie from its guess, in kT: so far that the target alone decides it."""
    detail: Positive = 0.01
    """On each coefficient alone, in kT at r_peak, so that no shape is impossible."""

    def block(self, table: TableOutline) -> ParameterBlock:
        spline, kt = table.spline, table.kt
        r_peak = min(table.landmark, float(spline.knots[-1]))
        processes = Processes(spline, r_peak, kt)
        r, reach = processes.r, processes.reach
        wall = np.where(r < r_peak, (spline.basis(r) - spline.basis(np.array([r_peak]))) @ table.guess, 0.0)
        fixed = self.wall**2 * processes.covariance(_WALL_POWER, _WALL_LENGTH)
        fixed += processes.independent(self.detail * kt * reach**2 + _WALL_DETAIL * np.abs(wall))
        if table.misplaced:
            stretch = 1 + table.misplaced
            shift = processes.to_theta @ (np.interp(r / stretch, r, wall) - np.interp(r * stretch, r, wall)) / 2
            fixed += np.outer(shift, shift)
        well = self.well_depth * kt * (reach**6 - reach[-1] ** 6)
        mean = processes.to_theta @ (wall - well)
        return ParameterBlock(table.name, table.start, mean, fixed, processes.components(self.tails))


class CorrectionPrior(Prior):
    """A correction to a force field. That has its own wall and well, so this is centred on no change."""

    tails: Tails = (
        Tail(name="contact", power=12, length=0.1, sizes=(0.1, 0.3, 1, 3), odds=(0.2, 0.3, 0.3, 0.2)),
        Tail(name="shells", power=3, length=0.2, sizes=(0.03, 0.1, 0.3, 1, 3), odds=(0.15, 0.3, 0.3, 0.2, 0.05)),
        Tail(name="long range", power=2, length=1, sizes=(0.01, 0.03, 0.1, 0.3, 1), odds=(0.3, 0.3, 0.2, 0.15, 0.05)),
    )
    """About the distance of contact. A molecule has many sites, so each needs far less than a bead."""
    detail: Positive = 0.003
    """On each coefficient alone, in kT at contact."""

    def block(self, table: TableOutline) -> ParameterBlock:
        processes = Processes(table.spline, min(table.landmark, float(table.spline.knots[-1])), table.kt)
        fixed = processes.independent(self.detail * table.kt * processes.reach**2)
        return ParameterBlock(table.name, table.start, 0 * table.start, fixed, processes.components(self.tails))


@dataclass(frozen=True, eq=False)
class Processes:
    """Gaussian processes in r, as covariances of a spline's θ."""

    spline: Spline
    r_peak: float
    kt: float
    correlation: Callable[[Floats, float], Floats] = matern_correlation

    @cached_property
    def r(self) -> Floats:
        knots = self.spline.knots
        return np.interp(
            np.arange(_POINTS_PER_KNOT * (len(knots) - 1) + 1) / _POINTS_PER_KNOT, np.arange(len(knots)), knots
        )

    @cached_property
    def reach(self) -> Floats:
        return self.r_peak / np.maximum(self.r, self.r_peak)

    @cached_property
    def to_theta(self) -> Floats:
        return np.linalg.pinv(self.spline.basis(self.r))

    def covariance(self, power: float, length: float) -> Floats:
        """(size, size), for τ = 1 kT. Like any potential here, it is shifted to 0 at the cutoff."""
        r, to_theta = self.r, self.to_theta
        shifted = (to_theta - np.outer(to_theta.sum(axis=1), r == r[-1])) * self.kt * self.reach**power
        return shifted @ self.correlation(r, length * self.r_peak) @ shifted.T

    def independent(self, size: Floats) -> Floats:
        """Of each coefficient alone, with that standard deviation at each r."""
        basis = self.spline.basis(self.r)
        return np.diag((basis.T @ size / basis.sum(axis=0)) ** 2)

    def components(self, tails: Sequence[Tail]) -> tuple[VarianceComponent, ...]:
        components = []
        for tail in tails:
            modes = factor_of(self.covariance(tail.power, tail.length))
            odds = np.array(tail.odds or np.ones(len(tail.sizes)))
            components.append(VarianceComponent(tail.name, modes, np.array(tail.sizes), odds / odds.sum()))
        return tuple(components)
