"""The form and the first guess of each interaction that is to be fitted."""

from collections.abc import Mapping, Sequence

import numpy as np

from ibi.core import limits
from ibi.inversion.problem import State, Unknown
from ibi.inversion.start import bare_core, boltzmann_inverse, from_table, hnc_corrections
from ibi.potentials.analytic import AnalyticForm, tabulate
from ibi.potentials.spline import SplineForm
from ibi.recipe.composition import interactions
from ibi.recipe.loading import Loaded
from ibi.recipe.potentials import energy_function, formula
from ibi.recipe.schema import Pair
from ibi.recipe.sources import PotentialSource


def unknowns(loaded: Loaded, splines: Mapping[str, SplineForm], states: Sequence[State]) -> tuple[Unknown, ...]:
    recipe, reduced = loaded.recipe, loaded.recipe.units == "reduced"
    if (size := sum(spline.size for spline in splines.values())) > limits.COEFFICIENTS:
        raise loaded.error(
            ("pairs",),
            f"the potentials need {size:,} coefficients; the limit is {limits.COEFFICIENTS:,}. Raise "
            "knot_spacing or shorten the cutoffs.",
        )
    cutoffs = {name: pair.cutoff or 0.0 for name, pair in recipe.pairs.items()}
    dilute = recipe.simulation.platform == "dilute"
    corrections = [None if recipe.model else hnc_corrections(state, cutoffs) for state in states]
    found = []
    for name, spline in splines.items():
        kind, entry = interactions(recipe)[name]
        key, kt = (f"{kind}s", name), min(state.kt for state in states)
        guesses: dict[str, list[np.ndarray]] = {"pmf": [], "hnc": []}
        for state, correction in zip(states, corrections, strict=True):
            for term in (term for term in state.fitted_terms if term.name == name):
                guesses["pmf"].append(boltzmann_inverse(spline, state, term))
                guesses["hnc"] += [boltzmann_inverse(spline, state, term, correction[name])] if correction else []
        expected = np.mean(guesses["pmf"] if dilute or not guesses["hnc"] else guesses["hnc"], axis=0)
        if recipe.model:  # a correction is expected to be small
            expected, guesses = np.zeros(spline.size), {"pmf": [], "hnc": []}
        if isinstance(entry, Pair) and entry.fit:
            form = _analytic(loaded, name, entry.fit, spline, kt)
            state = next(state for state in states if name in state.targets)
            target, r = state.targets[name], state.model.terms[0].grid.centres
            weights = np.sqrt(target.values[target.window])
            guess = form.start if recipe.model else form.nearest(spline.table(expected), r[target.window], weights)
            found.append(Unknown(name, form, form.start, guess))
            continue
        if isinstance(entry.start, PotentialSource):
            with loaded.at(*key, "start"):
                function, _ = energy_function(entry.start, kind, reduced, kt)
                start = from_table(spline, tabulate(function, spline.nodes, kind, kt), kt)
        elif entry.start == "zero":
            start = bare_core(spline, expected, kt)
        elif entry.start == "auto":
            start = np.mean(guesses["pmf"], axis=0) if recipe.update.method == "ibi" and not recipe.model else expected
        elif guesses[entry.start]:
            start = np.mean(guesses[entry.start], axis=0)
        else:
            raise loaded.error(
                (*key, "start"),
                f"{entry.start} does not suit this system; hnc needs uncharged free beads, with a target for "
                "every pair. Use auto.",
            )
        found.append(Unknown(name, spline, start, expected))
    return tuple(found)


def _analytic(loaded: Loaded, name: str, source: PotentialSource, spline: SplineForm, kt: float) -> AnalyticForm:
    key = ("pairs", name, "fit")
    if loaded.recipe.update.method == "ibi":
        raise loaded.error(("update", "method"), "ibi cannot fit the parameters of a formula. Use auto.")
    if source.file:
        raise loaded.error(key, "needs a form or an expression. To refine a table, give it as start.")
    with loaded.at(*key):
        form = AnalyticForm(*formula(source, "pair", loaded.recipe.units == "reduced"), spline, kt)
        form.table(form.start)
    if not form.free:
        raise loaded.error(key, "has no free parameter. Free one with {start: ...}, or move the formula under fixed.")
    return form
