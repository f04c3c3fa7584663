"""Damped iterative Boltzmann inversion, with a linear ramp for constraints."""

from collections.abc import Sequence

import numpy as np

from ibi.core.arrays import Floats
from ibi.inference.records import StateResult
from ibi.protocols.observable import Condition
from ibi.protocols.plan import Plan

_LARGEST_RAMP = 0.3  # in kT; a steeper one would undo the structure faster than IBI mends it


def boltzmann_step(plan: Plan, results: Sequence[StateResult], conditions: Sequence[Condition]) -> Floats | None:
    """δθ (n,) for δu = kT·ln(g/g_target), averaged over the states by their weights.

    None unless every fitted interaction has a distribution of its own, and knows how to invert it.
    """
    step, ramps = np.zeros(plan.size), []
    for name, interaction in plan.fitted.items():
        changes, weights = [], []
        for state, result in zip(plan.states, results, strict=True):
            if name in result.comparisons and result.comparisons[name].has_target:
                changes.append(
                    interaction.boltzmann_step(result.comparisons[name], state.model.kt, plan.update.smoothing)
                )
                weights.append(state.weight)
        if not changes or changes[0] is None:
            return None
        step[plan.indices[name]] += np.average(np.array(changes), axis=0, weights=weights)
        if (ramp := interaction.ramp()) is not None:
            ramps.append(np.eye(plan.size)[:, plan.indices[name]] @ ramp)
    if conditions and ramps:  # the ramp also undoes what the step itself would do to them
        slopes = np.array([condition.slope for condition in conditions])
        missed = np.array([condition.miss for condition in conditions]) + slopes @ step
        scale = np.linalg.norm(slopes, axis=1)
        heights = np.linalg.lstsq(slopes @ np.transpose(ramps) / scale[:, None], -missed / scale, rcond=None)[0]
        step += heights @ ramps / max(np.abs(heights).max() / (_LARGEST_RAMP * plan.kt), 1)
    return step
