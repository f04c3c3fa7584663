"""What is expected of a table that corrects a reference: for atoms, and for colloids."""

import numpy as np

from ibi.core.variance import VarianceComponent, factor_of, gaussian_correlation, matern_correlation, smooth_modes
from ibi.inputs.fields import Positive
from ibi.physics.pairs.prior import Processes, Tail, Tails
from ibi.physics.tables.prior import Prior, PriorSizes, TableOutline
from ibi.protocols.parameters import ParameterBlock

_WALL_LENGTH = 0.2  # in r_peak
_HIGH_ON_THE_WALL = 5.0  # in kT
_STRONGEST_SCREENED, _SCREENING_LENGTH = 20.0, 0.35  # in kT, and in r_peak
_STRETCH = 0.01  # for a finite difference
_CHANCE_OF_A_RANGE = 0.4
_SHAPE_FREEDOM = 0.15  # of a screened term's own size


class ReferencePrior(Prior):
    """A correction to a reference, which is expected to be none. For a glass its sizes are in kT of the melt."""

    tails: Tails = (
        Tail(name="contact", power=6, length=0.2, sizes=(0.5, 1.5, 4), odds=(0.4, 0.4, 0.2)),
        Tail(name="shells", power=3, length=0.13, sizes=(0.15, 0.4, 1.2), odds=(0.5, 0.35, 0.15)),
        Tail(name="long range", power=2, length=1, sizes=(0.1, 0.3, 1, 3), odds=(0.4, 0.3, 0.2, 0.1)),
    )
    """What it may differ by. They are smoother than a free table's, so that noise at high q makes no wiggles."""
    distance: Positive = 0.03
    """The share by which all the reference's distances may be off."""
    wall: Positive = 0.25
    """The share by which the height of its wall may be off."""
    screening: PriorSizes = (0.01, 0.03, 0.1, 0.4)
    """The shares by which a repulsion may be off. A soft anion between two cations screens much of theirs."""
    detail: Positive = 0.01
    """On each coefficient alone, in kT at the first peak."""

    def block(self, table: TableOutline) -> ParameterBlock:
        assert table.reference
        r_peak = min(table.landmark, float(table.spline.knots[-1]))
        processes = Processes(table.spline, r_peak, table.kt, gaussian_correlation)
        r, u = processes.r, table.reference(processes.r)
        stretched = (table.reference(r * (1 - _STRETCH)) - u) / _STRETCH
        foot = int(np.argmin(u[r <= max(r_peak, r[0])]))
        height = np.where(r < r[foot], u - u[foot], 0.0)
        # High on the wall neither grows with it any more, so that no error that is likely opens the core.
        fading = 1 / np.hypot(1, height / (_HIGH_ON_THE_WALL * table.kt))
        shift = processes.to_theta @ (self.distance * fading * (stretched - stretched[-1]))
        wall = processes.to_theta * self.wall * fading * height
        fixed = np.outer(shift, shift) + wall @ gaussian_correlation(r, _WALL_LENGTH * r_peak) @ wall.T
        fixed += processes.independent(self.detail * table.kt * processes.reach**2)
        repulsion = np.maximum(u, 0) / np.hypot(1, u / (_STRONGEST_SCREENED * table.kt))
        screened = processes.to_theta @ (repulsion[:, None] * smooth_modes(r, _SCREENING_LENGTH * r_peak))
        screening = VarianceComponent.of("screening", screened, self.screening)
        components = (*processes.components(self.tails), screening)
        return ParameterBlock(table.name, table.start, table.guess, fixed, components)


class ColloidPrior(Prior):
    """Outside a colloid's core: a sum of screened terms exp(−(r − d)/range)·d/r, of either sign and roughly that shape.

    Each may be absent. The fit infers which are there, and how large.
    """

    ranges: PriorSizes = (0.08, 0.16, 0.32, 0.64, 1.3, 2.6)
    """In diameters."""
    sizes: PriorSizes = (0.3, 1, 3, 10, 30)
    """At contact, in kT."""
    detail: Positive = 0.003
    """On each coefficient alone, in kT at contact."""

    def block(self, table: TableOutline) -> ParameterBlock:
        diameter = table.landmark
        processes = Processes(table.spline, diameter, table.kt)
        r, components = processes.r, []
        shifted = processes.to_theta - np.outer(processes.to_theta.sum(axis=1), r == r[-1])
        for share in self.ranges:
            term = shifted * table.kt * np.exp(-(r - diameter) / (share * diameter)) * diameter / r
            correlation = 1 + _SHAPE_FREEDOM**2 * matern_correlation(r, share * diameter)
            modes = factor_of(term @ correlation @ term.T, 1e-9)
            components.append(VarianceComponent.of(f"range of {share:g}", modes, self.sizes, _CHANCE_OF_A_RANGE))
        fixed = processes.independent(self.detail * table.kt * processes.reach**2)
        return ParameterBlock(table.name, table.start, 0 * table.start, fixed, tuple(components))
