"""g(r) as an observable, in real and reciprocal space."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.formatting import Axis, TextTable, UnitNames, number, with_error
from ibi.core.geometry import DISTANCE
from ibi.core.linear_algebra import solve_scaled
from ibi.core.manual import see
from ibi.core.statistics import rms, standard_error
from ibi.core.variance import VarianceComponent, factor_of
from ibi.physics.pairs import advice
from ibi.physics.pairs.derived import landmark_uncertainties, leading_modes, with_uncertainty
from ibi.physics.pairs.errors import SEPARATION
from ibi.physics.pairs.tails import missing_tail
from ibi.physics.pairs.target import FROM_SQ
from ibi.physics.tables.distribution import Distribution, poor_formula
from ibi.physics.tables.scoring import explained_share, score_curve, score_spectrum, scored_spectrum
from ibi.physics.tables.target import PairTarget
from ibi.protocols.checks import OVER_NOISE, Check, Tolerances, signal_check
from ibi.protocols.comparison import Comparison, Correction, InferredError, Spectrum
from ibi.protocols.observable import OUT_OF_REACH, CurveFigures, Derivatives, Description, ErrorSource, Residual
from ibi.structure.beyond_the_box import continued
from ibi.structure.finite_size import LARGEST_OFFSET
from ibi.structure.landmarks import LANDMARK_LABELS, find_landmarks, roughness
from ibi.structure.transform import to_real, to_reciprocal
from ibi.system.bulk import box_offset, bulk_counts, integral_of_h, kirkwood_buff_of
from ibi.system.particles import BeadModel, Model
from ibi.system.samples import Samples

AS_RELEASED = "kept as ibi 0.1.0 prepared it, and taken as exact"
RMSE_G, RMSE_SQ = 0.01, 0.02  # the usual limits: about the width of a plotted line
_OVER_COUNTING = 3.0  # a limit on RMSE(g) over the counting noise that a finished run has
_SLACK = 2  # where the fit has lost the freedom to match exactly
_SLACK_OF_A_FORMULA = 10  # Lennard-Jones gives argon to 0.04; past 0.1 a form has missed a peak
_OF_A_MEASURED_PARTIAL = 0.1  # its errors can be that large, and are inferred no better
_SLACK_OF_MEASURED_SQ = 2.5  # at low q the small box's truncation shows in full
_MOST_OWN_NOISE = 1.5  # that a limit allows the samples, over a noisy target's
_MOSTLY_ROUGHNESS = 0.6  # of RMSE(g)
_OFFSET_ERROR = 0.25  # of the closed-box offset: S(0) is extrapolated from a few long waves
# A histogram's noise is counting noise. A measured or traced curve's is white, which is far more at long waves.
_CHANCE_OF_WHITE_NOISE = 0.5
# In g, what is left beyond a cutoff or by a formula: from a small box's own images to a form that does not fit.
_MISFITS, _CHANCE_OF_MISFIT = np.geomspace(1e-4, 0.3, 8), 0.8
_BESIDE_A_FORMULA = ("normalisation", "white noise", "as stated", FROM_SQ)


@dataclass(frozen=True)
class PairFigures(CurveFigures):
    rmse_g: float
    rmse_g_raw: float | None
    rmse_g_noise: float
    rmse_g_weighted: float | None
    window_nm: tuple[float, float]
    rmse_sq: float | None
    rmse_sq_noise: float | None
    landmarks: dict[str, float | None]
    target_landmarks: dict[str, float | None]
    kirkwood_buff_nm3: float | None
    kirkwood_buff_error_nm3: float | None
    systematic_error: float | None  # the RMS in g of what was inferred and taken off the target
    systematic_errors: dict[str, InferredError]
    landmark_uncertainties: dict[str, float]
    coordination_uncertainty: float | None
    kirkwood_buff_uncertainty_nm3: float | None
    signal_explained: float | None


@dataclass(frozen=True, eq=False)
class PairDistribution(Distribution, tag="pair distribution"):
    """Samples and target are compared as bulk estimates, g/(1 − δ)."""

    target: PairTarget
    beyond_cutoff: int = 0  # of its test functions, the last ones
    is_formula: bool = False  # whether its potential is one, or a force field's own
    stated_density: float = 0.0  # of all particles, for which an S(q) was scaled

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
        if not model.is_homogeneous:  # compared as they are, each in its own box
            return self.target.values * box.to_density_normalisation(pair.same_type)
        offset = box_offset(model, pair, samples) * pair.mean_count / np.sqrt(np.prod(box.counts))
        scale = box.to_density_normalisation(pair.same_type) / (1 - np.clip(offset, -LARGEST_OFFSET, LARGEST_OFFSET))
        return self.target.values * scale

    def compare(self, model: Model, samples: Samples) -> Comparison:
        return self._compared(model, samples, None)

    def corrected(self, model: Model, samples: Samples, correction: Correction) -> Comparison:
        return self._compared(model, samples, correction)

    def _compared(self, model: Model, samples: Samples, correction: Correction | None) -> Comparison:
        pair, target = model.pairs[self.name], self.target
        r, window, known = pair.grid.centres, target.window, target.known
        volume = model.box.volume / pair.crowding_at(target.first_peak)
        blocks, wanted = samples.counts[self.name] / self.unit_counts(model, samples), self.wanted(model, samples)
        wanted = np.maximum(wanted - correction.shift, 0) if correction else wanted
        g, error, scored = blocks.mean(axis=(0, 1)), standard_error(blocks), [wanted, target.raw]
        if target.file.kind == "sq":  # nothing finer than its range was measured
            residuals = (np.where(known, g - curve, 0.0) for curve in scored)
            scored = [g - _long_waves_of(curve, r, r[window][-1], target.file.q[-1]) for curve in residuals]
            wanted, spectrum = scored[0], self._against_measured(model, samples, blocks)
        else:
            spectrum = score_spectrum(r[known], blocks[..., known], wanted[known], target.q, pair.mean_count / volume)
        joint = None if target.stated_noise is None else np.hypot(target.stated_noise, error)[window]
        score, raw = (score_curve(blocks[..., window], curve[window], joint_error=joint) for curve in scored)
        return Comparison(
            "pair",
            r,
            g,
            error,
            np.where(known, wanted, np.nan),
            (float(r[window][0]), float(r[window][-1])),
            score.rmse,
            score.noise,
            score.chi,
            spectrum=spectrum,
            density=len(pair.members[1]) / volume,
            kirkwood_buff=kirkwood_buff_of(model, pair, samples) if pair.envelope is None else None,
            rmse_error=score.rmse_error,
            raw=np.where(known, target.raw, np.nan),
            rmse_raw=raw.rmse,
            correction=correction,
            explained=explained_share(target.values[window] - 1, raw.rmse, np.hypot(raw.noise, target.scatter)),
        )

    def _against_measured(self, model: Model, samples: Samples, blocks: Floats) -> Spectrum:
        """The model's own S at the file's q, in the file's convention."""
        target, file, pair = self.target, self.target.file, model.pairs[self.name]
        assert file.total_density is not None
        r, g = pair.grid.centres, blocks.mean(axis=(0, 1))
        longer, h = continued(pair.grid, g - 1, integral_of_h(model, pair, samples))
        noise = (blocks - g) @ (to_reciprocal(r, target.q) * _fade(r, r[target.window][-1])).T
        density = file.total_density * (model.density / self.stated_density if self.stated_density else 1.0)
        spectra = 1 + density * (to_reciprocal(longer.centres, target.q) @ h + noise)
        return scored_spectrum(target.q, spectra, np.interp(target.q, file.q, file.s))

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual | None:
        if (residual := super().linearise(model, samples, derivatives)) is None:
            return None
        assert self.test_functions is not None
        target, tests, pair = self.target, self.test_functions, model.pairs[self.name]
        to_moments = tests.T * self.unit_counts(model, samples)
        # What a window took from the curve is missing there, so only the model can tell its shape.
        structure = samples.mean_counts(self.name) / self.unit_counts(model, samples) - 1
        shapes = [*target.errors, *(component.through(np.diag(structure)) for component in target.errors_of_structure)]
        errors = [ErrorSource(self.name, component.through(to_moments), component.modes) for component in shapes]
        white = factor_of((to_moments * target.noise**2) @ to_moments.T)
        errors.append(ErrorSource(self.name, VarianceComponent.of("white noise", white, chance=_CHANCE_OF_WHITE_NOISE)))
        modes = (to_moments * target.values) @ tests[:, tests.shape[1] - self.beyond_cutoff :]
        if self.is_formula:  # its misfit is smooth too, and would be blamed on the target; so least squares in g
            errors = [
                replace(component, shapes=None) for component in errors if component.component.name in _BESIDE_A_FORMULA
            ]
            modes = factor_of(to_moments @ to_moments.T, 0.0)
        if modes.size:
            errors.append(
                ErrorSource(self.name, VarianceComponent.of(OUT_OF_REACH, modes, _MISFITS, _CHANCE_OF_MISFIT))
            )
        offset = box_offset(model, pair, samples) * samples.closed_box
        is_testable = self.beyond_cutoff and not self.is_formula and isinstance(model, BeadModel)
        r = pair.grid.centres
        return replace(
            residual,
            errors=errors,
            lacking=missing_tail(r, tests, r[target.window][-1], target.first_peak) if is_testable else (),
            unseen_errors=None if target.unseen_errors is None else to_moments @ target.unseen_errors,
            finite_size_error=to_moments @ target.values * offset * _OFFSET_ERROR,
        )

    def _change_of_g(self, model: Model, measured: Comparison, changes: Floats) -> Floats:
        """g·Φ·c (bins, k): the smooth changes of g that give its moments these `changes` (m, k)."""
        assert self.test_functions is not None
        shapes = self.test_functions * measured.values[:, None]
        response = (self.test_functions.T * model.pairs[self.name].unit_counts(model.box.volume)) @ shapes
        return shapes @ solve_scaled(response, changes)

    def with_band(self, model: Model, measured: Comparison, covariance: Floats) -> Comparison:
        return replace(measured, band=leading_modes(self._change_of_g(model, measured, factor_of(covariance))))

    def change_of_g(self, model: Model, measured: Comparison, change: Floats) -> Floats | None:
        return None if self.test_functions is None else self._change_of_g(model, measured, change[:, None])[:, 0]

    def rmse_g_after(self, model: Model, measured: Comparison, change: Floats | None) -> float:
        if change is None or self.test_functions is None:
            return measured.rmse
        residual, window = np.nan_to_num(measured.values - measured.target), self.target.window
        residual += self._change_of_g(model, measured, change[:, None])[:, 0]
        if self.target.file.kind == "sq":
            residual = _long_waves_of(residual, measured.x, measured.window[1], self.target.file.q[-1])
        return rms(residual[window])

    def checks(self, model: Model, measured: Comparison, tolerances: Tolerances) -> list[Check]:
        if self.test_functions is None:
            return []
        name, (for_g, for_sq) = self.name, self.reasons_to_widen(tolerances)
        if OVER_NOISE * (noise := self.target.scatter) > RMSE_G:  # sampling far past such a target would tell no more
            for_g["the target's noise"] = OVER_NOISE * float(
                np.hypot(noise, min(measured.noise, _MOST_OWN_NOISE * noise))
            )
        checks = tolerances.rmse_g.checks(name, f"RMSE(g) of {name}", measured.rmse, measured.noise, RMSE_G, for_g)
        if s := measured.spectrum:
            checks += tolerances.rmse_sq.checks(name, f"RMSE(S) of {name}", s.rmse, s.noise, RMSE_SQ, for_sq)
        if name not in tolerances.rmse_g.stated:
            checks += signal_check(name, measured.explained, tolerances)
        return checks

    def expected_length(self, model: Model, frames: int, tolerances: Tolerances) -> float:
        """From the counting noise in g."""
        limit = tolerances.rmse_g.limit(self.name, RMSE_G, self.reasons_to_widen(tolerances)[0])[0]
        if self.test_functions is None or limit is None:
            return 1.0
        window, counts = self.target.window, model.pairs[self.name].unit_counts(model.box.volume)
        return float(np.mean(self.target.values[window] / counts[window]) / frames * (_OVER_COUNTING / limit) ** 2)

    def reasons_to_widen(self, tolerances: Tolerances) -> tuple[dict[str, float], dict[str, float]]:
        """The limits on RMSE(g) and on RMSE(S) that each reason asks for."""
        target, noise = self.target, self.target.scatter
        for_g, for_sq = {"the target's noise": OVER_NOISE * noise}, {"the target's noise": noise}
        if tolerances.lost_freedom:
            for_g[tolerances.lost_freedom], for_sq[tolerances.lost_freedom] = _SLACK * RMSE_G, _SLACK * RMSE_SQ
        if self.is_formula:
            for_g["a formula"], for_sq["a formula"] = _SLACK_OF_A_FORMULA * RMSE_G, _SLACK_OF_A_FORMULA * RMSE_SQ
        if any(error.name == SEPARATION for error in target.errors):
            for_g["a measured partial"] = for_sq["a measured partial"] = _OF_A_MEASURED_PARTIAL
        if target.file.kind == "sq":
            for_sq["a measured S(q), which no window smooths"] = _SLACK_OF_MEASURED_SQ * RMSE_SQ
        return for_g, for_sq

    def diagnose(self, measured: Comparison, failed: Check, conflicts: str) -> tuple[str, str]:
        if advice.is_cut_short(self.target, measured):
            return "unreachable", f"The target of {self.name} wants a longer cutoff. Lengthen it, or leave it out."
        rough = roughness(measured.target[self.target.window])
        if rough > max(failed.limit, _MOSTLY_ROUGHNESS * measured.rmse):
            return "rough_target", (
                f"The target has noise of about {rough:.2g}, which no smooth potential follows. Raise "
                "convergence.rmse_g above that."
            )
        if self.is_formula:
            return poor_formula(conflicts)
        return "unreachable", (
            f"No pair potential of this range gives this target{conflicts}. Try a longer cutoff or a finer "
            "knot_spacing, check the density and temperature, or accept the fit by raising the tolerance."
        )

    def scores(self, measured: Comparison) -> dict[str, float | None]:
        return {
            "rmse_g": measured.rmse,
            "rmse_g_raw": measured.rmse_raw,
            "rmse_sq": measured.spectrum.rmse if measured.spectrum else 0.0,
        }

    def warnings(self, model: Model, measured: Comparison, energy: Callable[[Floats], Floats] | None) -> list[str]:
        sentences, name = [], self.name
        if self.is_formula and measured.rmse > max(
            _SLACK * RMSE_G, OVER_NOISE * np.hypot(self.target.scatter, measured.noise)
        ):
            sentences.append(
                f"The formula of {name} is a poor fit: RMSE(g) is {measured.rmse:.2g}, where a table reaches "
                f"{RMSE_G:g}. Its parameters are the best of this form, not the true ones. " + see("poor-formula")
            )
        if AS_RELEASED in self.notes:
            sentences.append(
                "This run was begun by ibi 0.1.0 and keeps its targets, so its band leaves out their systematic "
                "errors. For a band that has them, run the recipe again in a new folder."
            )
        in_kt = None if energy is None else energy(measured.x) / model.kt
        return sentences + advice.warnings(name, self.target, measured, in_kt)

    def figures(self, measured: Comparison, first: Comparison) -> PairFigures:
        known, spectrum, integral = np.isfinite(measured.target), measured.spectrum, measured.kirkwood_buff
        uncertainties = landmark_uncertainties(measured)
        return PairFigures(
            kind=measured.kind,
            rmse_g=measured.rmse,
            rmse_g_raw=measured.rmse_raw,
            rmse_g_noise=measured.noise,
            rmse_g_weighted=measured.chi,
            window_nm=measured.window,
            rmse_sq=spectrum.rmse if spectrum else None,
            rmse_sq_noise=spectrum.noise if spectrum else None,
            landmarks=find_landmarks(measured.x[known], measured.values[known], measured.density).figures(),
            target_landmarks=find_landmarks(measured.x[known], measured.target[known], measured.density).figures(),
            kirkwood_buff_nm3=integral.value if integral else None,
            kirkwood_buff_error_nm3=integral.error if integral else None,
            systematic_error=rms(measured.correction.shift[self.target.window]) if measured.correction else None,
            systematic_errors=measured.correction.sources if measured.correction else {},
            landmark_uncertainties=uncertainties,
            coordination_uncertainty=uncertainties.get("coordination"),
            kirkwood_buff_uncertainty_nm3=measured.kirkwood_buff_uncertainty,
            signal_explained=measured.explained,
        )

    def inferred(self, measured: Comparison) -> str:
        return advice.on_inferred_errors(self.name, self.target, measured)

    def given_points(self) -> tuple[Floats, Floats] | None:
        return (file.x, file.y) if (file := self.target.file).kind == "g" else None

    def describe(self, measured: Comparison, units: UnitNames) -> Description:
        figures, (low, high) = self.figures(measured, measured), measured.window
        integral_error = figures.kirkwood_buff_uncertainty_nm3 or figures.kirkwood_buff_error_nm3
        text = (
            f"RMSE(g) is {number(measured.rmse, 2)} from {low:.3g} to {high:.3g} {units.length} (grey), where noise "
            f"alone gives {number(measured.noise, 2)}. Against the file as it was given, it is "
            f"{number(measured.rmse_raw, 2)}."
        )
        if figures.kirkwood_buff_nm3 is not None:
            text += f" Kirkwood-Buff integral: {with_error(figures.kirkwood_buff_nm3, integral_error)} {units.length}³."
        if measured.spectrum and measured.spectrum.s.min() < 0:
            text += " This S(q) is of these pairs alone, and so may be negative."
        rows = [
            [
                label,
                with_uncertainty(figures.landmarks[key], figures.landmark_uncertainties.get(key)),
                number(figures.target_landmarks[key]),
            ]
            for key, label in LANDMARK_LABELS.items()
        ]
        return Description(
            "Structure",
            [text],
            [TextTable([f"Landmark (r in {units.length})", "Model", "Target"], rows)],
            "Against the measured S(q)"
            if self.target.file.kind == "sq"
            else "Both through the same Lorch window and range",
        )


def _long_waves_of(residual: Floats, r: Floats, fade_from: float, q_max: float) -> Floats:
    """The part of a residual in g below `q_max`, once it is faded out between `fade_from` and the end of `r`."""
    q = np.arange(0.5, 2 * q_max * r[-1] / np.pi) * np.pi / r[-1] / 2
    return to_real(q, r) @ (to_reciprocal(r, q, "none") @ (residual * _fade(r, fade_from)))


def _fade(r: Floats, start: float) -> Floats:
    """1 up to `start`, then smoothly down to 0 at the end of `r`."""
    return np.cos(np.pi / 2 * np.clip((r - start) / max(r[-1] - start, 1e-9), 0, 1)) ** 2
