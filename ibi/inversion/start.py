"""First potentials."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from ibi.core.arrays import Floats
from ibi.core.term import Term, jacobian
from ibi.inversion.hnc import indirect_correlation
from ibi.inversion.problem import State
from ibi.potentials.spline import SplineForm
from ibi.potentials.table import Table
from ibi.simulation.protocol import AtomisticModel, BeadModel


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


def bare_core(form: SplineForm, mean_force: Floats, kt: float) -> Floats:
    """A pair potential that is zero, but for the part of the wall that keeps the core empty."""
    if form.kind != "pair" or not form.stiffness or not form.knots[0]:
        return np.zeros(form.size)
    above = form.table(mean_force).u - 2 * kt
    wall = np.where(np.cumprod(above > 0), above, 0.0)
    return form.fit(form.nodes, wall, np.full(len(wall), 0.01 * kt), kt)


def hnc_corrections(state: State, cutoffs: Mapping[str, float]) -> dict[str, Floats] | None:
    """γ for each pair, or None where the theory does not apply: molecules, charges, missing targets."""
    model = state.model
    if isinstance(model, AtomisticModel):
        return _as_simple_fluid(state, cutoffs)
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


def _as_simple_fluid(state: State, cutoffs: Mapping[str, float]) -> dict[str, Floats] | None:
    """γ of an atom that occurs once in each molecule, such as water's oxygen, as if it were the only one."""
    model = state.model
    for term in state.fitted_terms:
        if term.alike and term.name in cutoffs and len(term.members[0]) == len(model.molecules.species):
            h = state.targets[term.name].values[term.grid.centres < cutoffs[term.name]] - 1
            density = np.array([len(term.members[0]) / model.box.volume])
            return {term.name: indirect_correlation(term.grid, {(0, 0): h}, density)[0, 0]}
    return None


@threadpool_limits.wrap(1, user_api="blas")  # many small matrices: threads only get in each other's way
def with_settled_targets(state: State, cutoffs: Mapping[str, float]) -> State:
    """Within what its cleaning leaves in doubt, move each target to where it needs the weakest long-ranged potential.

    A change of 0.001 in g over many shells changes the potential by tenths of kT. Matched to the letter,
    a target that had ripples gives a potential dominated by them.
    """
    doubts = {name: target.doubts for name, target in state.targets.items() if target.doubts is not None}
    doubts = {name: columns for name, columns in doubts.items() if np.abs(columns).max() > 1e-5}
    if not doubts or hnc_corrections(state, cutoffs) is None:
        return state

    stops = np.cumsum([columns.shape[1] for columns in doubts.values()])

    def moved(amounts: Floats) -> State:
        targets = dict(state.targets)
        for (name, columns), part in zip(doubts.items(), np.split(amounts, stops[:-1]), strict=True):
            targets[name] = replace(targets[name], values=np.maximum(targets[name].values + columns @ part, 0))
        return replace(state, targets=targets)

    def costs(amounts: Floats) -> Floats:
        trial, parts = moved(amounts), [amounts]
        for name, gamma in (hnc_corrections(trial, cutoffs) or {}).items():
            r, g = state.model.terms[0].grid.centres[: len(gamma)], trial.targets[name].values[: len(gamma)]
            # Past the first peak, a potential is expected within kT·(r_peak/r)³, in some four independent stretches.
            peak = int(np.argmax(r * (state.targets[name].values[: len(gamma)] - 1)))
            u = (gamma - np.log(np.maximum(g, 1e-3)))[peak:]
            parts.append((u - u[-1]) * (r[peak:] / r[peak]) ** 3 * np.sqrt(4 / len(u)))
        return np.concatenate(parts)

    # Offset by 10, since the step of the finite differences is relative.
    best = least_squares(
        lambda x: costs(x - 10), np.full(stops[-1], 10.0), bounds=(6, 14), diff_step=1e-3, ftol=1e-3, max_nfev=25
    )
    settled, left = moved(best.x - 10), np.linalg.inv(best.jac.T @ best.jac)
    targets = dict(settled.targets)
    for name, part in zip(doubts, np.split(np.arange(stops[-1]), stops[:-1]), strict=True):
        targets[name] = replace(targets[name], doubts=doubts[name] @ np.linalg.cholesky(left[np.ix_(part, part)]))
    return replace(state, targets=targets)


def from_table(form: SplineForm, table: Table, kt: float) -> Floats:
    u = table.energy(form.nodes)
    # High on a wall the fit may give way: nothing goes there.
    return form.fit(form.nodes, u, 1e-3 * kt * np.exp(np.minimum((u - u.min()) / kt, 20) / 2), kt)
