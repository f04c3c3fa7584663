"""Damped iterative Boltzmann inversion, with a linear ramp for constraints."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ibi.core.arrays import Floats
from ibi.interactions.spline import PairSpline, Spline, SplineInteraction
from ibi.inversion.problem import Problem
from ibi.inversion.records import StateResult
from ibi.model.geometry import GEOMETRIES, MANY_BODY
from ibi.observables.protocol import Condition
from ibi.observables.records import Comparison

_LARGEST_CHANGE = 2.0  # in kT; more comes only from bins with a few counts
_LARGEST_RAMP = 0.3  # in kT; a steeper one would undo the structure faster than IBI mends it
_EMPTY = 1e-4  # of the peak, added to both distributions so that an empty bin asks for no change


def boltzmann_step(problem: Problem, results: Sequence[StateResult], conditions: Sequence[Condition]) -> Floats | None:
    """δθ (n,) for δu = kT·ln(g/g_target), averaged over the states by their weights.

    None unless every fitted interaction is a pair or bonded spline with a distribution of its own.
    """
    step, ramps = np.zeros(problem.size), []
    for name, interaction in problem.fitted.items():
        seen = [(s, r.comparisons[name]) for s, r in zip(problem.states, results, strict=True) if name in r.comparisons]
        seen = [(state, comparison) for state, comparison in seen if comparison.has_target]
        if not isinstance(interaction, SplineInteraction) or not seen or interaction.spline.kind in MANY_BODY:
            return None
        spline, own, total = interaction.spline, problem.indices[name], sum(state.weight for state, _ in seen)
        for state, comparison in seen:
            step[own] += state.weight / total * _change(spline, comparison, state.model.kt, problem.update.smoothing)
        if isinstance(spline, PairSpline):
            ramps.append(np.zeros(problem.size))
            ramps[-1][own] = spline.fit(
                spline.nodes, 1 - spline.nodes / spline.nodes[-1], np.ones_like(spline.nodes), 1
            )
    if conditions and ramps:  # the ramp also undoes what the step itself would do to them
        slopes = np.array([condition.slope for condition in conditions])
        misses = np.array([condition.miss for condition in conditions]) + slopes @ step
        scale = np.linalg.norm(slopes, axis=1)
        heights = np.linalg.lstsq(slopes @ np.transpose(ramps) / scale[:, None], -misses / scale, rcond=None)[0]
        step += heights @ ramps / max(np.abs(heights).max() / (_LARGEST_RAMP * problem.kt), 1)
    return step


def _change(spline: Spline, seen: Comparison, kt: float, smoothing: float) -> Floats:
    wanted = np.maximum(np.nan_to_num(seen.target), 0)
    floor = _EMPTY * wanted.max()
    change = np.clip(np.log((seen.values + floor) / (wanted + floor)), -_LARGEST_CHANGE, _LARGEST_CHANGE)
    weights = np.where(np.isnan(seen.target), 1e-12, np.maximum(seen.values, wanted) / wanted.max() + 1e-8)
    if smoothing:
        mode = "wrap" if GEOMETRIES[spline.kind].periodic else "nearest"
        blurred = gaussian_filter1d([change * weights, weights], smoothing, mode=mode)
        change = blurred[0] / blurred[1]
    return spline.fit_logarithm(seen.x, change, 1 / np.sqrt(weights), kt)
