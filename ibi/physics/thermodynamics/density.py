"""A density that is known only to within an error. Its logarithm is one more parameter, which resizes the box."""

import math
from collections.abc import Sequence

import numpy as np

from ibi.core.estimate import Estimate
from ibi.protocols.parameters import ParameterBlock
from ibi.system.beads import Beads

_FURTHEST = 3.0  # stated errors, that it may move


def shrinkage(system: Beads) -> float:
    """The side of its box at the highest density allowed, over that at the stated one."""
    return math.exp(-_FURTHEST * system.density.relative_error / 3) if system.density else 1.0


def density_parameter(state: str, stated: float, error: float, factors: Sequence[Estimate]) -> ParameterBlock:
    """`stated` is in nm⁻³, with the relative `error`. `factors` are what else is known of the true one over that."""
    weights = np.array([error, *(factor.error for factor in factors)]) ** -2
    shift = weights @ np.log([1.0, *(factor.value for factor in factors)]) / weights.sum()
    reach = _FURTHEST * error
    centre = np.log([stated]) + np.clip(shift, -reach, reach)
    bounds = math.log(stated) - reach, math.log(stated) + reach
    return ParameterBlock(f"density of {state}", centre, centre, np.full((1, 1), 1 / weights.sum()), bounds=bounds)
