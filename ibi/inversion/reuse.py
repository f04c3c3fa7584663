"""Earlier iterations' frames, reweighted to the next potential where the two overlap."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.inversion.records import EarlierFrames
from ibi.inversion.response import Response

_WORTH_KEEPING = 0.1  # the effective share of the frames
_MOST_SUMS = 1200  # past it the covariance would add over 10 MB to every stored iteration


def carried_over(response: Response, step: Floats) -> EarlierFrames | None:
    """What is left of the frames behind `response` once the parameters have moved by `step`.

    Their weights exp(−ΔU/kT) leave Kish's effective number, N·exp(−var(ΔU/kT)). Means are reweighted by the Newton
    step itself, so what is kept here is the covariance, whose noise limits a fit of many parameters.
    """
    pooled, share = response.pooled, float(np.exp(-step @ response.energy_covariance @ step))
    if pooled is None or share < _WORTH_KEEPING or len(pooled.covariance) > _MOST_SUMS:
        return None
    return EarlierFrames(pooled.covariance, share * pooled.frames)
