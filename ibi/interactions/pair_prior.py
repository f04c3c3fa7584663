"""What is expected of a pair potential before its target is seen: a wall, and a tail that decays.

The tail is a sum of Gaussian processes with standard deviations τ·(r_peak/r)ᵖ, whose sizes τ are inferred with
the potential. It is centred on a weak dispersion well: a guess from the target would share the target's errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.variance import VarianceComponent, factor_of, matern_correlation
from ibi.interactions.parameters import ParameterBlock
from ibi.interactions.spline import Spline

# The first two are never small: a prior that could be would iron real detail out of u, and blame it on the target.
# Name, power p, correlation length in r_peak, and the sizes τ in kT with their prior probabilities.
_TAILS = (
    # Dispersion, and the shoulders of coarse-grained liquids: from a weak well to a strong hydrogen bond.
    ("short range", 6, 0.3, (1.5, 4, 10), (0.6, 0.3, 0.1)),
    # Solvation shells and Friedel oscillations.
    ("oscillations", 3, 0.15, (0.4, 1, 3), (0.65, 0.3, 0.05)),
    # Screened charges and soft cores. Most liquids have none, and a smooth error of the target looks just like it.
    ("long range", 2, 1.0, (0.05, 0.15, 0.5, 1.5, 5), (0.45, 0.3, 0.15, 0.07, 0.03)),
)
# The depth in kT of the expected −r⁻⁶ tail, midway between no attraction and a liquid's at its triple point. A dense
# liquid's g(r) hardly tells those two apart, so this is what a poor target falls back on.
_DISPERSION = 0.7
_WALL = 3.0  # in kT about the guess: so wide that the target alone decides the wall
_WALL_LENGTH = 0.15  # in r_peak
_WALL_POWER = 16  # it fades as fast as a steep wall does
_DETAIL = 0.01  # in kT at r_peak, on each coefficient alone, so that no shape is impossible
_WALL_DETAIL = 0.3  # of the wall's height, likewise: a guess from the foot of a g(r) is rough
_POINTS_PER_KNOT = 3
# A correction to a force field, about the distance of contact. A molecule has many sites, so each needs far less.
_CORRECTIONS = (
    ("contact", 12, 0.1, (0.1, 0.3, 1, 3), (0.2, 0.3, 0.3, 0.2)),
    ("shells", 3, 0.2, (0.03, 0.1, 0.3, 1, 3), (0.15, 0.3, 0.3, 0.2, 0.05)),
    ("long range", 2, 1.0, (0.01, 0.03, 0.1, 0.3, 1), (0.3, 0.3, 0.2, 0.15, 0.05)),
)
_CORRECTION_DETAIL = 0.003


@dataclass(frozen=True, eq=False)
class _Processes:
    """Gaussian processes in r, as covariances of a spline's θ."""

    spline: Spline
    r_peak: float
    kt: float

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

    def covariance(self, power: int, length: float) -> Floats:
        """(size, size), for τ = 1 kT. Like any potential here, it is shifted to 0 at the cutoff."""
        r, to_theta = self.r, self.to_theta
        shifted = (to_theta - np.outer(to_theta.sum(axis=1), r == r[-1])) * self.kt * self.reach**power
        return shifted @ matern_correlation(r, length * self.r_peak) @ shifted.T

    def independent(self, size: Floats) -> Floats:
        """Of each coefficient alone, with that standard deviation at each r."""
        basis = self.spline.basis(self.r)
        return np.diag((basis.T @ size / basis.sum(axis=0)) ** 2)

    def components(self, tails: Sequence[tuple[Any, ...]]) -> tuple[VarianceComponent, ...]:
        return tuple(
            VarianceComponent(
                label, factor_of(self.covariance(power, length)), np.array(sizes), np.array(probabilities)
            )
            for label, power, length, sizes, probabilities in tails
        )


def pair_block(
    name: str, spline: Spline, start: Floats, guess: Floats, r_peak: float, kt: float, misplaced: float = 0.0
) -> ParameterBlock:
    """`guess` (size,) gives the wall its expected shape, which may be `misplaced` by that share of its distance.

    `r_peak` is the distance of the target's first peak.
    """
    own = _Processes(spline, r_peak := min(r_peak, float(spline.knots[-1])), kt)
    r, reach = own.r, own.reach
    wall = np.where(r < r_peak, (spline.basis(r) - spline.basis(np.array([r_peak]))) @ guess, 0.0)
    fixed = _WALL**2 * own.covariance(_WALL_POWER, _WALL_LENGTH)
    fixed += own.independent(_DETAIL * kt * reach**2 + _WALL_DETAIL * np.abs(wall))
    if misplaced:
        further = np.interp(r / (1 + misplaced), r, wall) - np.interp(r * (1 + misplaced), r, wall)
        fixed += np.outer(shift := own.to_theta @ further / 2, shift)
    well = _DISPERSION * kt * (reach**6 - reach[-1] ** 6)
    return ParameterBlock(name, start, own.to_theta @ (wall - well), fixed, own.components(_TAILS))


def correction_block(name: str, spline: Spline, start: Floats, contact: float, kt: float) -> ParameterBlock:
    """The force field has its own wall and well, so this is centred on no change."""
    own = _Processes(spline, min(contact, float(spline.knots[-1])), kt)
    fixed = own.independent(_CORRECTION_DETAIL * kt * own.reach**2)
    return ParameterBlock(name, start, np.zeros(spline.size), fixed, own.components(_CORRECTIONS))
