"""First potentials."""

from collections.abc import Mapping

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.term import Term, jacobian
from ibi.inversion.hnc import indirect_correlation
from ibi.inversion.problem import State
from ibi.potentials.spline import SplineForm
from ibi.potentials.table import Table
from ibi.simulation.protocol import BeadModel


def boltzmann_inverse(form: SplineForm, state: State, term: Term, indirect: Floats | None = None) -> Floats:
    """Coefficients of −kT·ln(target/Jacobian), the potential of mean force, plus kT·`indirect`."""
    target, x = state.targets[term.name], term.grid.centres
    values = np.maximum(target.values, 1e-12)
    energy = -np.log(values / jacobian(term.kind, x))
    if indirect is not None:
        energy[: len(indirect)] += indirect
    counts = values * term.unit_counts(state.model.box.volume)
    error = 0.003 * np.sqrt(np.median(counts[target.window]) / counts)
    if target.error is not None:
        error = np.hypot(error, target.error / values)
    return form.fit(x, state.kt * energy, state.kt * np.where(target.known, error, 1e6), 0.1 * state.kt)


def hnc_corrections(state: State, cutoffs: Mapping[str, float]) -> dict[str, Floats] | None:
    """γ for each pair, or None where the theory does not apply: molecules, charges, missing targets."""
    model = state.model
    if not isinstance(model, BeadModel) or not model.molecules.are_single_particles or model.charges.any():
        return None
    if any(term.name not in state.targets for term in model.terms):
        return None
    species = {t.name: tuple(int(model.molecules.species[members[0]]) for members in t.members) for t in model.terms}
    h = {}
    for term in model.terms:
        target = state.targets[term.name]
        scale = target.box.to_density_normalisation(term.alike) if target.box else 1.0
        inside = term.grid.centres < cutoffs[term.name]
        h[species[term.name][0], species[term.name][1]] = scale * target.values[inside] - 1
    gamma = indirect_correlation(model.terms[0].grid, h, model.molecules.counts / model.box.volume)
    return {name: gamma[pair[0], pair[1]] for name, pair in species.items()}


def from_table(form: SplineForm, table: Table, kt: float) -> Floats:
    u = table.energy(form.nodes)
    # High on a wall the fit may give way: nothing goes there.
    return form.fit(form.nodes, u, 1e-3 * kt * np.exp(np.minimum((u - u.min()) / kt, 20) / 2), kt)
