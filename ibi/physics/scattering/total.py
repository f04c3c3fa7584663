"""A measured scattering total as an observable. It sums over the distances of every pair."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.formatting import Axis, UnitNames
from ibi.core.manual import see
from ibi.core.statistics import rms, standard_error
from ibi.core.total import Total
from ibi.core.variance import VarianceComponent
from ibi.physics.scattering import errors as total_errors
from ibi.physics.tables.scoring import explained_share, score_curve
from ibi.protocols.checks import OVER_NOISE, Check, Tolerances, signal_check
from ibi.protocols.comparison import Comparison
from ibi.protocols.observable import CurveFigures, CurveObservable, Derivatives, Description, ErrorSource, Residual
from ibi.structure.beyond_the_box import continued
from ibi.structure.scatter import local_noise, noise_level
from ibi.structure.totals import TotalFormula, background_reach, scale_and_background
from ibi.system.bulk import bulk_counts, integral_of_h
from ibi.system.coordinates import Weights
from ibi.system.particles import Model
from ibi.system.samples import Samples

WAVENUMBER = Axis("q_per_nm", "q", "1/nm")
_RESIDUAL = 0.1  # the usual limit on √R, in ⟨b²⟩: about what hand-tuned refinements of hydrogenous liquids reach
_RECOIL_RANGE = 10.0  # in 1/nm: below it, what is left of hydrogen's recoil can be as large as the signal
_SLACK_OF_FEW_PARAMETERS = 2
_LARGE_SCALING = 0.3  # a sample's normalisation is seldom off by more
_WRONG_SCALING = 0.5  # which fails a run; measured semi-heavy water needs 0.28
_LARGEST_BACKGROUND = 0.5  # of a total's variance; hydrogen's inelastic scattering leaves under a tenth


@dataclass(frozen=True)
class TotalFigures(CurveFigures):
    r_factor: float  # the mean squared residual, with the scale and the background
    r_factor_error: float
    r_factor_raw: float  # without them
    scale: float
    background_rms: float
    window_per_nm: tuple[float, float]
    signal_explained: float | None  # of the variance that the background leaves, beyond the noise

    @classmethod
    def of(cls, measured: Comparison) -> "TotalFigures":
        inside, bare = measured.x >= measured.window[0], measured.rmse_raw or 0.0
        background = rms(measured.columns["background"][inside])
        error = 2 * measured.rmse * measured.rmse_error
        return cls(
            measured.kind,
            measured.rmse**2,
            error,
            bare**2,
            measured.fitted_scale,
            background,
            measured.window,
            measured.explained,
        )


@dataclass(frozen=True)
class FittedTotalFigures(TotalFigures):
    r_factor_before: float
    r_factor_raw_before: float

    def row(self, units: UnitNames) -> tuple[str, dict[str, str]]:
        return "Set", {
            "R before": f"{self.r_factor_before:.2e}",
            "R": f"{self.r_factor:.2e}",
            "R without background and scale": f"{self.r_factor_raw:.2e}",
            "Signal explained": "" if self.signal_explained is None else f"{self.signal_explained:.1%}",
            "Scale": f"{self.scale:.3f}",
        }


def compare_total(total: Total, blocks: Floats, reach: float, unit: float, scored_from: float = 0.0) -> Comparison:
    """The model's block means (runs, blocks, len(q)), scaled and with a background, beside the total as given."""
    q, inside, model = total.q, total.q >= scored_from, blocks.mean(axis=(0, 1))
    scale, background = scale_and_background(q[inside], model[inside], total.values[inside], reach)
    return compared_as_fitted(total, blocks, scale, np.interp(q, q[inside], background), unit, scored_from)


def compared_as_fitted(
    total: Total, blocks: Floats, scale: float, background: Floats, unit: float, scored_from: float
) -> Comparison:
    q, inside, model = total.q, total.q >= scored_from, blocks.mean(axis=(0, 1))
    fitted = scale * blocks + background
    error = np.nan_to_num(standard_error(fitted))
    score = score_curve(fitted[..., inside], total.values[inside], None if blocks[..., 0].size > 1 else error[inside])
    measured, noise = total.values[inside], np.hypot(rms(local_noise(q, total.values)[inside]), score.noise)
    return Comparison(
        "total",
        q,
        scale * model + background,
        error,
        total.values,
        (float(q[inside][0]), float(q[-1])),
        score.rmse,
        score.noise,
        rmse_error=score.rmse_error,
        rmse_raw=rms((model - total.values)[inside]),
        unit=unit,
        fitted_scale=scale,
        columns={"model": model, "background": background},
        explained=explained_share(measured - background[inside], score.rmse, noise),
        in_background=(rms(background[inside]) / max(rms(measured), 1e-300)) ** 2,
    )


