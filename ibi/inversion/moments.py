"""The sums taken over each frame, and how they respond to the coefficients.

The moments are the spline basis summed over a frame's bins. Matching them to the target's is the
maximum-likelihood (least relative entropy) fit. Their response comes from the same frames:
∂⟨y⟩/∂θ = −cov(y, ∂U/∂θ)/kT.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ibi.core.arrays import Floats
from ibi.core.statistics import standard_error
from ibi.core.term import SUB_BINS, Term
from ibi.inversion.comparison import bulk_counts, bulk_target, closed_box_offset
from ibi.inversion.problem import Problem, State
from ibi.simulation.protocol import PRESSURE, Samples

_CORRELATED_FRAMES = 2.0  # for the weights only; errors use the measured correlation
_RIDGE = 1e-4  # share of an ideal gas's covariance added; the stiffest real modes have about 1e-3


@dataclass(frozen=True, eq=False)
class Response:
    """One state's moments, linearised about the sampled potential."""

    residual: Floats
    blocks: Floats  # block means of the moments
    jacobian: Floats  # (moments, coefficients)
    covariance: Floats  # of the residual: sampling and target together
    target_covariance: Floats  # the target's stated part of that
    target_noise: float  # the target's unstated variance, as a multiple of the samples'
    biases: Floats  # columns of shifts that the cleaning or the finite-size correction may have left
    metric: Floats  # what the Hessian would be in an ideal gas
    pressure_response: Floats  # ∂P/∂θ through the structure
    unexplained_rmse: float  # RMSE(g) of the part of the residual that no spline could remove


def _unknown_terms(problem: Problem, state: State) -> list[Term]:
    return [term for term in state.fitted_terms if term.name in problem.forms]


def _probes(problem: Problem, state: State, term: Term) -> Floats:
    return problem.forms[term.name].probes(term.grid.centres) * state.targets[term.name].known[:, None]


def gradient(problem: Problem, name: str, coefficients: Floats, x: Floats) -> Floats:
    """∂u/∂θ of one interaction, with a column for every coefficient of the problem."""
    columns = np.zeros((len(x), problem.size))
    if name in problem.forms:
        part = problem.slices[name]
        columns[:, part] = problem.forms[name].gradient(coefficients[part], x)
    return columns


def projection(problem: Problem, state: State, coefficients: Floats) -> Any:
    """Rows for the moments, then for ∂U/∂θ."""
    fitted = _unknown_terms(problem, state)
    moments = [
        sparse.kron(sparse.csr_array(_probes(problem, state, term).T), np.ones((1, SUB_BINS)))
        if term in fitted
        else sparse.csr_array((0, term.fine_grid.size))
        for term in state.model.terms
    ]
    energies = [
        sparse.csr_array(gradient(problem, term.name, coefficients, term.fine_grid.centres).T)
        for term in state.model.terms
    ]
    return sparse.vstack([sparse.block_diag(moments), sparse.hstack(energies)], format="csr")


