"""Whether a trajectory was run with the correction that it is taken for.

An energy ΔU that is added to a potential lowers its own mean by var(ΔU)/kT. So with ΔU as the difference from an
earlier correction, frames that have the new one show all of that fall, and frames of the earlier one show none.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.statistics import standard_error
from ibi.inference.slow_modes import CORRELATED_FRAMES
from ibi.system.samples import Samples

_DECISIVE = 3.5  # standard errors
_TOO_LITTLE, _TOO_MUCH = 0.5, 1.8  # of the expected fall, which is only linear in the step


@dataclass(frozen=True, eq=False)
class Witness:
    """What one state's frames showed at an earlier step."""

    parameters: Floats
    mean_gradient: Floats  # ⟨∂U/∂θ⟩
    frames: int


def shown_share(earlier: Witness, theta: Floats, samples: Samples, gradient: slice, kt: float) -> tuple[float, float]:
    """Of the fall that the change since then should give, with its error. `gradient` are the sums of ∂U/∂θ."""
    change = theta - earlier.parameters
    added = samples.sums[..., gradient] @ change
    variance = max(float(change @ samples.covariance[gradient, gradient] @ change), 1e-300)
    noise = max(float(standard_error(added)), np.sqrt(CORRELATED_FRAMES * variance / samples.frames))
    noise *= np.sqrt(1 + samples.frames / earlier.frames)
    share = float(earlier.mean_gradient @ change - added.mean()) * kt / variance
    of_the_variance = share * np.sqrt(2 * CORRELATED_FRAMES / samples.frames)
    return share, float(np.hypot(noise * kt / variance, of_the_variance))


def doubt_about(samples: Samples, theta: Floats, earlier: Sequence[Witness | None], gradient: slice, kt: float) -> str:
    """`earlier` has an entry for each step so far, where one was kept. Empty if the frames agree with `theta`."""
    shares = {
        number: shown_share(witness, theta, samples, gradient, kt)
        for number, witness in enumerate(earlier)
        if witness and not np.array_equal(witness.parameters, theta)
    }
    decisive = {number: share for number, (share, error) in shares.items() if abs(share - 1) > _DECISIVE * error}
    if lacking := [number for number, share in decisive.items() if share < _TOO_LITTLE]:
        likeliest = min(lacking, key=lambda number: abs(decisive[number]))
        before = f"correction {likeliest}" if likeliest else "the base alone"
        return f"its structure is more like that of {before}: it shows {decisive[likeliest]:.0%} of the change since"
    if (share := decisive.get(len(earlier) - 1, 1.0)) > _TOO_MUCH:
        return f"its structure has changed {share:.1f} times as much as that correction would change it"
    return ""
