"""How long a run has still to go."""

import math
from collections.abc import Sequence

from ibi.inversion.loop import upcoming
from ibi.inversion.problem import Problem
from ibi.inversion.records import Iteration
from ibi.inversion.steering import NOISE_AIMED_AT
from ibi.inversion.stopping import checks

_IBI_RATE = 0.1  # the logarithm of the misfit falls by about this in an iteration of IBI, and by 1 in one of Newton
_OVERHEAD = 0.3  # in shortest iterations: equilibration, which does not grow with the sampling


def seconds_left(problem: Problem, history: Sequence[Iteration]) -> float | None:
    """A rough forecast from the last iteration's speed and the distance still to go."""
    if not history:
        return None
    last, rule = history[-1], problem.stopping
    coming, allowed = upcoming(problem, history).multiplier, rule.max_iterations - len(history)
    distance = math.log(max([check.value / check.limit for check in checks(problem, last.states)] + [1.0]))
    if problem.update.method == "ibi":
        work = coming * min(distance / _IBI_RATE + 1, allowed)
    else:
        excess = max(
            last.next.noise.get(n, 0.0) / (rule.potential_limit(a) or math.inf) for n, a in last.accuracy.items()
        )
        final = min(max(last.multiplier * (excess / NOISE_AIMED_AT) ** 2, coming), rule.max_multiplier)
        work = coming * min(distance + 1, allowed) + (
            2 * final if final > coming else final * (coming > last.multiplier)
        )
    return last.seconds * (work + _OVERHEAD) / (last.multiplier + _OVERHEAD)
