"""The friction to try next. 1/D is near a straight line in it, as the liquid's own friction and the added one sum."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ibi.core.estimate import Estimate

TOLERANCE = 0.02  # of the target
_MOST_GROWTH = 8.0


@dataclass(frozen=True)
class Trial:
    friction: float
    diffusion: Estimate

    def meets(self, target: float) -> bool:
        return abs(self.diffusion.value - target) <= max(TOLERANCE * target, self.diffusion.error)


def next_friction(trials: Sequence[Trial], target: float, weakest: float) -> float:
    """From the last trial, along the line to the one before that differs from it by more than noise."""
    last = trials[-1]
    resistance = 1 / max(last.diffusion.value, target / _MOST_GROWTH)
    slope = resistance / last.friction  # were all of it the thermostat's
    for other in reversed(trials[:-1]):
        noise = np.hypot(last.diffusion.error, other.diffusion.error)
        rise = resistance - 1 / max(other.diffusion.value, target / _MOST_GROWTH)
        if (
            abs(last.diffusion.value - other.diffusion.value) > 4 * noise
            and rise * (last.friction - other.friction) > 0
        ):
            slope = rise / (last.friction - other.friction)
            break
    wanted = last.friction + (1 / target - resistance) / slope
    return float(np.clip(wanted, weakest, _MOST_GROWTH * last.friction))
