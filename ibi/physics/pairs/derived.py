"""Figures that are derived from a g(r), with all that its band leaves open in them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.formatting import number, with_error
from ibi.protocols.comparison import Comparison
from ibi.structure.landmarks import find_landmarks

_DRAWS = 24  # their spread is then good to a fifth
_MOST_MODES = 12


def leading_modes(factor: Floats) -> Floats:
    """The few columns of a band's factor (bins, k) that hold nearly all of its variance."""
    vectors, sizes, _ = np.linalg.svd(factor, full_matrices=False)
    return (vectors * sizes)[:, :_MOST_MODES]


def spreads(measured: Comparison, figures_of: Callable[[Floats], Mapping[str, Any]]) -> dict[str, float]:
    """Of each figure, over curves drawn from the band and the sampling noise. A minimum may move, and so may a peak."""
    if measured.band is None:
        return {}
    random, drawn = np.random.default_rng(0), []
    noise = np.sqrt(np.maximum(measured.error**2 - (measured.band**2).sum(axis=1) * (not measured.has_target), 0))
    for _ in range(_DRAWS // 2):
        shift = measured.band @ random.normal(size=measured.band.shape[1]) + noise * random.normal(size=len(noise))
        drawn += [figures_of(np.maximum(measured.values + sign * shift, 0)) for sign in (1, -1)]
    by_figure = {}
    for key in drawn[0]:
        values = [figures[key] for figures in drawn if isinstance(figures.get(key), float)]
        if len(values) > _DRAWS / 2:
            low, high = np.percentile(values, [16, 84])
            by_figure[key] = float(high - low) / 2
    return by_figure


def landmark_uncertainties(measured: Comparison) -> dict[str, float]:
    return spreads(measured, lambda g: find_landmarks(measured.x, g, measured.density).figures())


def with_uncertainty(value: float | None, uncertainty: float | None) -> str:
    return with_error(value, uncertainty) if value is not None and uncertainty else number(value)
