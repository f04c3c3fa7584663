"""The posterior of the parameters, averaged over what the targets' errors and the prior's sizes may be.

About the sampled θ, each state's sums obey r + J·δθ = −Σ τ_k·B_k·z_k + sampling noise, where the B_k are the
ways in which its targets can be wrong. The prior is θ + δθ = μ + Σ τ_j·F_j·z_j + a part of known covariance.
Given the sizes τ all is Gaussian. The sizes are drawn from their own posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from ibi.core.arrays import Floats
from ibi.core.linear_algebra import solve_scaled
from ibi.core.statistics import rms
from ibi.inference.evidence import DRAWS, ComponentGroup, draw_sizes
from ibi.inference.response import Response
from ibi.protocols.comparison import Correction, InferredError
from ibi.protocols.observable import ErrorSource
from ibi.protocols.plan import Plan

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
    prior: Floats  # the covariance without the data, at the sizes that were inferred
    between_draws: Floats  # the part from not knowing the sizes
    jitter: Floats  # of the step, from the noise of J and from the few draws
    corrections: list[dict[str, Correction]]  # for each state, by observable
    held_states: tuple[int, ...] = ()  # whose pressure was raised, so that they would not tear


@dataclass(frozen=True, eq=False)
class _Evidence:
    """One state's residual as an observation of the sizes: v = r + J·(μ − θ)."""

    response: Response
    noise: Floats  # (m, m), of the sampling
    observed: Floats  # v
    error_groups: list[tuple[list[ErrorSource], ComponentGroup]]
    prior_groups: list[ComponentGroup]
    known: Floats  # (m, m), the noise and the fixed part of the prior

    @classmethod
    def of(cls, plan: Plan, theta: Floats, response: Response, noise: Floats) -> "_Evidence":
        prior, jacobian = plan.parameters, response.jacobian
        error_groups = []
        for name, rows in {"": slice(None), **response.rows}.items():
            errors = [error for error in response.errors if error.observable == name]
            basis = np.eye(len(noise))[:, rows]
            components = [replace(error.component, modes=error.component.modes[rows]) for error in errors]
            error_groups.append((errors, ComponentGroup(basis, components, rows)))
        observed = response.residual + jacobian @ (prior.prior_mean - theta)
        known = noise + jacobian @ prior.prior_covariance @ jacobian.T
        return cls(response, noise, observed, error_groups, _prior_groups(plan, jacobian), known)

    def draw(self, rough: bool) -> "_Draws":
        groups = [group for _, group in self.error_groups]
        if len(self.observed):
            sizes = draw_sizes(self.observed, self.known, [*groups, *self.prior_groups], rough)
        else:  # a state that has only conditions
            sizes = [np.zeros((DRAWS, 0)) for _ in groups]
        return _Draws(self, sizes[: len(groups)], sizes[len(groups) :])


@dataclass(frozen=True, eq=False)
class _Draws:
    """Sizes (DRAWS, components) of each group, as one state alone infers them."""

    evidence: _Evidence
    error_sizes: list[Floats]
    prior_sizes: list[Floats]

    def error_covariance(self, draw: int) -> Floats:
        return _covariance([group for _, group in self.evidence.error_groups], self.error_sizes, draw)

    def corrections(self) -> dict[str, Correction]:
        """The mean of each error, −τ²·Bᵀ·C⁻¹·v, as a shift of its target's curve."""
        evidence = self.evidence
        if all(error.shapes is None for error in evidence.response.errors):
            return {}
        weights = np.zeros((DRAWS, len(evidence.observed)))
        for draw in range(DRAWS):
            total = evidence.known + self.error_covariance(draw)
            total += _covariance(evidence.prior_groups, self.prior_sizes, draw)
            weights[draw] = solve_scaled(total, evidence.observed[:, None])[:, 0]
        corrections: dict[str, Correction] = {}
        for (errors, _), drawn in zip(evidence.error_groups, self.error_sizes, strict=True):
            shifts, sources = [], {}
            for error, sizes in zip(errors, drawn.T, strict=True):
                if error.shapes is not None:
                    shift = -error.shapes @ error.component.modes.T @ (sizes**2 @ weights) / DRAWS
                    shifts.append(shift)
                    sources[error.component.name] = InferredError(rms(shift[shift != 0]), float(np.mean(sizes > 0)))
            if shifts:
                corrections[errors[0].observable] = Correction(np.sum(shifts, axis=0), sources)
        return corrections


def _covariance(groups: Sequence[ComponentGroup], sizes: Sequence[Floats], draw: int) -> Floats:
    return np.sum([group.covariance(drawn[draw]) for group, drawn in zip(groups, sizes, strict=True)], axis=0)


def _prior_groups(plan: Plan, matrix: Floats) -> list[ComponentGroup]:
    """The prior's components of unknown size, as they act on matrix·θ."""
    prior = plan.parameters
    return [ComponentGroup(matrix[:, prior.indices([block])], block.components) for block in prior.blocks.values()]


@threadpool_limits.wrap(1, user_api="blas")  # many small matrices: threads only get in each other's way
def infer(plan: Plan, theta: Floats, responses: Sequence[Response]) -> Posterior:
    """J is measured, and its noise would pass for information on just the modes that the data leave free.

    A move δθ changes the sums by that noise too, in proportion to var(δU/kT). So the sampling covariance is raised
    until, over the whole posterior, that false signal adds up to under one standard error. This starts high and is
    brought down with the posterior. A force field's few parameters have no such modes, and need none of it.
    """
    spreads = [0.0] * len(responses)
    if any(interaction.sampled for interaction in plan.fitted.values()):
        first = _posterior(plan, theta, responses, [_WIDEST_SPREAD] * len(responses), rough=True)
        # A third pass would change these by a few percent.
        spreads = [float(np.sum(first.covariance * response.energy_covariance)) for response in responses]
    return _posterior(plan, theta, responses, spreads, rough=False)


