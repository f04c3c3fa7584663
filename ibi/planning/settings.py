"""Defaults for the update rule, the stopping rule and the number of replicas."""

import math
from collections.abc import Iterable, Mapping, Sequence

from ibi.inversion.problem import NEGLIGIBLE_SHARE, State, StoppingRule, UpdateRule
from ibi.observables.checks import Tolerance, Tolerances
from ibi.planning.entries import all_entries
from ibi.recipe.many_body_schema import DENSITY_SUFFIX
from ibi.recipe.schema import Recipe

_DAMPING_FOR_MIXTURES = 0.5  # plain IBI corrects each pair for what all of them cause, and would overshoot
_POTENTIAL, _POTENTIAL_OF_A_FORMULA = 0.01, 0.004  # in kT; a few parameters are cheap to know better
# Short sampling leaves the split between triplets and pairs to the prior, which then counts as a systematic error.
_SHARE_FOR_TRIPLETS = 0.25
_MOST_MULTIPLIER = 100


def replicas(recipe: Recipe, workers: int) -> int:
    """Of each state: the fewest that share out evenly."""
    return recipe.simulation.replicas or workers // math.gcd(workers, len(recipe.states) or 1)


def update_rule(recipe: Recipe) -> UpdateRule:
    given, several = recipe.update, sum(pair.fixed is None for pair in recipe.pairs.values()) > 1
    damping = given.damping or (_DAMPING_FOR_MIXTURES if given.method == "ibi" and several else 1.0)
    return UpdateRule(given.method, damping, given.smoothing)


def stopping_rule(recipe: Recipe, states: Sequence[State]) -> StoppingRule:
    given, steps = recipe.convergence, states[0].dynamics.steps
    formulas = [entry.fit is not None for _, _, entry in all_entries(recipe) if not entry.fixed]
    reasons = {
        "a force field": recipe.model is not None,
        "several states": len(states) > 1,
        "a constraint": any(state.is_constrained for state in states),
        "a formula in the fit": any(formulas),
    }
    names = [name for state in states for name in state.curves]
    overlaps = _stated(given.overlap if "overlap" in given.model_fields_set else "auto", names)
    overlaps |= {name + DENSITY_SUFFIX: overlaps[name] for name in recipe.local_densities if name in overlaps}
    off: dict[str, float | None] = dict.fromkeys(names) if recipe.update.method == "force-matching" else {}
    tolerances = Tolerances(
        Tolerance(off | _stated(given.rmse_g, names)),
        Tolerance(off | _stated(given.rmse_sq, names)),
        Tolerance(off | {name: overlap and 1 - overlap for name, overlap in overlaps.items()}),
        abs(given.pressure) if given.pressure else None,
        next((reason for reason, holds in reasons.items() if holds), ""),
        Tolerance(_stated(given.r_factor, names)),
    )
    usual = _POTENTIAL_OF_A_FORMULA if formulas and all(formulas) else _POTENTIAL
    potential = None if recipe.update.method in ("ibi", "force-matching") else usual
    has_free_triplets = any(not entry.fixed for entry in recipe.triplets.values())
    return StoppingRule(
        tolerances,
        potential=potential if given.potential == "auto" else given.potential,
        potential_is_auto=given.potential == "auto",
        max_iterations=given.max_iterations,
        max_multiplier=max((recipe.simulation.max_steps or _MOST_MULTIPLIER * steps) / steps, 1.0),
        negligible_share=_SHARE_FOR_TRIPLETS if has_free_triplets else NEGLIGIBLE_SHARE,
    )


def _stated(given: float | str | Mapping[str, float | None] | None, names: Iterable[str]) -> dict[str, float | None]:
    if isinstance(given, str):
        return {}
    return dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, given)
