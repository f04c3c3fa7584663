"""The plan of a pair whose table is added to a reference."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.inputs.sources import PotentialSource
from ibi.physics.pairs.plan import PairPlan
from ibi.physics.pairs.reference import CorrectedReference, CorrectionSpline, PairReference
from ibi.physics.pairs.reference_priors import ColloidPrior, ReferencePrior
from ibi.physics.pairs.target import sampled_range
from ibi.physics.tables.prior import TableOutline
from ibi.physics.tables.spline import Spline
from ibi.physics.tables.target import PairTarget, Target
from ibi.protocols.interaction import Interaction
from ibi.protocols.table import Table
from ibi.system.coordinates import SampledRange
from ibi.system.particles import Model

_KNOT_SPACING = 0.055  # of r: half the width of a liquid's first peak
_TOUCHING, _FOOT = 0.01, 0.1  # in g
_INNERMOST = 0.88  # of where g begins: the true wall may lie nearer than the reference's
_INTO_A_CORE = 0.93  # of a colloid's diameter, where its wall is 8 kT high


@dataclass(frozen=True, eq=False)
class ReferencedPairPlan(PairPlan):
    reference: PairReference
    spacing: float  # of the particles, on average

    @cached_property
    def _first_knot(self) -> float:
        if self.reference.is_a_core:
            return _INTO_A_CORE * (self.reference.contact or 0.0)
        touching = min(float(shape.r[np.argmax(shape.g > _TOUCHING)]) for shape in self.shapes)
        return max(_INNERMOST * touching, _KNOT_SPACING * self.cutoff)

    @cached_property
    def knot_spacing(self) -> float:
        """At the first knot."""
        return self.stated_spacing(self.step / 2, must_fit=False) or _KNOT_SPACING * self._first_knot

    def spline(self, targets: Sequence[Target]) -> Spline:
        return CorrectionSpline.spanning(self._first_knot, self.nodes, self.knot_spacing / self._first_knot)

    def interaction(self, spline: Spline, guesses: Mapping[str, Floats], model: Model, target: Target) -> Interaction:
        reference, grid = self.reference, model.coordinate[self.name].grid
        with self.blame("reference"):
            held = reference.table(spline.nodes)
        sampled = self.sampled(model, target)
        landmark = self.landmark(sampled)
        usual = ColloidPrior() if reference.is_a_core else ReferencePrior()
        prior = self.term.prior if "prior" in self.term.model_fields_set else usual
        expected = self._softening(spline, held, target, grid)
        start = self._start(spline, held.u, expected)
        block = prior.block(TableOutline(self.name, spline, start, expected, reference.kt, landmark, 0.0, held.energy))
        return CorrectedReference.of(reference, spline, block, sampled)

    def sampled(self, model: Model, target: Target) -> SampledRange:
        return replace(sampled_range(target, model.coordinate[self.name].grid), weight=self.kt / self.reference.kt)

    def landmark(self, sampled: SampledRange) -> float:
        """The distance past which the table is expected to fade."""
        if self.reference.is_a_core:
            return self.reference.contact or 0.0
        first_shell = float(sampled.x[sampled.bulk][0]) / _INNERMOST
        return max(first_shell, self.spacing) if self.reference.contact else first_shell

    def _softening(self, spline: Spline, held: Table, target: Target, grid: Grid) -> Floats:
        """θ that bends the reference's wall no more than a liquid's measured g(r) does, inside its first peak."""
        assert isinstance(target, PairTarget)
        if target.is_rough or self.reference.kt > self.kt or self.reference.is_a_core:
            return np.zeros(spline.size)
        peak, r = target.first_peak, spline.nodes
        foot = grid.centres[np.argmax(target.values > _FOOT)]
        wall = np.clip(r, min(foot, peak), peak)
        g = np.interp(wall, grid.centres, np.maximum(target.values, _FOOT))
        bend = held.energy(wall) - held.energy(wall[-1:]) + held.force(wall[-1:]) * (wall - peak)
        return _nearest(spline, np.minimum(self.kt * np.log(g[-1] / g) - bend, 0))

    def _start(self, spline: Spline, held: Floats, expected: Floats) -> Floats:
        """A stated start is the whole potential."""
        r = spline.nodes
        if isinstance(self.term.start, PotentialSource):
            correction = self.stated("start", r).u - held
        elif self.term.start not in ("auto", "zero"):
            with self.blame("start"):
                raise InputError("a table on a reference begins from that. Use auto, or give a whole potential.")
        elif self.reference.guess and self.term.start == "auto":
            correction = self.reference.guess(np.maximum(r, r[1])) - self.reference.guess(r[-1:])
        else:
            return expected * (self.term.start == "auto")
        return _nearest(spline, correction)


def _nearest(spline: Spline, correction: Floats) -> Floats:
    """θ for these values at its nodes."""
    outside = spline.nodes >= spline.knots[0]
    return np.linalg.lstsq(spline.basis(spline.nodes[outside]), correction[outside], rcond=None)[0]
