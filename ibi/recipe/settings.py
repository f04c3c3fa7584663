"""Defaults for the dynamics, the update rule and the tolerances."""

import math

from ibi.core.units import BAR_PER_INTERNAL
from ibi.inversion.problem import State, Tolerances, Update
from ibi.recipe.schema import Recipe, Simulation
from ibi.simulation.protocol import Dynamics
from ibi.structure.landmarks import roughness

# The share of a wall, or of a bonded distribution's width, crossed in one step at thermal speed.
PAIR_STEP = 0.15
BONDED_STEP = 0.25

_FEWEST_FRAMES = 600
_FRAMES_PER_COEFFICIENT = 12
_GROWTH_ALLOWED = 100


def two_figures(value: float) -> float:
    return float(f"{value:.2g}")


def dynamics(
    given: Simulation,
    platform: str,
    timestep: float,
    wall_time: float,
    spacing_time: float,
    coefficients: int,
    replicas: int,
) -> Dynamics:
    """`wall_time` and `spacing_time` are the times to cross a pair's wall and the mean spacing."""
    timestep = given.timestep or two_figures(timestep)
    stride = given.stride or min(max(round(1.5 * wall_time / timestep), 2), 30)
    frames = max(_FEWEST_FRAMES, _FRAMES_PER_COEFFICIENT * coefficients, 50 * replicas)
    return Dynamics(
        timestep=timestep,
        friction=given.friction or two_figures(1 / spacing_time),
        equilibration=given.equilibration or math.ceil(max(4 * spacing_time / timestep, 300) / 100) * 100,
        steps=given.steps or min(frames * stride, given.max_steps or frames * stride),
        stride=stride,
        platform=platform,
    )


def update_rule(recipe: Recipe) -> Update:
    given = recipe.update
    several = sum(pair.fixed is None for pair in recipe.pairs.values()) > 1
    return Update(given.method, given.damping or (0.5 if given.method == "ibi" and several else 1.0), given.smoothing)


def tolerances(recipe: Recipe, states: tuple[State, ...]) -> Tolerances:
    given = recipe.convergence
    # A formula, a constraint or a second state each takes away the freedom to match exactly.
    formula = any(pair.fit for pair in recipe.pairs.values())
    slack = 2 if recipe.model or len(states) > 1 or any(state.constraints for state in states) else 1
    model, steps = states[0].model, states[0].dynamics.steps
    # No smooth potential follows a target's own noise.
    targets = (state.targets[term.name] for state in states for term in state.fitted_terms if term.kind == "pair")
    reachable = two_figures(min(1.6 * max((roughness(t.values[t.window]) for t in targets), default=0.0), 0.05))
    ideal_bar = states[0].kt * len(model.masses) / model.box.volume * BAR_PER_INTERNAL
    return Tolerances(
        rmse_g=(None if formula else max(0.01 * slack, reachable)) if given.rmse_g == "auto" else given.rmse_g,
        rmse_sq=(None if formula else 0.02 * slack) if given.rmse_sq == "auto" else given.rmse_sq,
        overlap=given.overlap,
        potential=(None if recipe.update.method == "ibi" or recipe.model else 0.004 if formula else 0.01)
        if given.potential == "auto"
        else given.potential,
        potential_is_auto=given.potential == "auto",
        pressure=abs(given.pressure or two_figures(0.03 * ideal_bar) / BAR_PER_INTERNAL),
        max_iterations=given.max_iterations,
        max_effort=max((recipe.simulation.max_steps or _GROWTH_ALLOWED * steps) / steps, 1.0),
    )
