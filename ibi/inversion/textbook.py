"""Damped iterative Boltzmann inversion, with a linear ramp for constraints."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ibi.core.arrays import Floats
from ibi.inversion.constraints import Condition
from ibi.inversion.problem import Problem
from ibi.inversion.records import StateResult
from ibi.potentials.spline import SplineForm

_LARGEST_CHANGE = 2.0  # in kT
_LARGEST_RAMP = 0.3  # in kT


def boltzmann_step(problem: Problem, results: Sequence[StateResult], conditions: Sequence[Condition]) -> Floats:
    """δu = kT·ln(g/g_target), averaged over the states by their weights."""
    step, ramps = np.zeros(problem.size), []
    for name, form in problem.forms.items():
        assert isinstance(form, SplineForm)
        weights = [state.weight * (name in state.targets) for state in problem.states]
        for state, result, weight in zip(problem.states, results, weights, strict=True):
            if weight:
                seen = result.comparisons[name]
                wanted = np.nan_to_num(seen.target)
                floor = 1e-4 * wanted.max()
                change = np.clip(np.log((seen.values + floor) / (wanted + floor)), -_LARGEST_CHANGE, _LARGEST_CHANGE)
                weights_of_bins = np.where(
                    np.isnan(seen.target), 1e-12, np.maximum(seen.values, wanted) / wanted.max() + 1e-8
                )
                if problem.update.smoothing:
                    mode = "wrap" if form.kind == "dihedral" else "nearest"
                    blurred = gaussian_filter1d(
                        [change * weights_of_bins, weights_of_bins], problem.update.smoothing, mode=mode
                    )
                    change = blurred[0] / blurred[1]
                fitted = form.fit(
                    seen.x, state.kt * change, 0.003 * state.kt / np.sqrt(weights_of_bins), 0.1 * state.kt
                )
                step[problem.slices[name]] += weight / sum(weights) * fitted
        if form.kind == "pair":
            ramps.append(np.zeros(problem.size))
            ramps[-1][problem.slices[name]] = form.fit(
                form.nodes, 1 - form.nodes / form.nodes[-1], np.ones_like(form.nodes), 1.0
            )
    if conditions and ramps:  # the ramp also undoes what the step itself would do to them
        slopes = np.array([condition.slope for condition in conditions])
        misses = np.array([condition.miss for condition in conditions]) + slopes @ step
        scale = np.linalg.norm(slopes, axis=1)
        heights = np.linalg.lstsq(slopes @ np.transpose(ramps) / scale[:, None], -misses / scale, rcond=None)[0]
        step += heights @ ramps / max(np.abs(heights).max() / (_LARGEST_RAMP * problem.kt), 1)
    return step
