"""Each term's interaction: its form, its first parameters and their prior."""

from collections.abc import Mapping, Sequence

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.interactions.forms import tabulate
from ibi.interactions.formula import FormulaInteraction, free_parameter
from ibi.interactions.pair_prior import correction_block, pair_block
from ibi.interactions.protocol import FixedInteraction, Interaction
from ibi.interactions.spline import Spline, SplineInteraction
from ibi.interactions.table import Table
from ibi.model.coordinates import SampledRange
from ibi.model.particles import Model
from ibi.observables import bonded_target, pair_target
from ibi.observables.target import PairTarget, Target
from ibi.planning.bonded_forms import bonded_formula
from ibi.planning.closures import hnc_corrections, screened_coulomb
from ibi.planning.entries import terms
from ibi.planning.inversion_guesses import bare_core, boltzmann_inverse, from_table
from ibi.planning.resolution import WALL_ERROR, Resolution
from ibi.planning.stated_potentials import formula, stated_energy
from ibi.recipe.loading import Loaded
from ibi.recipe.sources import PotentialSource

_PEAK_OVER_CONTACT = 1.1  # a pair of atoms may have its highest peak shells away from where they touch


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
    fixed = {name: resolution.fixed_table(name) for name in terms(recipe) if name not in splines}
    found: list[Interaction] = []
    for name, guesses in _guesses(loaded, resolution, splines, states, fixed).items():
        spline, (model, target) = splines[name], next((m, own[name]) for m, own in states if name in own)
        best = "hnc" if "hnc" in guesses and recipe.simulation.platform != "dilute" else "pmf"
        expected = guesses.get(best, np.zeros(spline.size))
        sampled = (pair_target if name in model.pairs else bonded_target).sampled_range(
            target, model.coordinate[name].grid
        )
        entry = terms(recipe)[name][1]
        if entry.fit and recipe.update.method == "ibi":
            raise loaded.error(("update", "method"), "ibi cannot fit the parameters of a formula. Use auto.")
        if entry.fit and name in model.bonded:
            with loaded.at(f"{spline.kind}s", name, "fit"):
                given = entry.fit, model.bonded[name], target.values, spline.nodes
                found.append(bonded_formula(*given, sampled, kt, recipe.is_reduced))
        elif entry.fit:
            fitted = _formula(loaded, name, entry.fit, spline.nodes, sampled, kt)
            weights = np.sqrt(target.values[target.window])
            found.append(fitted if recipe.model else fitted.expecting(spline.table(expected), sampled.x, weights))
        else:
            start = _start(loaded, name, spline, guesses, expected, kt)
            if not isinstance(target, PairTarget):
                block = spline.broad_prior(name, start, expected, kt)
            elif recipe.model:
                block = correction_block(name, spline, start, _PEAK_OVER_CONTACT * sampled.x[sampled.bulk][0], kt)
            else:
                block = pair_block(name, spline, start, expected, target.first_peak, kt, WALL_ERROR * target.is_rough)
            found.append(SplineInteraction(name, (block,), sampled, spline))
    return (*found, *(FixedInteraction(name, (), None, table) for name, table in fixed.items()))


def _guesses(
    loaded: Loaded,
    resolution: Resolution,
    splines: Mapping[str, Spline],
    states: Sequence[tuple[Model, Mapping[str, Target]]],
    fixed: Mapping[str, Table],
) -> dict[str, dict[str, Floats]]:
    """θ of each spline by each method that applies, averaged over the states."""
    guesses: dict[str, dict[str, Floats]] = {name: {} for name in splines}
    if loaded.recipe.model:  # a correction to a force field is expected to be small
        return guesses

    def add(method: str, corrections: Sequence[Mapping[str, Floats] | None]) -> None:
        for name, spline in splines.items():
            each = [
                boltzmann_inverse(spline, name, model, targets[name], own.get(name))
                for (model, targets), own in zip(states, corrections, strict=True)
                if own is not None and name in targets and (method == "pmf" or name in own)
            ]
            guesses[name] |= {method: np.mean(each, axis=0)} if each else {}

    dilute = loaded.recipe.simulation.platform == "dilute"  # that sampler knows no charges
    add("pmf", [{} if dilute else screened_coulomb(model) for model, _ in states])
    tables = {**fixed, **{name: spline.table(guesses[name]["pmf"]) for name, spline in splines.items()}}
    add("hnc", [hnc_corrections(*state, resolution.cutoffs, tables) for state in states])
    return guesses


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
    if entry.start in ("auto", "force-matching"):  # the latter is put in afterwards
        return guesses.get("pmf", expected) if recipe.update.method == "ibi" else expected
    if entry.start not in guesses:
        raise loaded.error(
            (f"{kind}s", name, "start"),
            f"{entry.start} does not suit this system; hnc is for pairs of beads, and needs a target for "
            "every pair. Use auto.",
        )
    return guesses[entry.start]


def _formula(
    loaded: Loaded, name: str, source: PotentialSource, nodes: Floats, sampled: SampledRange, kt: float
) -> FormulaInteraction:
    key = ("pairs", name, "fit")
    with loaded.at(*key):
        expression, values, free = formula(source, "pair", loaded.recipe.is_reduced)
        blocks = tuple(free_parameter(f"{name}.{label}", label, values[label], free[label]) for label in free)
        interaction = FormulaInteraction(name, blocks, sampled, expression, values, nodes, kt)
        interaction.at(np.array([values[label] for label in free]))
    if not free:
        raise loaded.error(key, "has no free parameter. Free one with {start: ...}, or move the formula under fixed.")
    return interaction
