"""Each term's interaction: its form, its first parameters and their prior."""

from collections.abc import Mapping, Sequence

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.interactions.forms import tabulate
from ibi.interactions.formula import FormulaInteraction, free_parameter
from ibi.interactions.pair_prior import pair_block
from ibi.interactions.protocol import FixedInteraction, Interaction
from ibi.interactions.spline import Spline, SplineInteraction
from ibi.model.coordinates import SampledRange
from ibi.model.particles import Model
from ibi.observables import bonded_target, pair_target
from ibi.observables.target import PairTarget, Target
from ibi.planning.entries import terms
from ibi.planning.inversion_guesses import bare_core, boltzmann_inverse, from_table, hnc_corrections
from ibi.planning.resolution import Resolution
from ibi.planning.stated_potentials import formula, stated_energy
from ibi.recipe.loading import Loaded
from ibi.recipe.schema import Pair
from ibi.recipe.sources import PotentialSource


def interactions_of(
    loaded: Loaded,
    resolution: Resolution,
    splines: Mapping[str, Spline],
    states: Sequence[tuple[Model, Mapping[str, Target]]],
) -> tuple[Interaction, ...]:
    recipe, kt = loaded.recipe, resolution.kt
    if (size := sum(spline.size for spline in splines.values())) > limits.COEFFICIENTS:
        raise loaded.error(
            ("pairs",),
            f"the potentials need {size:,} coefficients; the limit is {limits.COEFFICIENTS:,}. Raise "
            "knot_spacing or shorten the cutoffs.",
        )
    indirect = [None if recipe.model else hnc_corrections(*state, resolution.cutoffs) for state in states]
    found: list[Interaction] = []
    for name, spline in splines.items():
        own = [
            (m, targets[name], gamma) for (m, targets), gamma in zip(states, indirect, strict=True) if name in targets
        ]
        guesses = {}
        if not recipe.model:  # a correction to a force field is expected to be small
            guesses["pmf"] = np.mean([boltzmann_inverse(spline, name, m, target) for m, target, _ in own], axis=0)
            if hnc := [boltzmann_inverse(spline, name, m, target, gamma[name]) for m, target, gamma in own if gamma]:
                guesses["hnc"] = np.mean(hnc, axis=0)
        best = "hnc" if "hnc" in guesses and recipe.simulation.platform != "dilute" else "pmf"
        expected, (model, target, _) = guesses.get(best, np.zeros(spline.size)), own[0]
        sampled = (pair_target if name in model.pairs else bonded_target).sampled_range(
            target, model.coordinate[name].grid
        )
        entry = terms(recipe)[name][1]
        if isinstance(entry, Pair) and entry.fit:
            fitted = _formula(loaded, name, entry.fit, spline.nodes, sampled, kt)
            weights = np.sqrt(target.values[target.window])
            found.append(fitted if recipe.model else fitted.expecting(spline.table(expected), sampled.x, weights))
        else:
            start = _start(loaded, name, spline, guesses, expected, kt)
            block = (
                pair_block(name, spline, start, expected, target.first_peak, kt)
                if isinstance(target, PairTarget)
                else spline.broad_prior(name, start, expected, kt)
            )
            found.append(SplineInteraction(name, (block,), sampled, spline))
    fixed = (name for name in terms(recipe) if name not in splines)
    return (*found, *(FixedInteraction(name, (), None, resolution.fixed_table(name)) for name in fixed))


def _start(
    loaded: Loaded, name: str, spline: Spline, guesses: Mapping[str, Floats], expected: Floats, kt: float
) -> Floats:
    recipe, (kind, entry) = loaded.recipe, terms(loaded.recipe)[name]
    if isinstance(entry.start, PotentialSource):
        with loaded.at(f"{kind}s", name, "start"):
            function, _ = stated_energy(entry.start, kind, recipe.is_reduced, kt)
            return from_table(spline, tabulate(function, spline.nodes, kind, kt), kt)
    if entry.start == "zero":
        return bare_core(spline, expected, kt)
    if entry.start == "auto":
        return guesses.get("pmf", expected) if recipe.update.method == "ibi" else expected
    if entry.start not in guesses:
        raise loaded.error(
            (f"{kind}s", name, "start"),
            f"{entry.start} does not suit this system; hnc needs uncharged free beads, with a target for "
            "every pair. Use auto.",
        )
    return guesses[entry.start]


def _formula(
    loaded: Loaded, name: str, source: PotentialSource, nodes: Floats, sampled: SampledRange, kt: float
) -> FormulaInteraction:
    key = ("pairs", name, "fit")
    if loaded.recipe.update.method == "ibi":
        raise loaded.error(("update", "method"), "ibi cannot fit the parameters of a formula. Use auto.")
    if source.file:
        raise loaded.error(key, "needs a form or an expression. To refine a table, give it as start.")
    with loaded.at(*key):
        expression, values, free = formula(source, "pair", loaded.recipe.is_reduced)
        blocks = tuple(free_parameter(f"{name}.{label}", label, values[label], free[label]) for label in free)
        interaction = FormulaInteraction(name, blocks, sampled, expression, values, nodes, kt)
        interaction.at(np.array([values[label] for label in free]))
    if not free:
        raise loaded.error(key, "has no free parameter. Free one with {start: ...}, or move the formula under fixed.")
    return interaction
