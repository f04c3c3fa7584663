"""The probability density of a bond length, an angle or a dihedral as an observable."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import SimulationError
from ibi.core.formatting import Axis, UnitNames
from ibi.core.geometry import GEOMETRIES, Kind
from ibi.core.manual import see
from ibi.core.statistics import standard_error
from ibi.core.variance import VarianceComponent, factor_of
from ibi.physics.bonded.peaks import peaks_of
from ibi.physics.tables.distribution import Distribution, poor_formula
from ibi.physics.tables.scoring import score_curve
from ibi.protocols.checks import OVER_NOISE, Check, Tolerances
from ibi.protocols.comparison import Comparison
from ibi.protocols.observable import CurveFigures, Derivatives, Description, ErrorSource, Residual
from ibi.system.particles import Model
from ibi.system.samples import Samples

MISSED_OVERLAP = 0.01  # the usual limit
MISSED_PER_ERROR = 0.4  # 1/√(2π): the mean shortfall of a bin, in its standard errors
# Of the overlap that a formula misses: a skewed bond misses a few percent, and a form that lacks a peak far more.
_POOR_FORMULA, _WRONG_FORMULA = 0.08, 0.2
_WRONG_STANDARD_FORM = 0.9  # a term that the time step keeps five times too wide misses two thirds
# Independent samples. A smoothed target hides its noise, and so does a slow trajectory. Taken as exact, it would pull
# on the pair potentials ever harder as sampling grows.
_COUNTS_BEHIND_A_TARGET = np.array([1e6, 1e5, 2e4])
# Standard forms miss a target by as much as the noise of these. Past that, a ring's terms would only strain each other.
_COUNTS_WORTH_A_FORM = np.array([2e3, 3e2])
_SCATTER_ERROR = 3.7  # over √bins: two standard errors of a noise level that their median gives


@dataclass(frozen=True)
class BondedFigures(CurveFigures):
    overlap: float | None


@dataclass(frozen=True, eq=False)
class BondedDistribution(Distribution, tag="bonded distribution"):
    kind: Kind
    is_formula: bool = False  # whether its potential is one

    @property
    def axis(self) -> Axis:
        return GEOMETRIES[self.kind].axis

    def _blocks(self, model: Model, samples: Samples) -> Floats:
        return samples.counts[self.counted] / self.unit_counts(model, samples)

    def compare(self, model: Model, samples: Samples) -> Comparison:
        grid, wanted, window = model.coordinate[self.counted].grid, self.target.values, self.target.window
        x, blocks = grid.centres, self._blocks(model, samples)
        values, score = blocks.mean(axis=(0, 1)), score_curve(blocks[..., window], wanted[window])
        if (overlap := float(np.minimum(values, wanted).sum() * grid.step)) < 1e-9:
            sampled, covered = (x[density >= 1e-9 * density.max()] for density in (values, wanted))
            raise SimulationError(
                f"No sample of the {self.kind.replace('_', ' ')} '{self.name}' falls in its target's range, "
                f"{covered[0]:.4g} to {covered[-1]:.4g}: the samples run from {sampled[0]:.4g} to {sampled[-1]:.4g} "
                "(nm or radians). Check the target's unit and the beads the term joins."
            )
        span = float(x[window][0]), float(x[window][-1])
        error = standard_error(blocks)
        return Comparison(self.kind, x, values, error, wanted, span, score.rmse, score.noise, overlap=overlap)

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual | None:
        if (residual := super().linearise(model, samples, derivatives)) is None:
            return None
        residual = replace(residual, errors=self._errors(model, samples, residual))
        # Where a formula has too few counts, that is its shape, and no step will fill them.
        return replace(residual, jacobian=None) if self.is_formula else residual

    def _errors(self, model: Model, samples: Samples, residual: Residual) -> list[ErrorSource]:
        assert residual.ideal_covariance is not None
        is_rough = self.is_formula and model.is_for_standard_forms
        behind = _COUNTS_WORTH_A_FORM if is_rough else _COUNTS_BEHIND_A_TARGET
        counting_noise = np.sqrt(samples.mean_counts(self.counted).sum() / behind)
        hidden = VarianceComponent.of("hidden noise", factor_of(residual.ideal_covariance), counting_noise)
        return [ErrorSource(self.name, hidden)] * (samples.closed_box or model.is_npt)

    def warnings(self, model: Model, measured: Comparison, energy: Callable[[Floats], Floats] | None) -> list[str]:
        if not self.is_formula or 1 - (measured.overlap or 0.0) <= max(_POOR_FORMULA, self._missed_by_noise(measured)):
            return []
        overlap, cure = f"overlaps its target by {measured.overlap:.0%}", "Remove fit to have a table. "
        cure = "" if model.is_for_standard_forms else cure
        if peaks := self._lost_peaks(measured):
            unit = " nm" if GEOMETRIES[self.kind].is_length else "°"
            places = " and ".join(f"{peak * self.axis.scale:.3g}{unit}" for peak in peaks)
            return [
                f"The target of {self.name} has peaks at {places}, which its form cannot keep apart. The model is "
                f"often between them, where the molecule seldom is, and {overlap}. {cure}{see('poor-formula')}"
            ]
        if not cure and 1 - (measured.overlap or 0.0) <= _WRONG_FORMULA:
            return []
        cause = "" if cure else "It is too narrow for the time step, or of another shape than any standard form. "
        return [f"The formula of {self.name} is a poor fit: it {overlap}. {cause}{cure}{see('poor-formula')}"]

    def _lost_peaks(self, measured: Comparison) -> list[float]:
        """The target's, if the model has fewer."""
        periodic = GEOMETRIES[self.kind].periodic
        wanted, modelled = (peaks_of(measured.x, p, periodic) for p in (measured.target, measured.values))
        return wanted if len(wanted) > max(len(modelled), 1) else []

    def _missed_by_noise(self, measured: Comparison) -> float:
        """At most. The noise is judged from the scatter of few bins, and a molecule has many terms."""
        doubt = _SCATTER_ERROR / np.sqrt(self.target.window.sum())
        return float(
            OVER_NOISE * (1 + doubt) * MISSED_PER_ERROR * (measured.x[1] - measured.x[0]) * self.target.noise.sum()
        )

    def _wider_limits(self, measured: Comparison) -> dict[str, float]:
        """On the missed overlap, by their reason."""
        of_formula = {"a formula": _WRONG_FORMULA} if self.is_formula else {}
        return {"the target's noise": self._missed_by_noise(measured), **of_formula}

    def checks(self, model: Model, measured: Comparison, tolerances: Tolerances) -> list[Check]:
        if self.test_functions is None or measured.overlap is None:
            return []
        per_error = MISSED_PER_ERROR * (measured.x[1] - measured.x[0])
        label, wider = f"the missed overlap of {self.name}", self._wider_limits(measured)
        if self.is_formula and model.is_for_standard_forms:
            wider["a standard form"] = 1.0 if self._lost_peaks(measured) else _WRONG_STANDARD_FORM
        return tolerances.missed_overlap.checks(
            self.name, label, 1 - measured.overlap, per_error * measured.error.sum(), MISSED_OVERLAP, wider
        )

    def diagnose(self, measured: Comparison, failed: Check, conflicts: str) -> tuple[str, str]:
        if self.is_formula:
            return poor_formula(conflicts)
        return "unreachable", (
            f"No smooth tables give these targets{conflicts}. Use more frames, check that they come from one "
            "molecule at one temperature, or accept the fit by lowering convergence.overlap."
        )

    def scores(self, measured: Comparison) -> dict[str, float | None]:
        return {"overlap": measured.overlap}

    def figures(self, measured: Comparison, first: Comparison) -> BondedFigures:
        return BondedFigures(measured.kind, measured.overlap)

    def describe(self, measured: Comparison, units: UnitNames) -> Description:
        return Description("Distribution", [f"Overlap with the target: {measured.overlap:.1%}."])