def _noises_between_states(draws: Sequence[_Draws]) -> list[Floats]:
    """The covariance that weighs each state beside its inferred errors.

    An unseen error cannot make one state misfit, but it can set two against each other. So where there are several, it
    counts as noise of half its size. Its shape is left out: the least conflict would otherwise be taken to reveal it.
    """
    evidence = [state_draws.evidence for state_draws in draws]
    if sum(len(state.observed) > 0 for state in evidence) < 2:
        return [state.noise for state in evidence]
    return [state.noise + np.diag(np.sum((state.response.unseen_errors / 2) ** 2, axis=1)) for state in evidence]


def _prior_sizes(
    plan: Plan, draws: Sequence[_Draws], noises: Sequence[Floats], weights: Floats, rough: bool
) -> list[Floats]:
    """All states decide the prior's sizes together, given the errors that each has inferred in its own targets."""
    informative = [state for state in draws if len(state.evidence.observed)]
    if len(informative) == 1:
        return informative[0].prior_sizes
    if not informative:
        return draw_sizes(np.zeros(1), np.ones((1, 1)), _prior_groups(plan, np.zeros((1, plan.size))), rough)
    covariances = []
    for state, noise, weight in zip(draws, noises, weights, strict=True):
        errors = sum(state.error_covariance(draw) for draw in range(DRAWS)) / DRAWS
        covariances.append((noise + errors) / weight)
    jacobian = np.vstack([state.evidence.response.jacobian for state in draws])
    observed = np.concatenate([state.evidence.observed for state in draws])
    known = linalg.block_diag(*covariances) + jacobian @ plan.parameters.prior_covariance @ jacobian.T
    return draw_sizes(observed, known, _prior_groups(plan, jacobian), rough)


def _posterior(
    plan: Plan, theta: Floats, responses: Sequence[Response], spreads: Sequence[float], rough: bool
) -> Posterior:
    """Each state's errors are inferred from that state alone, so that a conflict between states shows as misfit."""
    prior, identity = plan.parameters, np.eye(plan.size)
    weights = np.array([state.weight for state in plan.states])
    weights = weights / weights.max()  # no state counts for more than its data do
    draws = []
    for response, spread in zip(responses, spreads, strict=True):
        false_signal = max(response.unpredicted, 1) * spread * response.jacobian_noise / _FALSE_SIGNAL
        draws.append(_Evidence.of(plan, theta, response, response.covariance + false_signal).draw(rough))
    noises = _noises_between_states(draws)
    prior_sizes = _prior_sizes(plan, draws, noises, weights, rough)
    prior_groups = _prior_groups(plan, identity)

    steps = []
    covariance, from_targets, from_prior, mean_prior = np.zeros((4, plan.size, plan.size))
    gains = [np.zeros(response.jacobian.T.shape) for response in responses]
    pulls = [np.zeros(len(response.residual)) for response in responses]  # w·C⁻¹·(r + J·δθ)
    for draw in range(DRAWS):
        drawn_prior = prior.prior_covariance + _covariance(prior_groups, prior_sizes, draw)
        mean_prior += drawn_prior / DRAWS
        precision = solve_scaled(drawn_prior, identity)
        hessian = precision.copy()
        slope = precision @ (theta - prior.prior_mean)
        errors = [state_draws.error_covariance(draw) for state_draws in draws]
        weighted = []  # w·C⁻¹·(J, r) of each state
        for response, noise, error, weight in zip(responses, noises, errors, weights, strict=True):
            both = np.column_stack([response.jacobian, response.residual])
            weighted.append(weight * solve_scaled(noise + error, both))
            hessian += response.jacobian.T @ weighted[-1][:, :-1]
            slope += response.jacobian.T @ weighted[-1][:, -1]
        inverse = solve_scaled(hessian, identity)
        steps.append(-inverse @ slope)
        covariance += inverse / DRAWS
        from_prior += inverse @ precision @ inverse / DRAWS
        for mean_gain, pull, solved, error in zip(gains, pulls, weighted, errors, strict=True):
            gain = inverse @ solved[:, :-1].T
            mean_gain += gain / DRAWS
            pull += solved @ np.r_[steps[-1], 1.0] / DRAWS
            from_targets += gain @ error @ gain.T / DRAWS

    between = np.atleast_2d(np.cov(steps, rowvar=False))
    jitter = between / _INDEPENDENT_DRAWS
    for gain, pull, response in zip(gains, pulls, responses, strict=True):
        unseen = gain @ response.unseen_errors
        from_targets += unseen @ unseen.T
        # Where the prior and the data pull against each other, the noise of J moves their balance.
        jitter += (pull @ response.whole_jacobian_noise @ pull) * covariance @ response.energy_covariance @ covariance
    return Posterior(
        step=np.mean(steps, axis=0),
        covariance=covariance + between,
        gains=gains,
        from_targets=from_targets,
        from_prior=from_prior,
        prior=mean_prior,
        between_draws=between,
        jitter=jitter,
        corrections=[] if rough else [state_draws.corrections() for state_draws in draws],
    )
