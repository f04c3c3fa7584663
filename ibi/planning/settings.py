"""Defaults for the update rule, the stopping rule and the number of replicas."""

import math
from collections.abc import Sequence

from ibi.core.formatting import two_figures
from ibi.core.units import BAR_PER_INTERNAL
from ibi.inversion.problem import State, StoppingRule, UpdateRule
from ibi.observables.checks import Tolerances
from ibi.observables.pair_distribution import PairDistribution
from ibi.recipe.schema import Recipe
from ibi.structure.landmarks import roughness

_DAMPING_FOR_MIXTURES = 0.5  # plain IBI corrects each pair for what all of them cause, and would overshoot
_RMSE_G, _RMSE_SQ = 0.01, 0.02  # about the width of a plotted line
_SLACK = 2  # a force field, a constraint or a second state each takes away the freedom to match exactly
_OVER_ROUGHNESS, _ROUGHEST = 1.6, 0.05  # no smooth potential follows a target's own noise
_POTENTIAL, _POTENTIAL_OF_A_FORMULA = 0.01, 0.004  # in kT; a few parameters are cheap to know better
_PRESSURE = 0.03  # of the ideal gas's: what a long iteration can measure to half of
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
    formula = any(pair.fit for pair in recipe.pairs.values())
    slack = _SLACK if recipe.model or len(states) > 1 or any(state.is_constrained for state in states) else 1
    targets = (each.target for state in states for each in state.observables if isinstance(each, PairDistribution))
    rough = max((roughness(target.values[target.window]) for target in targets), default=0.0)
    rmse_g = max(_RMSE_G * slack, two_figures(min(_OVER_ROUGHNESS * rough, _ROUGHEST)))
    pressure = two_figures(_PRESSURE * states[0].model.ideal_pressure * BAR_PER_INTERNAL) / BAR_PER_INTERNAL
    potential = (
        None if recipe.update.method == "ibi" or recipe.model else _POTENTIAL_OF_A_FORMULA if formula else _POTENTIAL
    )
    return StoppingRule(
        Tolerances(
            rmse_g=(None if formula else rmse_g) if given.rmse_g == "auto" else given.rmse_g,
            rmse_sq=(None if formula else _RMSE_SQ * slack) if given.rmse_sq == "auto" else given.rmse_sq,
            overlap=given.overlap,
            pressure=abs(given.pressure or pressure),
        ),
        potential=potential if given.potential == "auto" else given.potential,
        potential_is_auto=given.potential == "auto",
        max_iterations=given.max_iterations,
        max_multiplier=max((recipe.simulation.max_steps or _MOST_MULTIPLIER * steps) / steps, 1.0),
    )
