"""What is expected of a many-body term before its target is seen."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.variance import VarianceComponent, factor_of, matern_correlation
from ibi.inputs.fields import Positive
from ibi.physics.tables.prior import Prior, PriorSizes, TableOutline
from ibi.physics.tables.spline import Spline
from ibi.protocols.parameters import ParameterBlock

_BROAD_LENGTH, _DETAIL_LENGTH = 0.6, 0.12  # correlation lengths, as shares of the range
_WELL_OFF_CENTRE = 0.3  # the θ₀ of a cosine well may lie 10° off the likeliest angle
_CONSTANT = (0.1, 0.3, 1.0), (0.6, 0.3, 0.1)  # with their probabilities; each moves the pair by four times as much
_UNDOING, _UNDOING_POWERS = 30.0, np.array([0.5, 1, 2])  # in kT, three times the well of mW water; and of the weight


class ManyBodyPrior(Prior):
    """A sum of Gaussian processes. Each has several sizes in kT, for a typical group, of which the fit infers one.

    Structure hardly tells a constant in A from a pair potential. So A is expected to vanish at the likeliest angle,
    as Stillinger and Weber's does: such a term only repels, and cannot make the fluid collapse.
    """

    broad: PriorSizes = (0.1, 0.3, 1, 3, 10)
    """Of its broad shape. mW water's angular term reaches 4 kT at 60°."""
    detail: PriorSizes = (0.01, 0.03, 0.1, 0.3, 1)
    """Of its finer features."""
    well: PriorSizes = (0.3, 1, 3, 10)
    """For triplets: of Stillinger and Weber's shape."""
    any_shape: Positive = 0.003
    """On each coefficient alone."""

    def block(self, table: TableOutline) -> ParameterBlock:
        spline, likeliest = table.spline, table.landmark
        x = np.union1d(np.linspace(spline.knots[0], spline.knots[-1], 3 * len(spline.knots)), [likeliest])
        to_theta = table.kt * spline.projection(x)
        pinned = to_theta - np.outer(to_theta.sum(axis=1), x == likeliest)
        parts = []
        for label, length, sizes in ("broad shape", _BROAD_LENGTH, self.broad), ("detail", _DETAIL_LENGTH, self.detail):
            covariance = pinned @ matern_correlation(x, length * np.ptp(x)) @ pinned.T
            parts.append(VarianceComponent.of(label, factor_of(covariance), sizes))
        if spline.kind == "triplet":
            well = (np.cos(x) - np.cos(likeliest))[:, None] ** [1, 2] * [_WELL_OFF_CENTRE, 1]
            parts.append(VarianceComponent.of("cosine well", to_theta @ well, self.well))
            parts.append(VarianceComponent("constant", to_theta.sum(axis=1, keepdims=True), *map(np.array, _CONSTANT)))
        fixed = np.eye(spline.size) * (self.any_shape * table.kt) ** 2
        return ParameterBlock(table.name, table.start, np.zeros(spline.size), fixed, tuple(parts))


# Totals hardly tell a three-body term from pairs, so without angles to go by it is expected to be small.
PRIOR_WITHOUT_ANGLES = ManyBodyPrior.model_construct(broad=(0.03, 0.1, 0.3), detail=(0.01, 0.03), well=(0.3, 1, 3))
ROOM_WITHOUT_ANGLES = 0.1  # of the usual room in the pairs


def with_room_for(
    block: ParameterBlock, spline: Spline, weights: Callable[[Floats], Floats], kt: float
) -> ParameterBlock:
    """The prior of a pair that must undo the mean of a many-body term, whose legs have these `weights`, near 1.

    That mean can be many kT. Without this room the pair's prior, not the data, would set the many-body term's size.
    """
    r = np.linspace(spline.knots[0], spline.knots[-1], 3 * len(spline.knots))
    shapes = _UNDOING * kt * spline.projection(r) @ weights(r)[:, None] ** _UNDOING_POWERS
    return replace(block, prior_covariance=block.prior_covariance + shapes @ shapes.T)
