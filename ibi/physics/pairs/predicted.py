"""The g(r) of a pair that has no target: what the fit says it is, with the band that the data leave."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.formatting import Axis, TextTable, UnitNames
from ibi.core.geometry import DISTANCE
from ibi.core.statistics import standard_error
from ibi.core.variance import factor_of
from ibi.physics.pairs.derived import landmark_uncertainties, leading_modes, with_uncertainty
from ibi.physics.pairs.sense import STRAY_NEIGHBOURS
from ibi.physics.tables.scoring import WINDOW_STARTS_AT
from ibi.protocols.checks import Check, Tolerances
from ibi.protocols.comparison import Comparison
from ibi.protocols.observable import CurveFigures, CurveObservable, Derivatives, Description
from ibi.structure.landmarks import LANDMARK_LABELS, find_landmarks
from ibi.system.bulk import bulk_counts, kirkwood_buff_of
from ibi.system.coordinates import SUB_BINS, PairDistance, Weights
from ibi.system.particles import Model
from ibi.system.samples import Samples

_MOST_GROUPS = 90  # of bins, on which the band is found
_GROUP_WIDTH = 0.016  # or their width, over r


@dataclass(frozen=True)
class PredictedFigures(CurveFigures):
    landmarks: dict[str, float | None]
    first_peak_g_error: float | None
    coordination_error: float | None  # at a fixed distance, that of the first minimum
    landmark_uncertainties: dict[str, float]
    coordination_uncertainty: float | None  # with that of the minimum's place
    prior_share: float | None = None  # the width of its band, over what the reference and the prior alone leave

    def shown(self, landmark: str) -> str:
        return with_uncertainty(self.landmarks[landmark], self.landmark_uncertainties.get(landmark))

    def row(self, units: UnitNames) -> tuple[str, dict[str, str]]:
        return "Pair", {
            f"First peak ({units.length})": self.shown("first_peak_r_nm"),
            "Its g": self.shown("first_peak_g"),
            f"First minimum ({units.length})": self.shown("first_minimum_r_nm"),
            "Neighbours within it": self.shown("coordination"),
            "Left to the prior": "" if self.prior_share is None else f"{self.prior_share:.0%}",
        }


@dataclass(frozen=True, eq=False)
class PredictedPair(CurveObservable, tag="predicted pair"):
    closest: float = 0.0  # that its particles can come as atoms; 0 if they are none
    begins: float = 0.0  # where a pair on a reference can first be; its band is found most finely there

    folder: ClassVar[str] = "rdf"
    symbol: ClassVar[str] = "g"
    plot: ClassVar[str] = "prediction"
    label: ClassVar[str] = "g(r)"

    @property
    def axis(self) -> Axis:
        return DISTANCE

    def _groups(self, pair: PairDistance) -> Floats:
        """(bins, groups), 1 where a bin is in a group."""
        group = np.arange(pair.grid.size) // -(-pair.grid.size // _MOST_GROUPS)
        if self.begins:
            logarithm = np.log(np.maximum(pair.grid.centres / self.begins, 1))
            group = np.unique(np.ceil(logarithm / _GROUP_WIDTH), return_inverse=True)[1]
        return np.eye(group[-1] + 1)[group]

    def predictions(self, model: Model) -> Weights:
        return {self.name: np.repeat(self._groups(model.pairs[self.name]), SUB_BINS, axis=0)}

    def compare(self, model: Model, samples: Samples) -> Comparison:
        pair = model.pairs[self.name]
        r, blocks = pair.grid.centres, samples.counts[self.name] / bulk_counts(model, pair, samples)
        g, density = blocks.mean(axis=(0, 1)), len(pair.members[1]) / model.box.volume
        in_bins = blocks * density * pair.grid.shell_volumes
        neighbours = np.cumsum(in_bins, axis=-1) - in_bins / 2
        return Comparison(
            "predicted",
            r,
            g,
            standard_error(blocks),
            np.full(len(r), np.nan),
            (float(r[np.argmax(g > WINDOW_STARTS_AT)]), float(r[-1])),
            0.0,
            0.0,
            density=density,
            kirkwood_buff=kirkwood_buff_of(model, pair, samples),
            columns={"coordination": neighbours.mean(axis=(0, 1)), "coordination_error": standard_error(neighbours)},
        )

    def change_of_g(self, model: Model, measured: Comparison, change: Floats) -> Floats:
        pair = model.pairs[self.name]
        groups = self._groups(pair)
        centres = measured.x @ groups / groups.sum(axis=0)
        of_groups = change / (pair.unit_counts(model.box.volume) @ groups)
        return np.interp(measured.x, centres, of_groups) * (measured.values > 0)

    def with_band(self, model: Model, measured: Comparison, covariance: Floats) -> Comparison:
        pair = model.pairs[self.name]
        groups, unit = self._groups(pair), pair.unit_counts(model.box.volume)
        centres, ends = measured.x @ groups / groups.sum(axis=0), (measured.x[:, None] * groups).max(axis=0)
        of_g = np.interp(measured.x, centres, np.sqrt(np.maximum(np.diag(covariance), 0)) / (unit @ groups))
        running = np.sqrt(np.maximum(np.diag(covariance.cumsum(axis=0).cumsum(axis=1)), 0))
        of_neighbours = np.interp(measured.x, ends, running) * (1 + pair.same_type) / len(pair.members[0])
        columns = measured.columns | {
            "coordination_error": np.hypot(measured.columns["coordination_error"], of_neighbours)
        }
        outside = np.cumsum(measured.values) > 0
        modes = leading_modes(factor_of(covariance) / (unit @ groups)[:, None])
        band = np.column_stack([np.interp(measured.x, centres, mode) * outside for mode in modes.T])
        return replace(measured, error=np.hypot(measured.error, of_g * outside), columns=columns, band=band)

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> None:
        return None

    def checks(self, model: Model, measured: Comparison, tolerances: Tolerances) -> list[Check]:
        if not self.closest:
            return []
        label = f"the number of {self.name} neighbours within {self.closest:.3g} nm"
        neighbours = float(np.interp(self.closest, measured.x, measured.columns["coordination"]))
        return [Check(label, neighbours, 0.0, STRAY_NEIGHBOURS, is_of_sense=True)]

    def diagnose(self, measured: Comparison, failed: Check, conflicts: str) -> tuple[str, str]:
        return "impossible_contact", (
            "Those atoms cannot come so close, so a peak of the totals went to the wrong pair. Check the elements, and "
            "each set's form and unit; then state a composition, or the pair's closest approach."
        )

    def figures(self, measured: Comparison, first: Comparison) -> PredictedFigures:
        landmarks = find_landmarks(measured.x, measured.values, measured.density).figures()
        peak, minimum = landmarks["first_peak_r_nm"], landmarks["first_minimum_r_nm"]
        uncertainties = landmark_uncertainties(measured)
        return PredictedFigures(
            measured.kind,
            landmarks,
            peak and float(np.interp(peak, measured.x, measured.error)),
            minimum and float(np.interp(minimum, measured.x, measured.columns["coordination_error"])),
            uncertainties,
            uncertainties.get("coordination"),
            measured.prior_share,
        )

    def describe(self, measured: Comparison, units: UnitNames) -> Description:
        figures = self.figures(measured, measured)
        rows = [[label, figures.shown(key)] for key, label in LANDMARK_LABELS.items()]
        text = (
            "This pair has no target. Its band is what the data and the prior leave open within the model's form, so "
            "it is wide where the data do not determine it. The coordination number counts the second of the pair "
            "around the first."
        )
        if measured.prior_share is not None:
            alone = "the reference" if self.begins else "the prior"
            text += f" The band is {measured.prior_share:.0%} as wide as {alone} alone would leave it."
        return Description("Structure", [text], [TextTable([f"Landmark (r in {units.length})", "Model"], rows)])
