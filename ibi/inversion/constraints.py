"""Pressure, compressibility and Kirkwood-Buff integrals as conditions on the coefficients."""

from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.inversion.moments import Response, gradient
from ibi.inversion.problem import Constraint, Problem, State
from ibi.inversion.records import Estimate, StateResult
from ibi.simulation.protocol import PRESSURE, Samples

_RELATIVE_TOLERANCE = 0.05  # of a compressibility, or of the S(0) behind a Kirkwood-Buff integral


@dataclass(frozen=True, eq=False)
class Condition:
    """miss + slope·δθ = 0."""

    state: int
    miss: float
    slope: Floats
    blocks: Floats | None  # block means of the quantity, where it has them
    error: float = 0.0  # its error where it has not


def measured(constraint: Constraint, result: StateResult) -> Estimate:
    if constraint.quantity == "kirkwood_buff":
        estimate = result.comparisons[constraint.term].kirkwood_buff
        assert estimate is not None
        return estimate
    return result.pressure if constraint.quantity == "pressure" else result.compressibility


def tolerance(problem: Problem, state: State, constraint: Constraint) -> float:
    if constraint.quantity == "pressure":
        return problem.tolerances.pressure
    if constraint.quantity == "compressibility":
        return _RELATIVE_TOLERANCE * constraint.value
    term = next(term for term in state.model.terms if term.name == constraint.term)
    per_particle = state.model.box.volume / np.sqrt(np.prod([len(members) for members in term.members]))
    return _RELATIVE_TOLERANCE * max(abs(constraint.value + term.alike * per_particle), 0.02 * per_particle)


def conditions(
    problem: Problem,
    index: int,
    coefficients: Floats,
    samples: Samples,
    result: StateResult,
    response: Response,
) -> list[Condition]:
    state, found = problem.states[index], []
    for constraint in state.constraints:
        estimate = measured(constraint, result)
        if constraint.quantity == "pressure":
            direct = _virial_slope(problem, state, coefficients, samples)
            miss, blocks = estimate.value - constraint.value, samples.observables[..., PRESSURE]
            found.append(Condition(index, miss, direct + response.pressure_response, blocks))
            continue
        inverse_slope = _inverse_structure_slope(problem, state, coefficients, samples)
        molecules, volume = state.model.molecules, state.model.box.volume
        if constraint.quantity == "compressibility":  # the bulk modulus is the one that is near linear in u
            root = np.sqrt(molecules.counts)
            slope = state.kt / volume * np.einsum("m,mnk,n->k", root, inverse_slope, root)
            miss, error = 1 / estimate.value - 1 / constraint.value, estimate.error / estimate.value**2
        else:
            term = next(term for term in state.model.terms if term.name == constraint.term)
            first, second = (samples.s_zero.mean(axis=0) @ molecules.share(members) for members in term.members)
            slope = -volume * np.einsum("m,mnk,n->k", first, inverse_slope, second)
            miss, error = estimate.value - constraint.value, estimate.error
        found.append(Condition(index, miss, slope, None, error))
    return found


def _virial_slope(problem: Problem, state: State, coefficients: Floats, samples: Samples) -> Floats:
    slope = np.zeros(problem.size)
    for term in state.model.terms:
        if term.kind in ("pair", "bond"):
            forces = -np.diff(gradient(problem, term.name, coefficients, term.grid.edges), axis=0) / term.grid.step
            slope += (samples.counts[term.name].mean(axis=(0, 1)) * term.grid.centres) @ forces
    return slope / (3 * state.model.box.volume)


def _inverse_structure_slope(problem: Problem, state: State, coefficients: Floats, samples: Samples) -> Floats:
    """∂(1/S(0))/∂θ in the random-phase approximation. Its error slows the approach and leaves no bias."""
    molecules = state.model.molecules
    slope = np.zeros((len(molecules.counts), len(molecules.counts), problem.size))
    for term in state.model.terms:
        if term.kind == "pair":
            energy = samples.counts[term.name].mean(axis=(0, 1)) @ gradient(
                problem, term.name, coefficients, term.grid.centres
            )
            shares = np.outer(*(molecules.share(members) for members in term.members))
            slope += (shares + shares.T)[:, :, None] * energy / state.kt
    return slope
