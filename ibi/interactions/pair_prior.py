"""What is expected of a pair potential before its target is seen: a wall, and a tail that decays.

The tail is a sum of Gaussian processes with standard deviations τ·(r_peak/r)ᵖ, whose sizes τ are inferred with
the potential. It is centred on a weak dispersion well: a guess from the target would share the target's errors.
"""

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


def pair_block(name: str, spline: Spline, start: Floats, guess: Floats, r_peak: float, kt: float) -> ParameterBlock:
    """`guess` (size,) gives the wall its expected shape. `r_peak` is the distance of the target's first peak."""
    knots, r_peak = spline.knots, min(r_peak, float(spline.knots[-1]))
    r = np.interp(np.arange(_POINTS_PER_KNOT * (len(knots) - 1) + 1) / _POINTS_PER_KNOT, np.arange(len(knots)), knots)
    basis, reach = spline.basis(r), r_peak / np.maximum(r, r_peak)
    to_theta = np.linalg.pinv(basis)

    def process(power: int, length: float) -> Floats:
        """The covariance (size, size) of θ for τ = 1 kT. Like any potential here, it is shifted to 0 at the cutoff."""
        shifted = (to_theta - np.outer(to_theta.sum(axis=1), r == r[-1])) * kt * reach**power
        return shifted @ matern_correlation(r, length * r_peak) @ shifted.T

    wall = np.where(r < r_peak, basis @ guess - spline.basis(np.array([r_peak])) @ guess, 0.0)
    detail = _DETAIL * kt * reach**2 + _WALL_DETAIL * np.abs(wall)
    fixed = _WALL**2 * process(_WALL_POWER, _WALL_LENGTH) + np.diag((basis.T @ detail / basis.sum(axis=0)) ** 2)
    tails = tuple(
        VarianceComponent(label, factor_of(process(power, length)), np.array(sizes), np.array(probabilities))
        for label, power, length, sizes, probabilities in _TAILS
    )
    well = _DISPERSION * kt * (reach**6 - reach[-1] ** 6)
    return ParameterBlock(name, start, to_theta @ (wall - well), fixed, tails)
