"""The one score of a curve against its target, for fits, validations and `ibi score`."""

from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats, Mask
from ibi.core.statistics import batch_error, rms, standard_error
from ibi.protocols.comparison import Spectrum
from ibi.structure.transform import to_reciprocal

WINDOW_STARTS_AT = 0.01  # in g: core zeros would flatter RMSE(g)
_SMALLEST_ERROR = 0.1  # of the median: one point with a tiny stated error must not take all the weight
_PEAK_HEIGHT = 0.5  # in g: transform ripples stay below it


@dataclass(frozen=True)
class Misfit:
    rmse: float
    noise: float  # the RMSE that the curve's own error alone would give
    rmse_error: float
    weighted_rmse: float | None
    chi: float | None


def score_curve(
    blocks: Floats, target: Floats, error: Floats | None = None, joint_error: Floats | None = None
) -> Misfit:
    """RMSE = √⟨d²⟩ over the points, with d = curve − target; and χ = √⟨(d/σ)²⟩ with σ the `joint_error` of d.

    `blocks` (runs, blocks, points) are block means of the curve; the other arrays are (points,). Where the
    curve's `error` is given, its points count as independent; otherwise the blocks tell both errors.
    """
    difference = blocks.mean(axis=(0, 1)) - target
    rmse = rms(difference)
    if error is None:
        error, spread = standard_error(blocks), batch_error(blocks @ difference)
    else:
        spread = float(np.linalg.norm(difference * error))
    weighted = chi = None
    if joint_error is not None and (stated := joint_error > 0).any():
        weights = np.maximum(joint_error, _SMALLEST_ERROR * np.median(joint_error[stated]))[stated] ** -2
        weighted = float(np.sqrt(weights @ difference[stated] ** 2 / weights.sum()))
        chi = rms(difference[stated] * np.sqrt(weights))
    return Misfit(rmse, rms(error), spread / len(target) / max(rmse, 1e-300), weighted, chi)


def score_spectrum(r: Floats, blocks: Floats, target: Floats, q: Floats, density: float) -> Spectrum:
    """S(q) of g's block means (runs, blocks, len(r)) and of the `target`, through one Lorch window and range."""
    matrix = density * to_reciprocal(r, q, "lorch").T
    return scored_spectrum(q, 1 + (blocks - 1) @ matrix, 1 + (target - 1) @ matrix)


def scored_spectrum(q: Floats, spectra: Floats, s_target: Floats) -> Spectrum:
    """From block means (runs, blocks, len(q)) of S."""
    score = score_curve(spectra, s_target)
    s, error = spectra.mean(axis=(0, 1)), standard_error(spectra)
    return Spectrum(q, s, error, s_target, score.rmse, score.noise, score.rmse_error)


def reference_for_transform(curve: Floats, reference: Floats, window: Mask) -> Floats:
    """Ripples below the window belong to the measured S(q). A peak there is what the window leaves out."""
    below = np.cumsum(window) == 0
    return np.where(below, curve, reference) if reference[below].max(initial=0) > _PEAK_HEIGHT else reference


def explained_share(signal: Floats, rmse: float, noise: float) -> float:
    """Of the variance of a measured `signal`, by a model that misses it by `rmse`. Noise is no part of either."""
    variance = float(np.mean(signal**2))
    return float(np.clip(1 - (rmse**2 - noise**2) / max(variance - noise**2, noise**2, 1e-300), 0, 1))
