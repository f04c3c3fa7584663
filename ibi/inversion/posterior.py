"""The posterior of the parameters, averaged over what the targets' errors and the prior's sizes may be.

About the sampled θ, each state's sums obey r + J·δθ = −Σ τ_k·B_k·z_k + sampling noise, where the B_k are the
ways in which its targets can be wrong. The prior is θ + δθ = μ + Σ τ_j·F_j·z_j + a part of known covariance.
Given the sizes τ all is Gaussian. The sizes are drawn from their own posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from ibi.core.arrays import Floats
from ibi.core.linear_algebra import solve_scaled
from ibi.core.statistics import rms
from ibi.core.variance import VarianceComponent
from ibi.inversion.evidence import DRAWS, draw_sizes
from ibi.inversion.problem import Problem
from ibi.inversion.response import Response
from ibi.observables.records import Correction, InferredError


@dataclass(frozen=True, eq=False)
class Posterior:
    """Without any constraint. Covariances are (n, n)."""

    step: Floats  # (n,), to its mean
    covariance: Floats
    gains: list[Floats]  # (n, m) for each state: −∂step/∂r
    from_targets: Floats  # the part of the covariance that the targets' errors give
    from_prior: Floats  # the part that only the prior bounds
    between_draws: Floats  # the part from not knowing the sizes
    corrections: list[dict[str, Correction]]  # for each state, by observable


@threadpool_limits.wrap(1, user_api="blas")  # many small matrices: threads only get in each other's way
def infer(problem: Problem, theta: Floats, responses: Sequence[Response]) -> Posterior:
    """Each state's sizes are inferred from that state alone, so that a conflict between states shows as misfit."""
    prior, size = problem.parameters, problem.size
    tail_sizes, error_sizes = np.zeros((DRAWS, len(prior.components))), list[Floats]()
    corrections: list[dict[str, Correction]] = []
    for response in responses[::-1]:  # the first state that has an interaction decides its prior
        tails = [each.through(response.jacobian) for each in prior.components]
        components = [*(error.component for error in response.errors), *tails]
        observed = response.residual + response.jacobian @ (prior.prior_mean - theta)
        known = response.covariance + response.jacobian @ prior.prior_covariance @ response.jacobian.T
        drawn = draw_sizes(observed, known, components)
        for k, tail in enumerate(tails):
            if tail.modes.any() or not tail_sizes[:, k].any():
                tail_sizes[:, k] = drawn[:, len(response.errors) + k]
        error_sizes.insert(0, drawn[:, : len(response.errors)])
        corrections.insert(0, _corrections(response, observed, known, components, drawn))

    steps, covariance, from_targets, from_prior = [], *np.zeros((3, size, size))
    gains = [np.zeros(response.jacobian.T.shape) for response in responses]
    for draw in range(DRAWS):
        precision = solve_scaled(prior.prior_covariance + _summed(prior.components, tail_sizes[draw]), np.eye(size))
        hessian, slope, weighted, errors = precision.copy(), precision @ (theta - prior.prior_mean), [], []
        for state, response, sizes in zip(problem.states, responses, error_sizes, strict=True):
            errors.append(0 * response.covariance + _summed([each.component for each in response.errors], sizes[draw]))
            weighted.append(state.weight * solve_scaled(response.covariance + errors[-1], response.jacobian).T)
            hessian += weighted[-1] @ response.jacobian
            slope += weighted[-1] @ response.residual
        inverse = solve_scaled(hessian, np.eye(size))
        steps.append(-inverse @ slope)
        covariance += inverse / DRAWS
        from_prior += inverse @ precision @ inverse / DRAWS
        for mean_gain, own, error in zip(gains, weighted, errors, strict=True):
            gain = inverse @ own
            mean_gain += gain / DRAWS
            from_targets += gain @ error @ gain.T / DRAWS
    for gain, response in zip(gains, responses, strict=True):
        from_targets += (carried := gain @ response.unseen_errors) @ carried.T
    between = np.atleast_2d(np.cov(steps, rowvar=False))
    return Posterior(
        np.mean(steps, axis=0), covariance + between, gains, from_targets, from_prior, between, corrections
    )


def _summed(components: Sequence[VarianceComponent], sizes: Floats) -> Floats | float:
    """Σ τ²·B·Bᵀ."""
    modes = [size * each.modes for size, each in zip(sizes, components, strict=True) if size]
    return (stacked := np.hstack(modes)) @ stacked.T if modes else 0.0


def _corrections(
    response: Response, observed: Floats, known: Floats, components: Sequence[VarianceComponent], drawn: Floats
) -> dict[str, Correction]:
    """The mean of each error, −τ²·Bᵀ·C⁻¹·v, as a shift of its target's curve."""
    if all(error.shapes is None for error in response.errors):
        return {}
    weights = np.array([solve_scaled(known + _summed(components, sizes), observed[:, None])[:, 0] for sizes in drawn])
    found: dict[str, dict[str, tuple[Floats, float]]] = {}
    for error, sizes in zip(response.errors, drawn.T, strict=False):
        if error.shapes is not None:
            shift = -error.shapes @ error.component.modes.T @ (sizes**2 @ weights) / DRAWS
            found.setdefault(error.observable, {})[error.component.name] = shift, float(np.mean(sizes > 0))
    return {
        observable: Correction(
            np.sum([shift for shift, _ in own.values()], axis=0),
            {name: InferredError(rms(shift[shift != 0]), probability) for name, (shift, probability) in own.items()},
        )
        for observable, own in found.items()
    }
