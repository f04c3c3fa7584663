"""Earlier iterations' frames, reweighted to the next potential where the two overlap."""

import numpy as np

from ibi.inference.records import EarlierFrames
from ibi.system.samples import Samples

_WORTH_KEEPING = 0.1  # the effective share of the frames
_MOST_SUMS = 1200  # past it the covariance would add over 10 MB to every stored iteration


def carried_over(pooled: EarlierFrames | None, energy_variance: float) -> EarlierFrames | None:
    """What is left of the frames after a step, whose ΔU/kT has that variance over them.

    Their weights exp(−ΔU/kT) leave Kish's effective number, N·exp(−var(ΔU/kT)). Means are reweighted by the Newton
    step itself, so what is kept here is the covariance, whose noise limits a fit of many parameters.
    """
    share = float(np.exp(-energy_variance))
    if pooled is None or share < _WORTH_KEEPING or len(pooled.covariance) > _MOST_SUMS:
        return None
    return EarlierFrames(pooled.covariance, share * pooled.frames)


def pooled_with(earlier: EarlierFrames | None, samples: Samples) -> EarlierFrames:
    if earlier is None:
        return EarlierFrames(samples.covariance, samples.frames)
    frames = samples.frames + earlier.frames
    return EarlierFrames((earlier.frames * earlier.covariance + samples.frames * samples.covariance) / frames, frames)
