"""The tests that an iteration must pass for its run to have converged."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ibi.inference.caution import SHORT
from ibi.inference.records import Iteration, StateResult
from ibi.protocols.checks import Check
from ibi.protocols.observable import Observable
from ibi.protocols.plan import NEGLIGIBLE_SHARE, Plan

_SIZE_ERROR = 0.02  # of ⟨Rg²⟩: 1% of the radius
_WORTH_A_STEP = 0.1  # of R


def checks_by_observable(plan: Plan, results: Sequence[StateResult]) -> Iterator[tuple[Observable, Any, Check]]:
    """The observables' own tests, each with its observable and what was seen of that."""
    for state, result in zip(plan.states, results, strict=True):
        tolerances = plan.stopping.tolerances
        if result.is_held_together:
            tolerances = replace(tolerances, lost_freedom="holding the liquid together")
        for observable in state.observables:
            measured = result.seen[observable.name]
            for check in observable.checks(state.model, measured, tolerances):
                yield (
                    observable,
                    measured,
                    replace(check, label=state.labelled(check.label)) if len(results) > 1 else check,
                )


def checks(plan: Plan, results: Sequence[StateResult]) -> list[Check]:
    return [check for _, _, check in checks_by_observable(plan, results)]


def size_checks(plan: Plan, multiplier: float, results: Sequence[StateResult]) -> list[Check]:
    """A size is no target, so its limit gives way to what half of the affordable sampling reaches."""
    rule, made = plan.stopping, list[Check]()
    if not rule.follows_the_posterior:
        return made
    for state, result in zip(plan.states, results, strict=True):
        for name, size in result.sizes.items():
            error = size.gyration.error / size.gyration.value
            limit = max(_SIZE_ERROR, error * math.sqrt(2 * multiplier / rule.affordable))
            why = f"from {_SIZE_ERROR:g}, for the time it would take" if limit > _SIZE_ERROR else ""
            made.append(Check(f"the relative error of ⟨Rg²⟩ of {state.labelled(name)}", error, 0.0, limit, widened=why))
    return made


def _checks_of_the_start(plan: Plan, iteration: Iteration) -> list[Check]:
    """The start has seen no data, and a wide band would excuse it. So it must also be about as good as a step."""
    if iteration.method != "start" or "r_factor" not in iteration.expected:
        return []
    r_factors = []
    for state, result in zip(plan.states, iteration.states, strict=True):
        r_factors += [curve.scores(result.comparisons[name]).get("r_factor") for name, curve in state.curves.items()]
    r_factor = statistics.fmean(value for value in r_factors if value is not None)
    removed = max(1 - iteration.expected["r_factor"] / r_factor, 0.0)
    return [Check("the share of R that a first step would remove", removed, 0.0, _WORTH_A_STEP)]


def precision_checks(plan: Plan, iteration: Iteration) -> list[Check]:
    """Whether the potentials are at the posterior's peak, and known as well as was asked."""
    rule, made = plan.stopping, []
    if iteration.multiplier < SHORT:  # its noise would hide any misfit
        made.append(Check("the frames that were asked for, over those given", 1 / iteration.multiplier, 0.0, 1 / SHORT))
    if iteration.gain and rule.follows_the_posterior:
        gain = iteration.gain
        check = Check("what is left to gain in the log-posterior", gain.left, gain.noise, gain.negligible)
        if gain.is_negligible and not check.passed:
            check = replace(check, limit=gain.left, widened=f"from {gain.negligible:.2g}, as steps no longer reduce it")
        made += [check, *_checks_of_the_start(plan, iteration)]
    for name, accuracy in iteration.accuracy.items():
        limit = rule.potential_limit(accuracy.systematic_error)
        if limit is not None:
            why = f"from {rule.potential:g}, for its systematic error" if limit != rule.potential else ""
            made.append(Check(f"the sampling error of {name} (kT)", accuracy.sampling_error, 0.0, limit, widened=why))
    for state, result in zip(plan.states, iteration.states, strict=True):
        # One parameter can be far from its peak while the gain, spread over all of them, looks small.
        if (bulk := result.uncertainty) and bulk.density and state.fits_density and rule.follows_the_posterior:
            label, noise = f"the next relative change of {state.labelled('the density')}", bulk.density_step_noise
            made.append(Check(label, abs(bulk.density_step), noise, max(NEGLIGIBLE_SHARE * bulk.density, noise)))
    return made + size_checks(plan, iteration.multiplier, iteration.states)


def all_checks(plan: Plan, iteration: Iteration) -> list[Check]:
    return checks(plan, iteration.states) + precision_checks(plan, iteration)
