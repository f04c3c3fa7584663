"""How a state's observables respond to the parameters: ∂⟨y⟩/∂θ = −cov(y, ∂U/∂θ)/kT, from the same frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ibi.core.arrays import Floats
from ibi.inversion.problem import Problem, State
from ibi.model.particles import Model
from ibi.model.samples import PRESSURE, Samples
from ibi.observables.protocol import Condition, Residual

_CORRELATED_FRAMES = 2.0  # for the weights only; errors use the measured correlation
_RIDGE = 1e-4  # share of an ideal gas's covariance added; the stiffest real modes have about 1e-3
# A covariance from few frames has false small eigenvalues, which would give wild steps. This share of an ideal
# gas's is added when there are as many frames as sums, and falls with the square of their ratio.
_FEW_FRAMES_RIDGE = 0.02
_SLOW_STRETCHES = 4


@dataclass(frozen=True, eq=False)
class Response:
    """One state's m sums, linearised about the n sampled parameters."""

    residual: Floats  # (m,)
    blocks: Floats  # (replicas, blocks, m), block means of the sums
    jacobian: Floats  # (m, n)
    covariance: Floats  # (m, m) of the residual: sampling and target together
    target_covariance: Floats  # (m, m), the target's stated part of that
    target_noise: float  # the target's unstated variance, as a multiple of the samples'
    biases: Floats  # (m, k), shifts that the cleaning or the finite-size correction may have left
    ideal_hessian: Floats  # (n, n)
    unexplained_rmse: float  # RMSE(g) of the part of the residual that no spline could remove
    conditions: Sequence[Condition]


def energy_gradient(problem: Problem, name: str, theta: Floats, x: Floats) -> Floats:
    """∂u(x)/∂θ (len(x), n) of one interaction, with a column for every parameter of the problem."""
    columns = np.zeros((len(x), problem.size))
    if name in problem.fitted:
        own = problem.indices[name]
        columns[:, own] = problem.fitted[name].gradient(theta[own], x)
    return columns


def sums_to_take(problem: Problem, state: State, theta: Floats) -> Any:
    """The sparse matrix (m + n, sub-bins) from a frame's histogram to the observables' sums, then to ∂U/∂θ."""
    model = state.model
    asked = filter(None, (observable.weights(model) for observable in state.observables))
    slopes = {
        name: energy_gradient(problem, name, theta, coordinate.fine_grid.centres)
        for name, coordinate in model.coordinate.items()
    }
    parts = [model.rows(weights, next(iter(weights.values())).shape[1]) for weights in (*asked, slopes)]
    return sparse.vstack(parts, format="csr")


@dataclass(frozen=True, eq=False)
class _Derivatives:
    problem: Problem
    model: Model
    theta: Floats
    samples: Samples
    with_energy: Floats  # (sums, n), the covariance of each sum with ∂U/∂θ

    def energy(self, coordinate: str, x: Floats) -> Floats:
        return energy_gradient(self.problem, coordinate, self.theta, x)

    def pressure(self) -> Floats:
        """⟨∂W/∂θ⟩/3V − cov(P, ∂U/∂θ)/kT."""
        model, virial = self.model, np.zeros(self.problem.size)
        counts = {name: self.samples.mean_counts(name) for name in model.coordinate}
        for name, interaction in self.problem.fitted.items():
            if name in counts:
                own = self.problem.indices[name]
                virial[own] += interaction.virial_gradient(self.theta[own], model.coordinate[name], counts)
        return virial / (3 * model.box.volume) - self.with_energy[PRESSURE] / model.kt


def respond(problem: Problem, state: State, theta: Floats, samples: Samples) -> Response:
    """Join the observables' residuals r, and give them the Jacobian J and the covariance Σ that the frames show."""
    model, size = state.model, problem.size
    covariance = samples.covariance + _slow_part(samples.sums)
    with_energy = covariance[:, PRESSURE - size : PRESSURE]
    derivatives = _Derivatives(problem, model, theta, samples, with_energy)
    found = [observable.linearise(model, samples, derivatives) for observable in state.observables]
    parts = [each for each in found if isinstance(each, Residual)]
    count = sum(len(part.values) for part in parts)

    def filled(name: str, *columns: int | None) -> list[Floats]:
        """That field of every part, with zeros where it is left out. None stands for the part's own length."""
        shapes = ((m := len(part.values), *(m if c is None else c for c in columns)) for part in parts)
        given = (getattr(part, name) for part in parts)
        return [np.zeros(shape) if value is None else value for value, shape in zip(given, shapes, strict=True)]

    ideal, stated = (linalg.block_diag(*filled(name, None)) for name in ("ideal_covariance", "target_covariance"))
    ridge = 2 * _RIDGE + _FEW_FRAMES_RIDGE * (count / samples.frames) ** 2
    untouched = np.eye(count) / samples.frames  # a sum that no frame touched is still uncertain by one count
    independent = samples.frames / _CORRELATED_FRAMES
    hessians = (part.ideal_hessian for part in parts if part.ideal_hessian is not None)
    return Response(
        residual=np.concatenate([part.values for part in parts]),
        blocks=samples.sums[..., :count],
        jacobian=-(with_energy[:count] + np.vstack(filled("unsampled_response", size))) / model.kt,
        covariance=(covariance[:count, :count] + ridge * ideal + untouched) / independent + stated,
        target_covariance=stated,
        target_noise=float(np.mean([part.target_noise for part in parts])),
        biases=np.column_stack(
            [np.concatenate(filled("finite_size_error")), linalg.block_diag(*filled("systematic_errors", 0))]
        ),
        ideal_hessian=sum(hessians, np.zeros((size, size))) * independent,
        unexplained_rmse=max(part.unexplained_rmse for part in parts),
        conditions=[each for each in found if isinstance(each, Condition)],
    )


def _slow_part(sums: Floats) -> Floats:
    """Twice the covariance between quarters of the sampling, which is next to nothing for a well-sampled mode.

    A slow one, such as a mixture's composition, has shown only part of its variance, and the step would overshoot.
    """
    blocks = sums.reshape(-1, sums.shape[-1])
    stretches = np.array([part.mean(axis=0) for part in np.array_split(blocks, min(_SLOW_STRETCHES, len(blocks)))])
    return 2 * np.cov(stretches, rowvar=False, ddof=0)
