"""The coefficients that the targets alone suggest for each table."""

from collections.abc import Mapping, Sequence

import numpy as np

from ibi.core.arrays import Floats
from ibi.physics.pairs.closures import hnc_corrections, screened_coulomb
from ibi.physics.tables.guesses import boltzmann_inverse
from ibi.physics.tables.spline import Spline
from ibi.physics.tables.target import Target
from ibi.preparation.resolution import Resolution
from ibi.system.particles import Model


def guesses_of(
    resolution: Resolution, splines: Mapping[str, Spline], states: Sequence[tuple[Model, Mapping[str, Target]]]
) -> dict[str, dict[str, Floats]]:
    """θ of each spline by each method that applies, averaged over the states."""
    guesses: dict[str, dict[str, Floats]] = {name: {} for name in splines}
    terms = resolution.terms
    if terms.are_atoms or terms.references.keys() >= splines.keys():  # a correction is expected to be small
        return guesses

    def add(method: str, corrections: Sequence[Mapping[str, Floats] | None]) -> None:
        for name, spline in splines.items():
            by_state = [
                boltzmann_inverse(spline, name, model, targets[name], indirect.get(name))
                for (model, targets), indirect in zip(states, corrections, strict=True)
                if indirect is not None and name in targets and (method == "pmf" or name in indirect)
            ]
            if by_state:
                guesses[name][method] = np.mean(by_state, axis=0)

    is_dilute = resolution.terms.problem.simulation.platform == "dilute"  # that engine knows no charges
    add("pmf", [{} if is_dilute else screened_coulomb(model) for model, _ in states])
    bonded = {
        name: splines[name].table(guesses[name]["pmf"]) if name in splines else plan.stated("fixed", plan.nodes)
        for name, plan in resolution.bonded.items()
    }
    add("hnc", [hnc_corrections(model, targets, resolution.cutoffs, bonded) for model, targets in states])
    return guesses
