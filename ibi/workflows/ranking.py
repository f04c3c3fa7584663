"""Scoring and ranking the models of a validation."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.core.statistics import rms, rmse_error, standard_error
from ibi.inversion.comparison import spectrum
from ibi.inversion.records import Comparison
from ibi.recipe.schema import Thresholds
from ibi.structure.landmarks import find_landmarks
from ibi.structure.resample import bin_average
from ibi.structure.scoring import reference_for_transform
from ibi.structure.transform import comparison_wavenumbers
from ibi.workflows.candidates import Measured, Reference


def common_windows(references: Mapping[str, Reference], models: Sequence[Measured]) -> dict[str, tuple[float, float]]:
    """Every model is scored over the same range, so the smallest box sets its end."""
    return {
        name: (
            reference.window[0],
            min(
                [
                    reference.window[1],
                    *(m.step * m.pairs[name].blocks.shape[-1] for m in models if name in m.pairs),
                ]
            ),
        )
        for name, reference in references.items()
    }


def compare(model: Measured, name: str, reference: Reference, window: tuple[float, float]) -> tuple[Comparison, float]:
    """The comparison with the reference as it was published, and the standard error of its RMSE(g)."""
    sample = model.pairs[name]
    size = min(sample.blocks.shape[-1], Grid.up_to(window[1], model.step).size)
    grid, blocks = Grid(model.step, size), sample.blocks[..., :size]
    r, wanted = grid.centres, bin_average(reference.raw.x, reference.raw.y, grid.edges)
    inside = r >= window[0]
    if inside.sum() < 3:
        raise InputError(
            f"{model.name} reaches only {grid.stop:.3g} nm, short of the window of {name}. Use a larger box."
        )
    g = blocks.mean(axis=(0, 1))
    error = standard_error(blocks) if sample.error is None else sample.error[:size]
    rmse = rms((g - wanted)[inside])
    if sample.error is None:
        uncertainty = rmse_error(blocks[..., inside], wanted[inside])
    else:  # independent bins
        uncertainty = float(np.linalg.norm(((g - wanted) * error)[inside]) / inside.sum() / max(rmse, 1e-300))
    found = None
    if sample.density:
        q = comparison_wavenumbers(grid.stop, reference.cleaned.first_peak, grid.step)
        found = spectrum(r, blocks, reference_for_transform(g, wanted, inside), q, sample.density)
    span = float(grid.edges[:-1][inside][0]), grid.stop
    return Comparison(
        "pair",
        r,
        g,
        error,
        wanted,
        span,
        rmse,
        rms(error[inside]),
        spectrum=found,
        density=sample.neighbour_density,
    ), uncertainty


def _pair_figures(seen: Comparison, uncertainty: float) -> dict[str, Any]:
    found = seen.spectrum
    return {
        "rmse_g": seen.rmse,
        "rmse_g_error": uncertainty,
        "rmse_g_noise_share": min((seen.noise / max(seen.rmse, 1e-300)) ** 2, 1.0),
        "rmse_sq": found and found.rmse,
        "rmse_sq_error": found and found.rmse_error,
        "rmse_sq_noise_share": found and min((found.noise / max(found.rmse, 1e-300)) ** 2, 1.0),
        "window_nm": seen.window,
        "landmarks": find_landmarks(seen.x, seen.values, seen.density).figures(),
    }


def model_row(
    model: Measured,
    scored: Mapping[str, tuple[Comparison, float]],
    ranked_on: Sequence[str],
    thresholds: Thresholds,
) -> dict[str, Any]:
    """The model's entry in summary.json. Its RMSEs are root mean squares over the pairs `ranked_on`."""
    pairs = {name: _pair_figures(*found) for name, found in scored.items()}
    row: dict[str, Any] = {"name": model.name}
    for key in ("rmse_g", "rmse_sq"):
        parts = [pairs[name] for name in ranked_on if name in pairs] or list(pairs.values())
        values, errors, shares = np.array(
            [
                [np.nan if p[f"{key}{end}"] is None else p[f"{key}{end}"] for end in ("", "_error", "_noise_share")]
                for p in parts
            ]
        ).T
        total = max(float(values @ values), 1e-300) if np.isfinite(values).all() else math.nan
        # The pairs of one run are correlated, so their errors are added, not their variances.
        row |= {
            key: rms(values),
            f"{key}_error": float(values @ errors) / math.sqrt(total * len(values)),
            f"{key}_noise_share": float(values**2 @ shares) / total,
        }
    failures = [
        f"{key} of {name} is {figures[key]:.3g}, above {limit:g}"
        for key, limit in (("rmse_g", thresholds.rmse_g), ("rmse_sq", thresholds.rmse_sq))
        for name, figures in pairs.items()
        if limit and figures[key] is not None and figures[key] > limit
    ]
    if thresholds.rmse_sq and any(figures["rmse_sq"] is None for figures in pairs.values()):
        failures.append("rmse_sq cannot be checked without a number density")
    if thresholds.density and model.density_error is not None and abs(model.density_error) > thresholds.density:
        failures.append(f"the density is off by {model.density_error:+.2%}, past {thresholds.density:.2%}")
    if model.mass_density:
        row |= {
            "density_g_per_cm3": model.mass_density.value,
            "density_error_g_per_cm3": model.mass_density.error,
        }
    checked = thresholds != Thresholds()
    return row | {
        "frames": model.frames,
        "equilibrated": model.equilibrated,
        "drift_in_errors": model.drift,
        "passed": not failures if checked else None,
        "failures": failures,
        "pairs": pairs,
        "notes": model.notes,
    }


def indistinguishable(rows: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """Pairs of models whose RMSE(g) differ by less than twice the error of that difference."""
    return [
        [a["name"], b["name"]]
        for a, b in itertools.combinations(rows, 2)
        if abs(a["rmse_g"] - b["rmse_g"]) <= 2 * math.hypot(a["rmse_g_error"], b["rmse_g_error"])
    ]
