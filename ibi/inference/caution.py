"""How much of a Newton step to take from far fewer frames than were asked for."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.inference.objective import NOISE_ALLOWED, Objective
from ibi.inference.slow_modes import CORRELATED_FRAMES

SHORT = 0.5  # of the shortest sampling that was planned; only a user's own trajectory can be less


def cautious_share(objective: Objective, step: Floats, frames: int) -> float:
    """Near the answer, the relative entropy to it is ½·δθᵀ·C·δθ, with C the covariance of ∂U/∂θ/kT.

    So the share of the step's own sᵀ·C·s that its noise explains is taken off, as James and Stein do, and twice over.
    And C from n independent frames of p parameters is too small along just the directions that a step seeks out, by
    about n/(n + p) on average. Since it scatters as widely, that is also taken twice.
    """
    covariance = sum(response.energy_covariance for response in objective.responses)
    size, noise = float(step @ covariance @ step), float(np.sum(covariance * objective.noise))
    independent = frames / CORRELATED_FRAMES
    noise *= 1 + 2 * np.sqrt(2 / independent)  # it is itself measured on these few frames
    return max(1 - NOISE_ALLOWED * noise / max(size, 1e-300), 0.0) * (independent / (independent + len(step))) ** 2
