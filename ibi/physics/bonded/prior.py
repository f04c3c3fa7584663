"""What is expected of a bonded potential: that it lies near the potential of mean force."""

import numpy as np

from ibi.core.variance import VarianceComponent, factor_of
from ibi.inputs.fields import Positive
from ibi.physics.tables.prior import Prior, PriorSizes, TableOutline
from ibi.protocols.parameters import ParameterBlock

# From this height in kT, a guess is rough: each coefficient may miss by this share of what is above it.
_FLANK, _FLANK_DETAIL = 3.0, 0.4


class BondedPrior(Prior):
    """A smooth function about the first guess. It decides only where the data say little."""

    size: Positive = 1.0
    """How far the potential is expected to lie from its guess, in kT."""
    bend: Positive = 0.15
    """Likewise, in its second difference from knot to knot."""
    widenings: PriorSizes = (1, 3, 10, 30)
    """Factors on both, of which the fit infers one. Too narrow a prior would bend other potentials to help it."""

    def block(self, table: TableOutline) -> ParameterBlock:
        spline, kt = table.spline, table.kt
        size, bend = spline.differences(0) / self.size, spline.differences(2) / self.bend
        covariance = kt**2 * np.linalg.inv(size.T @ size / len(spline.knots) + bend.T @ bend)
        wider = VarianceComponent.of("width", factor_of(covariance, 0.0), self.widenings)
        basis = spline.basis(np.linspace(spline.knots[0], spline.knots[-1], 4 * len(spline.knots)))
        guess = basis @ table.guess
        flanks = _FLANK_DETAIL * np.maximum(guess - guess.min() - _FLANK * kt, 0)
        # The B-spline that is left out moves against all the others.
        shapes = np.column_stack([basis, np.maximum(1 - basis.sum(axis=1), 0)])
        *kept, left_out = flanks @ shapes / np.maximum(shapes.sum(axis=0), 1e-9)
        covariance = covariance + np.diag(np.square(kept)) + left_out**2
        return ParameterBlock(table.name, table.start, table.guess, covariance, (wider,))
