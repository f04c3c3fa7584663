"""A density that is known only to within an error. Its logarithm is one more parameter, which resizes the box."""

import math
from collections.abc import Callable

import numpy as np

from ibi.core.estimate import Estimate
from ibi.protocols.parameters import ParameterBlock
from ibi.system.beads import Beads

_FURTHEST = 3.0  # stated errors, that it may move
_TRIALS = 13  # over that whole range, and as many again where the posterior lies
_UNLIKELY = 6.0  # in the log-posterior, below its peak


def shrinkage(system: Beads) -> float:
    """The side of its box at the highest density allowed, over that at the stated one."""
    return math.exp(-_FURTHEST * system.density.relative_error / 3) if system.density else 1.0


def likely_shift(error: float, log_evidence: Callable[[float], float]) -> Estimate:
    """The posterior of ln(ρ/stated), whose prior has that `error`. `log_evidence` is a function of it."""
    low, high = -_FURTHEST * error, _FURTHEST * error
    for _ in range(2):
        trials, step = np.linspace(low, high, _TRIALS, retstep=True)
        logs = np.array([log_evidence(trial) for trial in trials]) - (trials / error) ** 2 / 2
        likely = trials[logs > logs.max() - _UNLIKELY]
        low, high = max(likely[0] - step, low), min(likely[-1] + step, high)
    weights = np.exp(logs - logs.max())
    mean = np.average(trials, weights=weights)
    return Estimate(float(mean), float(np.sqrt(np.average((trials - mean) ** 2, weights=weights) + step**2 / 4)))


def density_parameter(state: str, stated: float, error: float, start: float, prior: Estimate) -> ParameterBlock:
    """`stated` is in nm⁻³, with the relative `error`. The `start` and the `prior` are of ln(ρ/stated)."""
    centre, reach = math.log(stated), _FURTHEST * error
    first, mean = np.array([centre + start]), np.array([centre + prior.value])
    bounds = centre - reach, centre + reach
    return ParameterBlock(f"density of {state}", first, mean, np.full((1, 1), prior.error**2), bounds=bounds)
