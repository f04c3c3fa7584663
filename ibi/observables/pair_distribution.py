"""g(r) as an observable, in real and reciprocal space."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.formatting import Axis, TextTable, UnitNames, number, with_error
from ibi.core.statistics import rms, standard_error
from ibi.model.geometry import DISTANCE
from ibi.model.particles import Model
from ibi.model.samples import Samples
from ibi.observables.bulk import box_offset, bulk_counts, kirkwood_buff_of
from ibi.observables.checks import Check, Tolerances
from ibi.observables.distribution import Distribution
from ibi.observables.protocol import CurveFigures, Derivatives, Description, Residual
from ibi.observables.records import Comparison
from ibi.observables.scoring import score_curve, score_spectrum
from ibi.structure.finite_size import LARGEST_OFFSET
from ibi.structure.landmarks import LANDMARK_LABELS, find_landmarks
from ibi.structure.transform import to_real, to_reciprocal

_OFFSET_ERROR = 0.25  # of the closed-box offset: S(0) is extrapolated from a few long waves


@dataclass(frozen=True)
class PairFigures(CurveFigures):
    rmse_g: float
    rmse_g_noise: float
    rmse_g_weighted: float | None
    window_nm: tuple[float, float]
    rmse_sq: float | None
    rmse_sq_noise: float | None
    landmarks: dict[str, float | None]
    target_landmarks: dict[str, float | None]
    kirkwood_buff_nm3: float | None
    kirkwood_buff_error_nm3: float | None


@dataclass(frozen=True, eq=False)
class PairDistribution(Distribution, tag="pair distribution"):
    """Samples and target are compared as bulk estimates, g/(1 − δ)."""

    folder: ClassVar[str] = "rdf"
    symbol: ClassVar[str] = "g"
    label: ClassVar[str] = "g(r)"

    @property
    def axis(self) -> Axis:
        return DISTANCE

    def unit_counts(self, model: Model, samples: Samples) -> Floats:
        return bulk_counts(model, model.pairs[self.name], samples)

    def wanted(self, model: Model, samples: Samples) -> Floats:
        """The target, freed of the box it was measured in by the model's own S(0)."""
        pair, box = model.pairs[self.name], self.target.box
        if box is None:
            return self.target.values
        offset = box_offset(model, pair, samples) * pair.mean_count / np.sqrt(np.prod(box.counts))
        scale = box.to_density_normalisation(pair.same_type) / (1 - np.clip(offset, -LARGEST_OFFSET, LARGEST_OFFSET))
        return self.target.values * scale

    def compare(self, model: Model, samples: Samples) -> Comparison:
        pair, target = model.pairs[self.name], self.target
        r, window, known = pair.grid.centres, target.window, target.known
        blocks, wanted = samples.counts[self.name] / self.unit_counts(model, samples), self.wanted(model, samples)
        g, error, scored = blocks.mean(axis=(0, 1)), standard_error(blocks), wanted
        if target.q_max:
            scored = g - _long_waves_of(np.where(known, g - wanted, 0.0), r, r[window][-1], target.q_max)
        joint = None if target.error is None else np.hypot(target.error, error)[window]
        found = score_curve(blocks[..., window], scored[window], joint_error=joint)
        density = pair.mean_count / model.box.volume
        return Comparison(
            "pair",
            r,
            g,
            error,
            np.where(known, wanted, np.nan),
            (float(r[window][0]), float(r[window][-1])),
            found.rmse,
            found.noise,
            found.chi,
            spectrum=None
            if target.q is None
            else score_spectrum(r[known], blocks[..., known], wanted[known], target.q, density),
            density=len(pair.members[1]) / model.box.volume,
            kirkwood_buff=kirkwood_buff_of(model, pair, samples),
            rmse_error=found.rmse_error,
        )

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual | None:
        if (residual := super().linearise(model, samples, derivatives)) is None:
            return None
        assert self.test_functions is not None
        offset = box_offset(model, model.pairs[self.name], samples) * samples.closed_box
        moments = self.test_functions.T @ (self.unit_counts(model, samples) * self.wanted(model, samples))
        return replace(
            residual,
            finite_size_error=moments * offset * _OFFSET_ERROR,
            unexplained_rmse=rms(self.fine_residual(model, samples)[1]),
        )

    def checks(self, model: Model, seen: Comparison, tolerances: Tolerances) -> list[Check]:
        found = []
        if self.test_functions is not None and tolerances.rmse_g is not None:
            found.append(Check(f"RMSE(g) of {self.name}", seen.rmse, seen.noise, tolerances.rmse_g))
        if self.test_functions is not None and seen.spectrum and tolerances.rmse_sq is not None:
            found.append(Check(f"RMSE(S) of {self.name}", seen.spectrum.rmse, seen.spectrum.noise, tolerances.rmse_sq))
        return found

    def figures(self, seen: Comparison) -> PairFigures:
        known, spectrum, integral = np.isfinite(seen.target), seen.spectrum, seen.kirkwood_buff
        return PairFigures(
            kind=seen.kind,
            rmse_g=seen.rmse,
            rmse_g_noise=seen.noise,
            rmse_g_weighted=seen.chi,
            window_nm=seen.window,
            rmse_sq=spectrum.rmse if spectrum else None,
            rmse_sq_noise=spectrum.noise if spectrum else None,
            landmarks=find_landmarks(seen.x[known], seen.values[known], seen.density).figures(),
            target_landmarks=find_landmarks(seen.x[known], seen.target[known], seen.density).figures(),
            kirkwood_buff_nm3=integral.value if integral else None,
            kirkwood_buff_error_nm3=integral.error if integral else None,
        )

    def describe(self, seen: Comparison, units: UnitNames) -> Description:
        found, (low, high) = self.figures(seen), seen.window
        text = (
            f"RMSE(g) is {number(seen.rmse, 2)} from {low:.3g} to {high:.3g} {units.length} (grey), where noise "
            f"alone gives {number(seen.noise, 2)}. Kirkwood-Buff integral: "
            f"{with_error(found.kirkwood_buff_nm3, found.kirkwood_buff_error_nm3)} {units.length}³."
        )
        rows = [
            [label, number(found.landmarks[key]), number(found.target_landmarks[key])]
            for key, label in LANDMARK_LABELS.items()
        ]
        return Description(
            "Structure", [text], [TextTable([f"Landmark (r in {units.length})", "Model", "Target"], rows)]
        )


def _long_waves_of(residual: Floats, r: Floats, fade_from: float, q_max: float) -> Floats:
    """The part of a residual in g below `q_max`, once it is faded out between `fade_from` and the end of `r`."""
    q = np.arange(0.5, 2 * q_max * r[-1] / np.pi) * np.pi / r[-1] / 2
    fade = np.cos(np.pi / 2 * np.clip((r - fade_from) / max(r[-1] - fade_from, 1e-9), 0, 1)) ** 2
    return to_real(q, r) @ (to_reciprocal(r, q, "none") @ (residual * fade))
