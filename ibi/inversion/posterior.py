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

_WIDEST_SPREAD = 30.0  # var(δU/kT) to begin from: that of a move by about half a kT in a small box
_FALSE_SIGNAL = 0.5  # the χ² that the noise of J may add up to; less would waste the evidence beyond the cutoff
_INDEPENDENT_DRAWS = DRAWS / 2  # successive ones are correlated


@dataclass(frozen=True, eq=False)
class Posterior:
    """Without any constraint. Covariances are (n, n)."""

    step: Floats  # (n,), to its mean
    covariance: Floats
    gains: list[Floats]  # (n, m) for each state: −∂step/∂r
    from_targets: Floats  # the part of the covariance that the targets' errors give
    from_prior: Floats  # the part that only the prior bounds
    between_draws: Floats  # the part from not knowing the sizes
    jitter: Floats  # of the step, from the noise of J and from the few draws
    corrections: list[dict[str, Correction]]  # for each state, by observable


@dataclass(frozen=True, eq=False)
class _Draws:
    error_sizes: Floats  # (DRAWS, a state's errors)
    tail_sizes: Floats  # (DRAWS, the prior's components)
    corrections: dict[str, Correction]


@threadpool_limits.wrap(1, user_api="blas")  # many small matrices: threads only get in each other's way
def infer(problem: Problem, theta: Floats, responses: Sequence[Response]) -> Posterior:
    """J is measured, and its noise would pass for information on just the modes that the data leave free.

    A move δθ changes the sums by that noise too, in proportion to var(δU/kT). So the sampling covariance is raised
    until, over the whole posterior, that false signal adds up to under one standard error. This starts high and is
    brought down with the posterior. A force field's few parameters have no such modes, and need none of it.
    """
    if all(each.sampled is None for each in problem.fitted.values()):
        return _posterior(problem, theta, responses, [0.0] * len(responses))
    first = _posterior(problem, theta, responses, [_WIDEST_SPREAD] * len(responses), rough=True)
    spreads = [float(np.sum(first.covariance * each.energy_covariance)) for each in responses]
    return _posterior(problem, theta, responses, spreads)  # a third pass changes the spreads by a few percent


def _posterior(
    problem: Problem, theta: Floats, responses: Sequence[Response], spreads: Sequence[float], rough: bool = False
) -> Posterior:
    """Each state's sizes are inferred from that state alone, so that a conflict between states shows as misfit."""
    prior, size = problem.parameters, problem.size
    noises = [
        each.covariance + max(each.unpredicted, 1) * spread * each.jacobian_noise / _FALSE_SIGNAL
        for each, spread in zip(responses, spreads, strict=True)
    ]
    drawn = [_draw(problem, theta, response, noise, rough) for response, noise in zip(responses, noises, strict=True)]
    # The first state that has an interaction decides its prior.
    tail_sizes = np.zeros((DRAWS, len(prior.components)))
    for k, tail in enumerate(prior.components):
        owner = next((s for s, each in enumerate(responses) if (each.jacobian @ tail.modes).any()), 0)
        tail_sizes[:, k] = drawn[owner].tail_sizes[:, k]

    steps, covariance, from_targets, from_prior = [], *np.zeros((3, size, size))
    gains = [np.zeros(response.jacobian.T.shape) for response in responses]
    pulls = [np.zeros(len(response.residual)) for response in responses]  # w·N⁻¹·(r + J·δθ)
    for draw in range(DRAWS):
        precision = solve_scaled(prior.prior_covariance + _summed(prior.components, tail_sizes[draw]), np.eye(size))
        hessian, slope, solved, errors = precision.copy(), precision @ (theta - prior.prior_mean), [], []
        for state, response, noise, own in zip(problem.states, responses, noises, drawn, strict=True):
            errors.append(0 * noise + _summed([each.component for each in response.errors], own.error_sizes[draw]))
            both = np.column_stack([response.jacobian, response.residual])
            solved.append(state.weight * solve_scaled(noise + errors[-1], both))
            hessian += response.jacobian.T @ solved[-1][:, :-1]
            slope += response.jacobian.T @ solved[-1][:, -1]
        inverse = solve_scaled(hessian, np.eye(size))
        steps.append(-inverse @ slope)
        covariance += inverse / DRAWS
        from_prior += inverse @ precision @ inverse / DRAWS
        for mean_gain, pull, weighted, error in zip(gains, pulls, solved, errors, strict=True):
            gain = inverse @ weighted[:, :-1].T
            mean_gain += gain / DRAWS
            pull += weighted @ np.r_[steps[-1], 1.0] / DRAWS
            from_targets += gain @ error @ gain.T / DRAWS

    between, jitter = np.atleast_2d(np.cov(steps, rowvar=False)), np.zeros((size, size))
    for gain, pull, response in zip(gains, pulls, responses, strict=True):
        from_targets += (carried := gain @ response.unseen_errors) @ carried.T
        # Where the prior and the data pull against each other, the noise of J moves their balance.
        jitter += (pull @ response.whole_jacobian_noise @ pull) * covariance @ response.energy_covariance @ covariance
    return Posterior(
        step=np.mean(steps, axis=0),
        covariance=covariance + between,
        gains=gains,
        from_targets=from_targets,
        from_prior=from_prior,
        between_draws=between,
        jitter=jitter + between / _INDEPENDENT_DRAWS,
        corrections=[own.corrections for own in drawn],
    )


def _draw(problem: Problem, theta: Floats, response: Response, noise: Floats, rough: bool) -> _Draws:
    prior, jacobian, count = problem.parameters, response.jacobian, len(response.errors)
    components = [
        *(error.component for error in response.errors),
        *(each.through(jacobian) for each in prior.components),
    ]
    observed = response.residual + jacobian @ (prior.prior_mean - theta)
    known = noise + jacobian @ prior.prior_covariance @ jacobian.T
    sizes = draw_sizes(observed, known, components, rough)
    return _Draws(sizes[:, :count], sizes[:, count:], _corrections(response, observed, known, components, sizes))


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