def respond(problem: Problem, state: State, coefficients: Floats, samples: Samples) -> Response:
    model = state.model
    residual, ideal, stated, doubts, box_bias, floor, ratios, unexplained = [], [], [], [], [], [], [], [0.0]
    metric = np.zeros((problem.size, problem.size))
    for term in _unknown_terms(problem, state):
        target, probes = state.targets[term.name], _probes(problem, state, term)
        unit = bulk_counts(model, term, samples)
        counts, wanted = (
            samples.counts[term.name].mean(axis=(0, 1)),
            unit * bulk_target(model, term, target, samples),
        )
        slopes = gradient(problem, term.name, coefficients, term.grid.centres)
        expected = (counts + wanted) / 2
        residual.append(probes.T @ (counts - wanted))
        ideal.append((probes.T * expected) @ probes)
        metric += (slopes.T * expected) @ slopes / state.kt**2
        # Counts grow exponentially as u falls, so where many are missing the slope here would overshoot,
        # and where there are none it would be zero. The secant to the target is added there.
        shortfall = np.maximum(wanted / np.maximum(counts, 1e-30), 1.001)
        missing = np.maximum(np.maximum((wanted - counts) / np.log(shortfall) - 1.15 * counts, wanted / 2 - counts), 0)
        floor.append((probes.T * missing) @ slopes)
        modes = [np.zeros((len(unit), 0))] if target.modes is None else [target.modes]
        modes += [] if target.error is None else [np.diag(target.error)]
        spread = (probes.T * unit) @ np.hstack(modes)
        stated.append(spread @ spread.T)
        doubts.append((probes.T * unit) @ (np.zeros((len(unit), 0)) if target.doubts is None else target.doubts))
        # The offsets of all pairs come from one S(0), so they are wrong together.
        box_bias.append(probes.T @ wanted * closed_box_offset(model, term, samples) * samples.closed_box / 4)
        ratio, rest = _roughness(samples.counts[term.name], wanted, probes, target.window)
        ratios.append(ratio if target.error is None else 0.0)
        unexplained.append(float(np.sqrt(np.mean((rest / unit[target.window]) ** 2))) * (term.kind == "pair"))

    count = sum(map(len, residual))
    moments, energies = slice(0, count), slice(count, count + problem.size)
    covariance = samples.covariance + _slow_part(samples.observables)
    ideal_covariance, target_covariance = linalg.block_diag(*ideal), linalg.block_diag(*stated)
    # A covariance from few frames has false small eigenvalues, which would give wild steps.
    ridge = _RIDGE + 0.02 * (count / samples.frames) ** 2
    empty = np.eye(count) / samples.frames  # a moment that no frame touched is still uncertain by one count
    sampling = covariance[moments, moments] + _RIDGE * ideal_covariance + empty
    return Response(
        residual=np.concatenate(residual),
        blocks=samples.observables[..., moments],
        jacobian=-(covariance[moments, energies] + np.vstack(floor)) / state.kt,
        covariance=(sampling + ridge * ideal_covariance) * _CORRELATED_FRAMES / samples.frames + target_covariance,
        target_covariance=target_covariance,
        target_noise=float(np.mean(ratios)),
        biases=np.column_stack([np.concatenate(box_bias), linalg.block_diag(*doubts)]),
        metric=metric * samples.frames / _CORRELATED_FRAMES,
        pressure_response=-covariance[PRESSURE, energies] / state.kt,
        unexplained_rmse=max(unexplained),
    )


def _slow_part(observables: Floats) -> Floats:
    """Twice the covariance between quarters of the sampling, which is next to nothing for a well-sampled mode.

    A slow one, such as a mixture's composition, has shown only part of its variance, and the step would overshoot.
    """
    blocks = observables.reshape(-1, observables.shape[-1])
    quarters = np.array([part.mean(axis=0) for part in np.array_split(blocks, min(4, len(blocks)))])
    return 2 * np.cov(quarters, rowvar=False, ddof=0)


def _roughness(blocks: Floats, wanted: Floats, probes: Floats, window: Floats) -> tuple[float, Floats]:
    """The residual that is too fine for the spline, and its variance beyond what sampling explains.

    A target without errors shows its noise here, as a multiple of the samples' own.
    """
    root = np.sqrt(np.maximum(wanted[window], 1e-12))
    smooth = linalg.orth(probes[window] * root[:, None], rcond=1e-6)
    scaled = (blocks[..., window] - wanted[window]) / root
    rest = scaled - scaled @ smooth @ smooth.T
    mean, noise = rest.mean(axis=(0, 1)), standard_error(rest)
    measurable = noise > 1e-9
    if measurable.sum() < 8:
        return 0.0, mean * root
    # The median of a squared normal is 0.455; it is deaf to a few bins of misfit on the wall.
    return max(float(np.median((mean[measurable] / noise[measurable]) ** 2)) / 0.455 - 1, 0.0), mean * root
