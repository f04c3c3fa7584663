"""From a recipe that corrects an atomistic force field to the problem it poses."""

import itertools
from collections.abc import Mapping

import numpy as np

from ibi.core.grid import Grid
from ibi.core.term import Term
from ibi.core.units import BOLTZMANN
from ibi.inversion.problem import Problem, State
from ibi.potentials.spline import SplineForm
from ibi.recipe import pair_targets, settings
from ibi.recipe.atoms import build_liquid, selected_pairs
from ibi.recipe.composition import state_points
from ibi.recipe.loading import Loaded
from ibi.recipe.planning import constraints
from ibi.recipe.resolved import Planned, resolved_recipe
from ibi.recipe.splines import pair_spline
from ibi.recipe.unknowns import unknowns

_PICOSECONDS = 60.0  # in the shortest iteration
_TIMESTEP = 0.004  # its effect on g is within the tolerance of a refinement


def require_pairs(loaded: Loaded, *keys: str) -> float:
    """Check what every recipe of atoms needs. Returns the temperature."""
    recipe = loaded.recipe
    if recipe.temperature is None:
        raise loaded.error(("temperature",), "is missing. Add it, like '300 K'.")
    if not recipe.pairs:
        raise loaded.error(("pairs",), "is missing. Add it, like {O-O: {target: water-oo-skinner2013}}.")
    if recipe.simulation.platform == "dilute":
        raise loaded.error(("simulation", "platform"), "dilute is for beads only. Use auto.")
    for (name, pair), key in itertools.product(recipe.pairs.items(), keys):
        if getattr(pair, key) is None:
            raise loaded.error(("pairs", name, key), "is missing. Add it.")
    return recipe.temperature


def plan_atoms(
    loaded: Loaded, platform: str, workers: int, known_splines: Mapping[str, SplineForm] | None = None
) -> Planned:
    recipe, given = loaded.recipe, loaded.recipe.simulation
    temperature = require_pairs(loaded, "target", "cutoff")
    source, cutoffs = recipe.model, {name: pair.cutoff or 0.0 for name, pair in recipe.pairs.items()}
    assert source is not None
    if source.trajectory or source.curve or source.curves or source.run:
        raise loaded.error(("model",), "only a force field can be refined: water, forcefield, topology or system.")
    with loaded.at("model"):
        liquid = build_liquid(recipe, source, max(cutoffs.values()), breathes=False)
        members = selected_pairs(recipe, source, liquid.topology)
    sets = [each for pair in members.values() for each in pair]
    overlapping = any(
        len(np.intersect1d(a, b)) and not np.array_equal(a, b) for a, b in itertools.combinations(sets, 2)
    )
    if overlapping or len({frozenset(each[0] for each in pair) for pair in members.values()}) < len(members):
        raise loaded.error(
            ("pairs",),
            "to be corrected, selections must be the same or share no atom, and no pair may come twice.",
        )

    curves, half = {}, liquid.box.widths.min() / 2
    for name, pair in recipe.pairs.items():
        assert pair.target is not None
        with loaded.at("pairs", name, "target"):
            curves[name] = pair_targets.load_pair_curve(
                pair.target, len(members[name][0]) / liquid.box.volume, cutoffs[name], False
            )
        with loaded.at("pairs", name, "cutoff"):
            pair_targets.check_cutoff(curves[name], cutoffs[name])
        if cutoffs[name] > 0.99 * half:
            raise loaded.error(
                ("pairs", name, "cutoff"),
                f"does not fit within half the box, {half:.4g} nm. Shorten it, or use a larger box.",
            )
    step = given.dr or min(pair_targets.working_step(curve.clean, cutoffs[name]) for name, curve in curves.items())
    with loaded.at("simulation", "dr"):
        grid = Grid.up_to(min(max(given.r_max or 1.4 * max(cutoffs.values()), *cutoffs.values()), half), step)
    terms = tuple(Term(name, "pair", grid, pair) for name, pair in members.items())
    targets = {name: pair_targets.on_grid(curve, grid, cutoffs[name]) for name, curve in curves.items()}
    widths = {name: pair_targets.wall_width(curve.clean, cutoffs[name]) for name, curve in curves.items()}
    spacings = {name: recipe.pairs[name].knot_spacing or max(width / 2, 1.5 * step) for name, width in widths.items()}
    spacings = {name: max(spacing, step) for name, spacing in spacings.items()}
    # The force field has its own walls.
    splines = dict(known_splines or {}) or {
        name: pair_spline(
            grid,
            [targets[name].values],
            cutoffs[name],
            widths[name],
            spacings[name],
            BOLTZMANN * temperature,
            walled=False,
        )
        for name in curves
    }
    found = constraints(loaded, state_points(recipe)[""], targets)
    dynamics = liquid.dynamics(given, platform, _PICOSECONDS, _TIMESTEP)
    state = State("", liquid.model(temperature, terms), targets, dynamics, given.replicas or workers, 1.0, found)
    states = (pair_targets.finished(state, curves, cutoffs),)
    problem = Problem(
        states,
        unknowns(loaded, splines, states),
        settings.update_rule(recipe),
        settings.tolerances(recipe, states),
        given.seed,
    )
    return Planned(resolved_recipe(recipe, problem, {}, cutoffs, spacings), problem, splines)
