"""A bead type's density across a layer as an observable, and the layer's thickness."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ibi.core.estimate import Estimate
from ibi.core.formatting import Axis, UnitNames
from ibi.core.statistics import leave_one_out, standard_error
from ibi.core.variance import VarianceComponent, factor_of
from ibi.physics.bonded.distribution import MISSED_PER_ERROR, BondedFigures
from ibi.physics.interfaces.kinds import LayerKind
from ibi.physics.interfaces.layer import Layer, thickness
from ibi.physics.tables.distribution import Distribution
from ibi.physics.tables.scoring import score_curve
from ibi.physics.tables.target import Target
from ibi.protocols.checks import OVER_NOISE, Check, Tolerances
from ibi.protocols.comparison import Comparison
from ibi.protocols.observable import OUT_OF_REACH, Derivatives, Description, ErrorSource, Residual, ScalarObservable
from ibi.system.particles import Model
from ibi.system.samples import Samples

_HEIGHT = Axis("z_nm", "nm", "distance from the middle ({length})")
_MISSED_OVERLAP = 0.03  # the usual limit: a bilayer's heads miss that much when they are 1% further out
_LOST = 0.6  # an overlap at which it is no longer that layer
_SMALLEST_SHARE = 0.03  # of the beads, between two knots
# What pair potentials may be unable to give a profile, as the noise of so many independent beads.
_COUNTS_WORTH_MATCHING = np.array([1e6, 1e5, 1e4, 1e3])


@dataclass(frozen=True, eq=False)
class DensityProfile(Distribution, tag="density profile"):
    marks_the_layer: bool = False

    folder: ClassVar[str] = "distributions"
    symbol: ClassVar[str] = "density"
    label: ClassVar[str] = "beads per volume"

    @classmethod
    def of(cls, layer: Layer, bead: str, source: str) -> "DensityProfile":
        """It is matched through hat functions, half a spacing apart, and further where it has few beads."""
        grid, values = layer.grid, layer.profiles[bead]
        z, passed, knots = grid.centres, np.cumsum(values) / values.sum(), [0]
        for k in range(grid.size):
            if z[k] - z[knots[-1]] >= layer.spacing / 2 and passed[k] - passed[knots[-1]] >= _SMALLEST_SHARE:
                knots.append(k)
        places = z[np.unique([*knots, grid.size - 1])]
        hats = np.column_stack([np.interp(z, places, row) for row in np.eye(len(places))[1:]])  # the first is the rest
        everywhere = np.ones(grid.size, bool)
        target = Target(values, everywhere, everywhere, np.nan_to_num(layer.errors[bead]))
        return cls(layer.heights[bead].name, target, hats, bead == layer.anchor, source=source)

    @property
    def axis(self) -> Axis:
        return _HEIGHT

    def compare(self, model: Model, samples: Samples) -> Comparison:
        z, wanted = model.coordinate[self.name].grid.centres, self.target.values
        blocks = samples.counts[self.name] / self.unit_counts(model, samples)
        values, score = blocks.mean(axis=(0, 1)), score_curve(blocks, wanted)
        overlap = float(np.minimum(values, wanted).sum() / wanted.sum())
        span = float(z[0]), float(z[-1])
        return Comparison(
            "profile", z, values, standard_error(blocks), wanted, span, score.rmse, score.noise, overlap=overlap
        )

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual | None:
        residual = super().linearise(model, samples, derivatives)
        assert residual is not None and residual.ideal_covariance is not None
        sizes = np.sqrt(len(model.coordinate[self.name].members[0]) / _COUNTS_WORTH_MATCHING)
        misfit = VarianceComponent.of(OUT_OF_REACH, factor_of(residual.ideal_covariance), sizes)
        return replace(residual, errors=[ErrorSource(self.name, misfit)])

    def lost_phase(self, model: Model, samples: Samples) -> str:
        return "layer_lost" * (self.marks_the_layer and (self.compare(model, samples).overlap or 0.0) < _LOST)

    def checks(self, model: Model, measured: Comparison, tolerances: Tolerances) -> list[Check]:
        per_error = MISSED_PER_ERROR / self.target.values.sum()
        wider = {"the target's noise": float(OVER_NOISE * per_error * self.target.noise.sum())}
        label, missed = f"the missed overlap of {self.name}", 1 - (measured.overlap or 0.0)
        return tolerances.missed_overlap.checks(
            self.name, label, missed, per_error * measured.error.sum(), _MISSED_OVERLAP, wider
        )

    def diagnose(self, measured: Comparison, failed: Check, conflicts: str) -> tuple[str, str]:
        return "unreachable", (
            f"No such potentials give this profile together with the pairs{conflicts}. Lengthen the cutoffs, add a "
            "local density, or accept the fit by lowering convergence.overlap."
        )

    def scores(self, measured: Comparison) -> dict[str, float | None]:
        return {"overlap": measured.overlap}

    def figures(self, measured: Comparison, first: Comparison) -> BondedFigures:
        return BondedFigures(measured.kind, measured.overlap)

    def describe(self, measured: Comparison, units: UnitNames) -> Description:
        return Description("Density", [f"Both sides of the layer together. Overlap: {measured.overlap:.1%}."])


@dataclass(frozen=True, eq=False)
class Thickness(ScalarObservable, tag="thickness"):
    """It follows from a profile, and so is only shown."""

    profile: str
    kind: LayerKind
    molecules: int  # of the layer

    unit: ClassVar[str] = "nm"

    @classmethod
    def of(cls, layer: Layer) -> "Thickness":
        bead = layer.outermost if layer.kind == "bilayer" else layer.anchor
        wanted = float(thickness(layer.profiles[bead], layer.grid, layer.kind))
        return cls("thickness", wanted, layer.heights[bead].name, layer.kind, layer.molecules)

    def compare(self, model: Model, samples: Samples) -> Estimate:
        profiles = leave_one_out(samples.counts[self.profile])
        return Estimate.of_jackknife(thickness(profiles, model.coordinate[self.profile].grid, self.kind))

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> None:
        return None
