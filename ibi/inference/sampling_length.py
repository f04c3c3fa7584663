"""How long to sample, and why. Lengths are multiples of the shortest iteration, and noise falls as their root."""

from collections.abc import Mapping, Sequence

import numpy as np

from ibi.inference.objective import MISS_OF_A_STEP, Objective
from ibi.inference.records import StateResult
from ibi.inference.tolerances import checks, size_checks
from ibi.inference.uncertainty import Uncertainty
from ibi.protocols.plan import Plan

_NOISE_AIMED_AT = 0.8  # of the tolerance on a potential or a size, since the noise is itself uncertain
# A tolerance over the noise aimed at. An RMSE has noise from the samples and from the potential made of the last.
_MARGIN, _CONSTRAINT_MARGIN = 2.2, 3.0
_RELAXATION_SHARE = 0.05  # of a replica's sampling: over twenty relaxation times, errors are good to a third
_GROWTH, _MOST_GROWTH = 1.5, 5.0  # where a step gained nothing; and at most, since a noise can be measured far too high


def for_checks(
    plan: Plan, multiplier: float, results: Sequence[StateResult], is_near_the_peak: bool = False
) -> dict[str, float]:
    """Enough that noise, in the samples and in the potential made from them, leaves room under each tolerance."""
    needed = {}
    for check in checks(plan, results):
        if is_near_the_peak and check.is_beyond_noise and not check.is_constraint:
            continue  # no sampling mends it
        margin = _CONSTRAINT_MARGIN if check.can_pass_by_luck else _MARGIN
        needed[f"the noise in {check.label}"] = multiplier * (margin * check.noise / check.limit) ** 2
    return needed


def for_precision(multiplier: float, results: Sequence[StateResult], uncertainty: Uncertainty) -> dict[str, float]:
    """Enough for the potentials' sampling errors, the molecules' sizes and the slowest relaxation."""
    objective, needed = uncertainty.objective, {}
    rule = objective.plan.stopping
    for name, norm in objective.size.norms.items():
        limit = rule.potential_limit(norm.rms_error(uncertainty.systematic))
        if limit:
            excess = norm.rms_error(objective.noise) / (_NOISE_AIMED_AT * limit)
            needed[f"the sampling error of {name}"] = multiplier * excess**2
    for check in size_checks(objective.plan, multiplier, results):
        needed[check.label] = min(multiplier * (check.excess / _NOISE_AIMED_AT) ** 2, rule.affordable)
    for result in results:
        if result.relaxation:
            length = multiplier * result.relaxation.share / _RELAXATION_SHARE
            needed[f"the slow relaxation of {result.relaxation.of}"] = min(length, rule.affordable)
    return needed


def worth_taking(multiplier: float, needed: Mapping[str, float], objective: Objective) -> float:
    """Of what is `needed` in the end. Noise far below what the coming step will miss by is wasted."""
    noise = np.sum(objective.size.metric * objective.noise)
    miss = MISS_OF_A_STEP**2 * objective.peak.step @ objective.size.metric @ objective.peak.step
    useful = multiplier * _CONSTRAINT_MARGIN**2 * noise / max(miss, 1e-300)
    return float(min(max(needed.values(), default=0.0), useful))


def grown(plan: Plan, multiplier: float, wanted: float, is_stuck: bool) -> float:
    """Sampling never shrinks. Where the last step `is_stuck`, noise is the likeliest cause, and it grows."""
    least = _GROWTH * multiplier if is_stuck else multiplier
    return float(min(max(wanted, least), _MOST_GROWTH * multiplier, plan.stopping.max_multiplier))
