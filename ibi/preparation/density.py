"""What a state's curves say of its density, before any simulation."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ibi.core.estimate import Estimate
from ibi.core.manual import see
from ibi.core.units import COULOMB
from ibi.physics.pairs.tails import Fluid
from ibi.physics.pairs.target_files import RANGE_IN_PEAKS
from ibi.physics.thermodynamics.density import density_parameter, likely_shift
from ibi.preparation.beads import BeadContents
from ibi.preparation.state_inputs import StateInput
from ibi.preparation.terms import Terms, density_error
from ibi.structure.sq_target import SCALE_ERROR

_MOST_TYPES = 4  # of bead, whose curves are regressed together
_USUAL_MISTAKE, _DECISIVE = 1.1, 3.0  # a factor on the density; and a gain in the log-evidence


def with_fluid(terms: Terms, given: StateInput, cutoffs: Mapping[str, float]) -> StateInput:
    """With its curves as those of a simple fluid, where they are, and with any density to infer."""
    fluid = _fluid(terms, given, cutoffs)
    if not (error := density_error(given.state)):
        return replace(given, fluid=fluid)
    scales = [(curve.scale.value, curve.scale.error) for curve in given.pairs.values() if curve.scale]
    shift = Estimate(0.0, error)
    if scales:
        scale, spread = np.mean(scales, axis=0)
        shift = likely_shift(error, lambda trial: -(((trial - np.log(scale)) / np.hypot(spread, SCALE_ERROR)) ** 2) / 2)
    elif fluid and not given.experiment:
        shift = likely_shift(error, lambda trial: fluid.denser(math.exp(trial)).log_evidence)
    prior = Estimate(0.0, error) if given.experiment else shift  # the fit itself weighs a total
    block = density_parameter(given.state.name, given.contents.density, error, shift.value, prior)
    return replace(given, fluid=fluid and fluid.denser(math.exp(shift.value)), density=block)


def on_the_density(given: StateInput) -> list[str]:
    """A warning, if g(r) that were given as such are far likelier at another density."""
    fluid = given.fluid
    if not fluid or given.density or any(curve.scale for curve in fluid.curves.values()):
        return []
    for factor, word in ((1 / _USUAL_MISTAKE, "lower"), (_USUAL_MISTAKE, "higher")):
        if fluid.denser(factor).log_evidence > fluid.log_evidence + _DECISIVE:
            return [
                f"The targets are far likelier at a density {_USUAL_MISTAKE - 1:.0%} {word}. Check the density, or "
                f"give it an error; and the composition, the unit and each curve's pair. {see('wrong-density')}"
            ]
    return []


def _fluid(terms: Terms, given: StateInput, cutoffs: Mapping[str, float]) -> Fluid | None:
    contents = given.contents
    if not isinstance(contents, BeadContents) or not given.state.homogeneous:
        return None
    mixture = contents.by_types(given.pairs)
    if (
        mixture is None
        or terms.many_body
        or terms.has_own_interactions
        or terms.references
        or given.state.phase == "glass"
    ):
        return None
    (types, densities), model = mixture, contents.model(())
    # Partials that were unmixed from totals share those totals' errors.
    if len(densities) > (1 if given.estimated else _MOST_TYPES):
        return None
    charges = model.charges[np.unique(model.kinds, return_index=True)[1]] * np.sqrt(COULOMB / model.kt)
    if terms.problem.simulation.platform == "dilute":
        densities, charges = 1e-9 * densities, 0 * charges
    # A cutoff within the first shells would leave too much for a linear response.
    starts = {name: max(cutoffs[name], RANGE_IN_PEAKS * given.pairs[name].clean.diameter) for name in types}
    return Fluid({name: given.pairs[name] for name in types}, types, densities, charges, starts)
