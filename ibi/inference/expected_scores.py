"""The scores that a step should give, by linear response."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.inference.objective import Objective
from ibi.inference.records import StateResult
from ibi.inference.response import Response
from ibi.protocols.plan import PlannedState
from ibi.system.samples import Samples


def scores_after(
    step: Floats, objective: Objective, samples: Sequence[Samples], results: Sequence[StateResult]
) -> dict[str, float]:
    """The worst RMSE(g) and the mean R. One that no curve has is left out."""
    r_factors = []
    for state, response, sample, result in zip(
        objective.plan.states, objective.responses, samples, results, strict=True
    ):
        totals = [curve for name, curve in state.curves.items() if "r_factor" in curve.scores(result.comparisons[name])]
        if totals:
            foreseen = _with_counts_after(step, state, response, sample, result)
            r_factors += [total.scores(total.compare(state.model, foreseen))["r_factor"] or 0.0 for total in totals]
    scores = {"rmse_g": rmse_g_after(step, objective, results), "r_factor": float(np.mean(r_factors or [0.0]))}
    return {name: score for name, score in scores.items() if score}


def rmse_g_after(step: Floats, objective: Objective, results: Sequence[StateResult]) -> float:
    """Of the worst pair and state."""
    rmse = 0.0
    for state, response, result in zip(objective.plan.states, objective.responses, results, strict=True):
        for name, curve in state.curves.items():
            change = response.jacobian[response.rows[name]] @ step if name in response.rows else None
            rmse = max(rmse, curve.rmse_g_after(state.model, result.comparisons[name], change))
    return rmse


def _with_counts_after(
    step: Floats, state: PlannedState, response: Response, samples: Samples, result: StateResult
) -> Samples:
    """A total is scored with g continued past the box, which is not linear. So it is made anew from these."""
    model, counts = state.model, dict(samples.counts)
    for name in model.pairs.keys() & state.curves.keys() & response.predicted.keys():
        change = state.curves[name].change_of_g(model, result.comparisons[name], response.predicted[name] @ step)
        if change is not None:
            counts[name] = counts[name] + change * model.pairs[name].unit_counts(model.box.volume)
    return replace(samples, counts=counts)
