"""How long the last iteration will have to be, and why. Lengths are multiples of the shortest iteration."""

from collections.abc import Mapping, Sequence

from ibi.inversion.problem import Problem
from ibi.inversion.records import Accuracy, StateResult
from ibi.inversion.stopping import checks, size_checks

NOISE_AIMED_AT = 0.8  # of the tolerance on a potential or a size, since the noise is itself uncertain
# A tolerance over the noise aimed at. An RMSE has noise from the samples and from the potential made of the last.
_MARGIN, _CONSTRAINT_MARGIN = 2.2, 3.0
RELAXATION_SHARE = 0.05  # of a replica's sampling: over twenty relaxation times, errors are good to a third


def for_checks(problem: Problem, multiplier: float, results: Sequence[StateResult]) -> dict[str, float]:
    """Enough that noise, in the samples and in the potential made from them, leaves room under each tolerance."""
    return {
        f"the noise in {c.label}": multiplier
        * (c.noise / c.limit * (_CONSTRAINT_MARGIN if c.can_pass_by_luck else _MARGIN)) ** 2
        for c in checks(problem, results)
    }


def for_newton(
    problem: Problem,
    multiplier: float,
    results: Sequence[StateResult],
    accuracy: Mapping[str, Accuracy],
    noise: Mapping[str, float],
) -> dict[str, float]:
    """`noise` is that of each potential's step, in kT, at this `multiplier`."""
    needed = for_checks(problem, multiplier, results)
    for name, found in accuracy.items():
        if (limit := problem.stopping.potential_limit(found)) and name in noise:
            needed[f"the sampling error of {name}"] = multiplier * (noise[name] / (NOISE_AIMED_AT * limit)) ** 2
    for check in size_checks(problem, multiplier, results):
        needed[check.label] = min(
            multiplier * (check.value / (NOISE_AIMED_AT * check.limit)) ** 2, problem.stopping.affordable
        )
    for slow in (result.relaxation for result in results if result.relaxation):
        needed[f"the slow relaxation of {slow.of}"] = min(
            multiplier * slow.share / RELAXATION_SHARE, problem.stopping.affordable
        )
    return needed
