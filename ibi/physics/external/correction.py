"""The pair table that is added to another engine's potential."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.physics.pairs.prior import CorrectionPrior
from ibi.physics.pairs.referenced_plan import ReferencedPairPlan
from ibi.physics.tables.prior import TableOutline
from ibi.physics.tables.spline import Spline, SplineInteraction
from ibi.physics.tables.target import Target
from ibi.protocols.interaction import Interaction
from ibi.system.particles import Model


class PairCorrection(SplineInteraction, tag="pair correction"):
    """It is level inside its first knot, where the base has its own wall."""

    has_reference = reference_is_a_model = True


@dataclass(frozen=True, eq=False)
class CorrectionPlan(ReferencedPairPlan):
    """Its reference only stands in for the base, and tells where the atoms touch."""

    def interaction(self, spline: Spline, guesses: Mapping[str, Floats], model: Model, target: Target) -> Interaction:
        sampled, zero = self.sampled(model, target), np.zeros(spline.size)
        prior = self.term.prior if "prior" in self.term.model_fields_set else CorrectionPrior()
        outline = TableOutline(self.name, spline, zero, zero, self.reference.kt, self.landmark(sampled))
        return PairCorrection(self.name, (prior.block(outline),), sampled, spline)