def scale_warning(name: str, measured: Comparison) -> list[str]:
    if abs(measured.fitted_scale - 1) <= _LARGE_SCALING:
        return []
    return [
        f"The total {name} matches only with the model scaled by {measured.fitted_scale:.3g}. Check its isotopes, form "
        "and normalisation, and the density. " + see("large-correction")
    ]


@dataclass(frozen=True, eq=False)
class ScatteringTotal(CurveObservable, tag="scattering total"):
    """It is fitted through its sine transform at the distances that the box holds, where model and data can meet."""

    total: Total
    formula: TotalFormula
    between: tuple[str, ...]  # the coordinate of each of the formula's pairs
    within: tuple[str, ...]  # likewise; empty for a pair that no molecule has
    particles: int
    is_neutron: bool
    scored_from: float = 0.0
    few_parameters: bool = False
    goes_past_the_box: bool = False  # whether g is continued there, in what is shown and scored
    recoils: bool = False  # whether neutrons meet hydrogen in it

    folder: ClassVar[str] = "scattering"
    symbol: ClassVar[str] = "total"
    plot: ClassVar[str] = "total"
    section: ClassVar[str] = "scattering"
    label: ClassVar[str] = "total"

    @property
    def axis(self) -> Axis:
        return WAVENUMBER

    @cached_property
    def _projection(self) -> Floats:
        """T (m, len(q)) = q·sin(q·r_k)·Δq, scaled so that one pair adds at most about 1."""
        q, formula = self.total.q, self.formula
        step = np.pi / q[-1]
        matrix = np.sin(np.outer(np.arange(step, formula.grid.stop + step / 2, step), q)) * q * np.gradient(q)
        strongest = np.abs(formula.between).max(axis=0)
        return matrix / np.abs((matrix * strongest) @ formula.kernel[:, formula.grid.size // 2]).max()

    @property
    def dense_sums(self) -> int:
        return len(self._projection)

    @cached_property
    def _per_pair(self) -> Floats:
        """(pairs, m, bins): what a pair between molecules adds to the sums."""
        return np.array([(self._projection * w) @ self.formula.kernel for w in self.formula.between])

    def weights(self, model: Model) -> Weights:
        formula = self.formula
        by_coordinate = {name: kernel.T for name, kernel in zip(self.between, self._per_pair, strict=True)}
        for name, weight in zip(self.within, formula.within, strict=True):
            if name:
                by_coordinate[name] = ((self._projection * weight) @ formula.inner_kernel).T
        return by_coordinate

    def _counts(self, samples: Samples) -> tuple[Floats, Floats]:
        """Block means between and within molecules, each (pairs, replicas, blocks, bins)."""
        counts = np.array([samples.counts[name] for name in self.between])
        none = np.zeros((*counts.shape[1:3], self.formula.inner_grid.size))
        return counts, np.array([samples.counts[name] if name else none for name in self.within])

    def _blocks(self, model: Model, samples: Samples) -> Floats:
        counts, inner = self._counts(samples)
        return self.formula.total(counts - self._ideal(model, samples)[:, None, None], inner)

    def _ideal(self, model: Model, samples: Samples) -> Floats:
        return np.array([bulk_counts(model, model.pairs[name], samples) for name in self.between])

    def _reach(self, samples: Samples) -> float:
        counts, inner = (blocks.mean(axis=(1, 2)) for blocks in self._counts(samples))
        return background_reach(self.formula, counts, inner, self.particles)

    def compare(self, model: Model, samples: Samples) -> Comparison:
        blocks, unit = self._whole_blocks(model, samples), rms(self.formula.self_term)
        reach = self._reach(samples)
        measured = compare_total(self.total, blocks, reach, unit, self.scored_from)
        if not self.recoils or np.median(self.total.q) < _RECOIL_RANGE:
            return measured
        beyond = compare_total(self.total, blocks, reach, unit, _RECOIL_RANGE)
        return replace(measured, explained=beyond.explained)

    def _whole_blocks(self, model: Model, samples: Samples) -> Floats:
        return self._blocks(model, samples) + (self._past_the_box(model, samples) if self.goes_past_the_box else 0)

    def _past_the_box(self, model: Model, samples: Samples) -> Floats:
        """What the continued g adds to the total."""
        added, waves = np.zeros(len(self.total.q)), None
        for name, weight in zip(self.between, self.formula.between, strict=True):
            pair = model.pairs[name]
            if (integral := integral_of_h(model, pair, samples)) is None:  # a chain's own pairs end with the box too
                continue
            h = samples.mean_counts(name) / bulk_counts(model, pair, samples) - 1
            longer, change = continued(pair.grid, h, integral)
            change[: len(h)] -= h
            waves = self.formula.waves(longer.centres) if waves is None else waves
            added += weight * (waves @ (change * pair.unit_counts(model.box.volume, longer)))
        return added

    def linearise(self, model: Model, samples: Samples, derivatives: Derivatives) -> Residual:
        counts = self._counts(samples)[0].mean(axis=(1, 2))
        misfit = self._linearised_blocks(model, samples).mean(axis=(0, 1)) - self.total.values
        return Residual(
            values=self._projection @ misfit,
            ideal_covariance=np.sum(
                [(kernel * n) @ kernel.T for kernel, n in zip(self._per_pair, counts, strict=True)], axis=0
            ),
            errors=[
                ErrorSource(self.name, error, is_shared=error.name == total_errors.UNEXPLAINED)
                for error in self._errors(model, samples)
            ],
        )

    def _linearised_blocks(self, model: Model, samples: Samples) -> Floats:
        return self._blocks(model, samples)

    def _errors(self, model: Model, samples: Samples) -> list[VarianceComponent]:
        formula, projection = self.formula, self._projection
        counts, inner = (blocks.mean(axis=(1, 2)) for blocks in self._counts(samples))
        spacing = (model.box.volume / self.particles) ** (1 / 3)
        return [
            *total_errors.measurement_errors(self.total, formula, projection, spacing, self.is_neutron),
            total_errors.scale(projection, self._blocks(model, samples).mean(axis=(0, 1)), self.recoils),
            total_errors.background(formula, projection, self._reach(samples)),
            total_errors.short_distances(formula, projection, counts, self._ideal(model, samples)),
            *total_errors.molecular_geometry(formula, projection, inner),
        ]

    def checks(self, model: Model, measured: Comparison, tolerances: Tolerances) -> list[Check]:
        usual, total = (_RESIDUAL * measured.unit) ** 2, self.total
        wider = {"the total's noise": (OVER_NOISE * noise_level(total.q, total.values, np.ones_like(total.q))) ** 2}
        wider |= {"a few parameters": _SLACK_OF_FEW_PARAMETERS**2 * usual} if self.few_parameters else {}
        # As the root, whose noise falls with sampling like that of any other RMSE.
        limit, why = tolerances.r_factor.limit(self.name, usual, wider)
        why = why and f"from {usual**0.5:.2g},{why.partition(',')[2]}"
        checks = signal_check(self.name, measured.explained, tolerances)
        if checks:
            scaling, absorbed = abs(measured.fitted_scale - 1), measured.in_background
            checks += [
                Check(f"|scale − 1| of {self.name}", scaling, 0.0, _WRONG_SCALING, is_of_sense=True),
                Check(f"the background's share of {self.name}", absorbed, 0.0, _LARGEST_BACKGROUND, is_of_sense=True),
            ]
        if limit is not None:
            checks.insert(0, Check(f"√R of {self.name}", measured.rmse, measured.noise, limit**0.5, widened=why))
        return checks

    def warnings(self, model: Model, measured: Comparison, energy: Callable[[Floats], Floats] | None) -> list[str]:
        return scale_warning(self.name, measured)

    def diagnose(self, measured: Comparison, failed: Check, conflicts: str) -> tuple[str, str]:
        if failed.is_of_sense:
            return "unexplained_signal", (
                f"Scaled by {measured.fitted_scale:.2g}, the model explains {measured.explained:.0%} of the signal in "
                f"{self.name}. Check that set's form, unit, radiation and isotopes, the elements and the density."
            )
        return "unreachable", (
            f"No model of this form gives these totals{conflicts}. Check each set's isotopes, form and normalisation, "
            "the density and the molecule's geometry, or accept the fit by raising the tolerance."
        )

    def scores(self, measured: Comparison) -> dict[str, float | None]:
        return {"r_factor": measured.rmse**2}

    def figures(self, measured: Comparison, first: Comparison) -> FittedTotalFigures:
        before = TotalFigures.of(first)
        now = vars(TotalFigures.of(measured))
        return FittedTotalFigures(**now, r_factor_before=before.r_factor, r_factor_raw_before=before.r_factor_raw)

    def describe(self, measured: Comparison, units: UnitNames) -> Description:
        figures, (low, high) = TotalFigures.of(measured), measured.window
        text = (
            f"R, the mean squared residual from {low:.3g} to {high:.3g} /{units.length}, is {figures.r_factor:.2e} "
            f"with the model scaled by {figures.scale:.3f} and the background added, and {figures.r_factor_raw:.2e} "
            f"without either. The model's g(r) is counted to {self.formula.grid.stop:.3g} {units.length}"
            + (", and goes on as a damped wave." if self.goes_past_the_box else ", which leaves ripples at low q.")
        )
        return Description("Scattering", [text])
