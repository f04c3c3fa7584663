"""The point-to-point noise of a curve, on any spacing."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ibi.core.arrays import Floats

_ORDER = 6  # of the differences: high enough to ignore a peak that is ten points wide
_FEWEST_POINTS = 8  # for a median to mean anything
_STRETCHES, _POINTS_IN_A_STRETCH = 8, 50  # each then has its noise to about a fifth
MAD_TO_SIGMA = 1.4826


def noise_level(x: Floats, y: Floats, shape: Floats) -> float:
    """c, if each y has an independent error of c·shape; points where `shape` is 0 are left out. All are (n,).

    It is the robust spread of the divided differences, each over the error it would have for c = 1.
    """
    if len(x) <= _ORDER:
        return 0.0
    xs, ys, shapes = (sliding_window_view(each, _ORDER + 1) for each in (x, y, shape))
    gaps = (xs[:, :, None] - xs[:, None, :]) / (xs[:, -1:] - xs[:, :1])[:, None] + np.eye(_ORDER + 1)
    weights, usable = 1 / gaps.prod(axis=2), (shapes > 0).all(axis=1)
    if usable.sum() < _FEWEST_POINTS:
        return 0.0
    differences = np.abs((weights * ys).sum(axis=1))[usable] / np.linalg.norm(weights * shapes, axis=1)[usable]
    return float(MAD_TO_SIGMA * np.median(differences))


def local_noise(x: Floats, y: Floats) -> Floats:
    """The error (n,) of each y, as the scatter around it shows. A diffractometer's grows with q."""
    parts = np.array_split(np.arange(len(x)), int(np.clip(len(x) // _POINTS_IN_A_STRETCH, 1, _STRETCHES)))
    levels = [noise_level(x[part], y[part], np.ones(len(part))) for part in parts]
    return np.interp(x, [x[part].mean() for part in parts], levels)
