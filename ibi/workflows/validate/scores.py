"""One model against the references."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.core.statistics import rms, standard_error
from ibi.physics.tables.scoring import Misfit, reference_for_transform, score_curve, score_spectrum
from ibi.protocols.comparison import Comparison
from ibi.runs.sampled_model import Reference, SampledModel
from ibi.runs.validation_summary import Scores
from ibi.structure.resample import bin_average
from ibi.structure.transform import comparison_wavenumbers

Figures = tuple[float, float, float]  # an RMSE, its error, and the RMSE that noise alone would give


@dataclass(frozen=True, eq=False)
class ScoredPair:
    comparison: Comparison
    weighted_by_r: Misfit


def compare(model: SampledModel, name: str, reference: Reference) -> ScoredPair:
    """With the reference as it was published, over as much of its window as the model reaches."""
    sample, window = model.pairs[name], reference.window
    size = min(sample.blocks.shape[-1], Grid.up_to(window[1], model.step).size)
    grid, blocks = Grid(model.step, size), sample.blocks[..., :size]
    r, wanted = grid.centres, bin_average(reference.raw.x, reference.raw.y, grid.edges)
    inside = r >= window[0]
    if inside.sum() < 3:
        raise InputError(
            f"{model.name} reaches only {grid.stop:.3g} nm, short of the window of {name}. Use a larger box."
        )
    g, error = blocks.mean(axis=(0, 1)), standard_error(blocks) if sample.error is None else sample.error[:size]
    found, weighted = (
        score_curve(
            (blocks * w)[..., inside], (wanted * w)[inside], None if sample.error is None else (error * w)[inside]
        )
        for w in (1.0, r)
    )
    spectrum = None
    if sample.density:
        q = comparison_wavenumbers(grid.stop, reference.first_peak, grid.step)
        spectrum = score_spectrum(r, blocks, reference_for_transform(g, wanted, inside), q, sample.density)
    seen = Comparison(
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
    return ScoredPair(seen, weighted)


def _pooled(parts: Sequence[Figures]) -> tuple[float, float, float]:
    """The root mean square over pairs, its error, and the share of its square that is noise."""
    values, errors, noises = np.array(parts).T
    total = max(float(values @ values), 1e-300)
    # The pairs of one run are correlated, so their errors are added, not their variances.
    error = float(values @ errors) / math.sqrt(total * len(values))
    return rms(values), error, float(np.minimum(noises**2, values**2).sum()) / total


def scores_of(pairs: Sequence[ScoredPair]) -> Scores:
    if not (seen := [pair.comparison for pair in pairs]):
        return Scores()
    g, rg = (
        _pooled([(each.rmse, each.rmse_error, each.noise) for each in group])
        for group in (seen, [pair.weighted_by_r for pair in pairs])
    )
    spectra = [(each.rmse, each.rmse_error, each.noise) for comparison in seen if (each := comparison.spectrum)]
    s = _pooled(spectra) if len(spectra) == len(seen) else (None, None, None)
    return Scores(
        rmse_g=g[0],
        rmse_g_error=g[1],
        rmse_g_noise_share=g[2],
        rmse_rg=rg[0],
        rmse_rg_error=rg[1],
        rmse_sq=s[0],
        rmse_sq_error=s[1],
        rmse_sq_noise_share=s[2],
    )
