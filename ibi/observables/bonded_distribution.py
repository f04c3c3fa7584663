"""The probability density of a bond length, an angle or a dihedral as an observable."""

from dataclasses import dataclass

import numpy as np

from ibi.core.errors import SimulationError
from ibi.core.formatting import Axis, UnitNames
from ibi.core.statistics import standard_error
from ibi.model.geometry import BONDED, Kind
from ibi.model.particles import Model
from ibi.model.samples import Samples
from ibi.observables.checks import OVER_NOISE, Check, Tolerances
from ibi.observables.distribution import Distribution
from ibi.observables.protocol import CurveFigures, Description
from ibi.observables.records import Comparison
from ibi.observables.scoring import score_curve

MISSED_OVERLAP = 0.01  # the usual limit
MISSED_PER_ERROR = 0.4  # 1/√(2π): the mean shortfall of a bin, in its standard errors


@dataclass(frozen=True)
class BondedFigures(CurveFigures):
    overlap: float | None


@dataclass(frozen=True, eq=False)
class BondedDistribution(Distribution, tag="bonded distribution"):
    kind: Kind

    @property
    def axis(self) -> Axis:
        return BONDED[self.kind].axis

    def compare(self, model: Model, samples: Samples) -> Comparison:
        grid, wanted, window = model.coordinate[self.name].grid, self.target.values, self.target.window
        x, blocks = grid.centres, samples.counts[self.name] / self.unit_counts(model, samples)
        values, found = blocks.mean(axis=(0, 1)), score_curve(blocks[..., window], wanted[window])
        if (overlap := float(np.minimum(values, wanted).sum() * grid.step)) < 1e-9:
            seen, covered = (x[density > 1e-9 * density.max()] for density in (values, wanted))
            raise SimulationError(
                f"No sample of the {self.kind} '{self.name}' falls in its target's range, {covered[0]:.4g} to "
                f"{covered[-1]:.4g}: the samples run from {seen[0]:.4g} to {seen[-1]:.4g} (nm or radians). "
                "Check the target's unit and the beads the term joins."
            )
        span = float(x[window][0]), float(x[window][-1])
        error = standard_error(blocks)
        return Comparison(self.kind, x, values, error, wanted, span, found.rmse, found.noise, overlap=overlap)

    def checks(self, model: Model, seen: Comparison, tolerances: Tolerances) -> list[Check]:
        if self.test_functions is None or seen.overlap is None:
            return []
        per_error = MISSED_PER_ERROR * (seen.x[1] - seen.x[0])
        label, wider = (
            f"the missed overlap of {self.name}",
            {"the target's noise": OVER_NOISE * per_error * self.target.noise.sum()},
        )
        return tolerances.missed_overlap.checks(
            self.name, label, 1 - seen.overlap, per_error * seen.error.sum(), MISSED_OVERLAP, wider
        )

    def figures(self, seen: Comparison) -> BondedFigures:
        return BondedFigures(seen.kind, seen.overlap)

    def describe(self, seen: Comparison, units: UnitNames) -> Description:
        return Description("Distribution", [f"Overlap with the target: {seen.overlap:.1%}."])
