"""Scoring and ranking the models of a validation."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.core.statistics import rms, standard_error
from ibi.observables.records import Comparison
from ibi.observables.scoring import reference_for_transform, score_curve, score_spectrum
from ibi.recipe.schema import Thresholds
from ibi.runs.sampled_model import Reference, SampledModel, folder_name
from ibi.runs.validation_summary import ModelRow, PairRow, Scores
from ibi.structure.landmarks import find_landmarks
from ibi.structure.resample import bin_average
from ibi.structure.transform import comparison_wavenumbers

Figures = tuple[float, float, float]  # an RMSE, its error, and the RMSE that noise alone would give


def common_windows(
    references: Mapping[str, Reference], models: Sequence[SampledModel]
) -> dict[str, tuple[float, float]]:
    """Every model is scored over the same range, so the smallest box sets its end."""
    windows = {}
    for name, reference in references.items():
        ends = (model.step * model.pairs[name].blocks.shape[-1] for model in models if name in model.pairs)
        windows[name] = reference.window[0], min([reference.window[1], *ends])
    return windows


def compare(model: SampledModel, name: str, reference: Reference, window: tuple[float, float]) -> Comparison:
    """With the reference as it was published."""
    sample = model.pairs[name]
    size = min(sample.blocks.shape[-1], Grid.up_to(window[1], model.step).size)
    grid, blocks = Grid(model.step, size), sample.blocks[..., :size]
    r, wanted = grid.centres, bin_average(reference.raw.x, reference.raw.y, grid.edges)
    inside = r >= window[0]
    if inside.sum() < 3:
        raise InputError(
            f"{model.name} reaches only {grid.stop:.3g} nm, short of the window of {name}. Use a larger box."
        )
    g, error = blocks.mean(axis=(0, 1)), standard_error(blocks) if sample.error is None else sample.error[:size]
    found = score_curve(blocks[..., inside], wanted[inside], None if sample.error is None else error[inside])
    spectrum = None
    if sample.density:
        q = comparison_wavenumbers(grid.stop, reference.first_peak, grid.step)
        spectrum = score_spectrum(r, blocks, reference_for_transform(g, wanted, inside), q, sample.density)
    return Comparison(
        "pair",
        r,
        g,
        error,
        wanted,
        (float(grid.edges[:-1][inside][0]), grid.stop),
        found.rmse,
        found.noise,
        spectrum=spectrum,
        density=sample.neighbour_density,
        rmse_error=found.rmse_error,
    )


def _pooled(parts: Sequence[Figures]) -> tuple[float, float, float]:
    """The root mean square over pairs, its error, and the share of its square that is noise."""
    values, errors, noises = np.array(parts).T
    total = max(float(values @ values), 1e-300)
    # The pairs of one run are correlated, so their errors are added, not their variances.
    error = float(values @ errors) / math.sqrt(total * len(values))
    return rms(values), error, float(np.minimum(noises**2, values**2).sum()) / total


def _scores(comparisons: Sequence[Comparison]) -> Scores:
    g = _pooled([(seen.rmse, seen.rmse_error, seen.noise) for seen in comparisons])
    spectra = [(each.rmse, each.rmse_error, each.noise) for seen in comparisons if (each := seen.spectrum)]
    s = _pooled(spectra) if len(spectra) == len(comparisons) else (None, None, None)
    return Scores(
        rmse_g=g[0],
        rmse_g_error=g[1],
        rmse_g_noise_share=g[2],
        rmse_sq=s[0],
        rmse_sq_error=s[1],
        rmse_sq_noise_share=s[2],
    )


def model_row(
    model: SampledModel, scored: Mapping[str, Comparison], ranked_on: Sequence[str], thresholds: Thresholds
) -> ModelRow:
    """Its RMSEs are root mean squares over the pairs `ranked_on`."""
    pairs = {
        name: PairRow(
            scores=_scores([seen]),
            window_nm=seen.window,
            landmarks=find_landmarks(seen.x, seen.values, seen.density).figures(),
        )
        for name, seen in scored.items()
    }
    failures = [
        f"{key} of {name} is {value:.3g}, above {limit:g}"
        for key, limit in (("rmse_g", thresholds.rmse_g), ("rmse_sq", thresholds.rmse_sq))
        for name, pair in pairs.items()
        if limit and (value := getattr(pair.scores, key)) is not None and value > limit
    ]
    if thresholds.rmse_sq and any(pair.scores.rmse_sq is None for pair in pairs.values()):
        failures.append("rmse_sq cannot be checked without a number density")
    if thresholds.density and model.density_error is not None and abs(model.density_error) > thresholds.density:
        failures.append(f"the density is off by {model.density_error:+.2%}, past {thresholds.density:.2%}")
    density = model.mass_density
    return ModelRow(
        name=model.name,
        scores=_scores([scored[name] for name in ranked_on if name in scored] or list(scored.values())),
        density_g_per_cm3=density.value if density else None,
        density_error_g_per_cm3=density.error if density else None,
        frames=model.frames,
        equilibrated=model.equilibrated,
        drift_in_errors=model.drift,
        passed=not failures if thresholds != Thresholds() else None,
        failures=failures,
        pairs=pairs,
        notes=model.notes,
        folder=folder_name(model.name),
    )


def indistinguishable(rows: Sequence[ModelRow]) -> list[tuple[str, str]]:
    """Pairs of models whose RMSE(g) differ by less than twice the error of that difference."""
    return [
        (a.name, b.name)
        for a, b in itertools.combinations(rows, 2)
        if abs(a.scores.rmse_g - b.scores.rmse_g) <= 2 * math.hypot(a.scores.rmse_g_error, b.scores.rmse_g_error)
    ]
