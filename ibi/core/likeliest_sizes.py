"""The likeliest sizes of variance components, given one observed vector. It is quick enough for planning."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from ibi.core.arrays import Floats
from ibi.core.variance import VarianceComponent

_ABSENT = 0.1  # of a component's smallest size: it stands for none at all, which has no logarithm


@dataclass(frozen=True, eq=False)
class Regression:
    """v = Σ τ·B·z + noise, at the sizes τ that maximise p(ln τ)·p(v | τ).

    Each ln τ is taken as normal, with the mean and the spread of its component's own sizes.
    """

    observed: Floats  # v (m,)
    known: Floats  # (m, m), the covariance of the noise
    components: Sequence[VarianceComponent]
    sizes: Floats
    log_evidence: float

    @classmethod
    @threadpool_limits.wrap(1, user_api="blas")  # small matrices: threads only get in each other's way
    def of(cls, observed: Floats, known: Floats, components: Sequence[VarianceComponent]) -> "Regression":
        from scipy.optimize import minimize  # slow to import

        means, spreads = np.transpose([_log_moments(component) for component in components])
        squares = np.array([component.modes @ component.modes.T for component in components])
        identity = np.eye(len(observed))

        def cost(deviations: Floats) -> tuple[float, Floats]:
            variances = np.exp(2 * (means + spreads * deviations))
            covariance = known + np.tensordot(variances, squares, axes=1)
            factor = linalg.cho_factor(_steadied(covariance), check_finite=False)
            inverse = linalg.cho_solve(factor, identity, check_finite=False)
            pull = inverse @ observed
            value = observed @ pull / 2 + np.log(np.diag(factor[0])).sum() + deviations @ deviations / 2
            slopes = np.tensordot(squares, inverse - np.outer(pull, pull), axes=2) * variances * spreads
            return float(value), slopes + deviations

        start, bounds = np.zeros(len(components)), [(-4, 4)] * len(components)
        best = minimize(cost, start, jac=True, bounds=bounds, options={"ftol": 1e-4, "maxiter": 60})
        return cls(observed, known, components, np.exp(means + spreads * best.x), -float(best.fun))

    def posterior(self, shapes: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Of another vector, in which the first components have these `shapes` (n, k) in place of their modes.

        Returns its mean (n,), and F (n, j) with F·Fᵀ its covariance.
        """
        modes = np.hstack([size * part.modes for size, part in zip(self.sizes, self.components, strict=True)])
        effects = np.hstack([size * shape for size, shape in zip(self.sizes, shapes, strict=False)])
        shown = modes[:, : effects.shape[1]]
        gain = np.linalg.solve(_steadied(self.known + modes @ modes.T), shown).T
        variances, directions = np.linalg.eigh(np.eye(len(gain)) - gain @ shown)
        return effects @ (gain @ self.observed), effects @ directions * np.sqrt(np.maximum(variances, 0))


def _steadied(covariance: Floats) -> Floats:
    """With its diagonal raised by more than its round-off."""
    diagonal = np.diag(covariance)
    return covariance + np.diag(1e-11 * diagonal + 1e-15 * diagonal.max())


def _log_moments(component: VarianceComponent) -> tuple[float, float]:
    sizes = component.sizes
    logarithms = np.log(np.where(sizes > 0, sizes, _ABSENT * sizes[sizes > 0].min()))
    mean = component.probabilities @ logarithms
    return float(mean), float(np.sqrt(component.probabilities @ (logarithms - mean) ** 2))
