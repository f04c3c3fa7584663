"""How a state's observables respond to the parameters: ∂⟨y⟩/∂θ = −cov(y, ∂U/∂θ)/kT, from the same frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ibi.core.arrays import Floats
from ibi.core.linear_algebra import solve_scaled
from ibi.core.variance import VarianceComponent, factor_of
from ibi.inversion.problem import Problem, State
from ibi.inversion.records import EarlierFrames
from ibi.inversion.slow_modes import CORRELATED_FRAMES, SlowModes
from ibi.model.particles import Model
from ibi.model.samples import PRESSURE, Samples
from ibi.observables.constraints import modulus_slope
from ibi.observables.protocol import Condition, ErrorSource, Residual

_RIDGE = 2e-4  # share of an ideal gas's covariance added; the stiffest real modes have about 1e-3
# A covariance from few frames has false small eigenvalues, which would give wild steps. This share of an ideal
# gas's is added when there are as many frames as sums, and falls with the square of their ratio.
_FEW_FRAMES_RIDGE = 0.02
_SLOW_STRETCHES = 4
# A target's noise over what its scatter shows: long waves stay correlated for more frames than single bins do.
_SLOW_NOISE = (1.0, 1.5, 2.2)
# Its noise along the slow modes, over what this sampling would give: less from frames far apart, more without swaps.
_SLOW_MODE_NOISE, _CHANCE_OF_SLOW_MODES = (0.25, 0.5, 1.0, 2.0), 0.8


@dataclass(frozen=True, eq=False)
class Response:
    """One state's m sums, linearised about the n sampled parameters."""

    residual: Floats  # (m,)
    blocks: Floats  # (replicas, blocks, m), block means of the sums
    jacobian: Floats  # (m, n)
    covariance: Floats  # (m, m), of the residual from sampling
    energy_covariance: Floats  # (n, n), of ∂U/∂θ/kT from frame to frame
    jacobian_noise: Floats  # (m, m): J·δθ has this covariance for each unit of variance in δU/kT
    whole_jacobian_noise: Floats  # the same, with the part that cancels unless other errors outweigh the sampling
    unpredicted: float  # how many of the sums ∂U/∂θ does not determine
    errors: Sequence[ErrorSource]  # with modes (m, k)
    unseen_errors: Floats  # (m, k)
    ideal_hessian: Floats  # (n, n)
    modulus_slope: Floats  # (n,), ∂(1/κ)/∂θ: it tells what a known compressibility would be worth
    conditions: Sequence[Condition]
    rows: dict[str, slice]  # of each observable
    slow: SlowModes
    pooled: EarlierFrames | None  # these frames and the earlier ones that were reused; None if nothing was sampled
    predicted: dict[str, Floats]  # the Jacobian (sums, n) of each observable's predictions


def energy_gradient(problem: Problem, name: str, theta: Floats, x: Floats) -> Floats:
    """∂u(x)/∂θ (len(x), n) of one interaction, with a column for every parameter of the problem."""
    columns = np.zeros((len(x), problem.size))
    if name in problem.fitted:
        own = problem.indices[name]
        columns[:, own] = problem.fitted[name].gradient(theta[own], x)
    return columns


def sums_to_take(problem: Problem, state: State, theta: Floats) -> Any:
    """The sparse matrix from a frame's histogram to the observables' m sums, their predictions, then ∂U/∂θ."""
    model = state.model
    asked = [each.weights(model) for each in state.observables] + [
        each.predictions(model) for each in state.observables
    ]
    slopes = {
        name: energy_gradient(problem, name, theta, coordinate.fine_grid.centres)
        for name, coordinate in model.coordinate.items()
    }
    parts = [model.rows(weights, next(iter(weights.values())).shape[1]) for weights in (*filter(None, asked), slopes)]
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


def respond(
    problem: Problem, state: State, theta: Floats, samples: Samples, earlier: EarlierFrames | None = None
) -> Response:
    """Join the observables' residuals r, and give them the Jacobian J and the covariance Σ that the frames show."""
    model, size = state.model, problem.size
    pooled = EarlierFrames(samples.covariance, samples.frames)
    if earlier:
        frames = samples.frames + earlier.frames
        pooled = EarlierFrames(
            earlier.covariance + (samples.covariance - earlier.covariance) * samples.frames / frames, frames
        )
    covariance = pooled.covariance + _slow_part(samples.sums)
    with_energy = covariance[:, PRESSURE - size : PRESSURE]
    derivatives = _Derivatives(problem, model, theta, samples, with_energy)
    found = {each.name: each.linearise(model, samples, derivatives) for each in state.observables}
    residuals = {name: each for name, each in found.items() if isinstance(each, Residual)}
    parts = {name: each for name, each in residuals.items() if len(each.values)}
    stops = np.cumsum([len(part.values) for part in parts.values()]).tolist()
    rows = {name: slice(stop - len(part.values), stop) for (name, part), stop in zip(parts.items(), stops, strict=True)}
    count = stops[-1]
    widths = {
        each.name: next(iter(own.values())).shape[1] for each in state.observables if (own := each.predictions(model))
    }
    predicted = np.split(-with_energy[count : PRESSURE - size] / model.kt, np.cumsum(list(widths.values()), dtype=int))

    def joined(field: str, *columns: int) -> Floats:
        """That field of all parts, with zeros where one leaves it out."""
        whole = np.zeros((count, *columns))
        for name, part in parts.items():
            whole[rows[name]] = 0.0 if getattr(part, field) is None else getattr(part, field)
        return whole

    ideal = linalg.block_diag(*(part.ideal_covariance for part in parts.values()))
    ridge = _RIDGE + _FEW_FRAMES_RIDGE * (count / pooled.frames) ** 2
    untouched = np.eye(count) / samples.frames  # a sum that no frame touched is still uncertain by one count
    of_a_frame = covariance[:count, :count] + ridge * ideal + untouched
    independent = samples.frames / CORRELATED_FRAMES
    slow = SlowModes.of(samples.sums[..., :count], of_a_frame, rows, samples.frames)
    # A target that was counted in this fluid has this fluid's correlations, which all but cancel its long waves.
    scale = np.sqrt(joined("counting_variance") / np.diag(ideal + untouched))[:, None]
    errors = [
        ErrorSource("", VarianceComponent.of("counting noise", scale * factor_of(of_a_frame, 0.0), _SLOW_NOISE)),
        ErrorSource("", VarianceComponent.of("finite size", joined("finite_size_error"))),
    ]
    if slow.owners:
        shown = VarianceComponent.of("slow noise", scale * slow.excess, _SLOW_MODE_NOISE, _CHANCE_OF_SLOW_MODES)
        errors.append(ErrorSource("", shown))
    for name, part in parts.items():
        errors += [
            replace(each, component=each.component.through(np.eye(count)[:, rows[name]])) for each in part.errors
        ]
    unseen = (np.zeros((len(p.values), 0)) if p.unseen_errors is None else p.unseen_errors for p in parts.values())
    unpredicted = _unpredicted(covariance, count, size)
    hessians = (part.ideal_hessian for part in residuals.values() if part.ideal_hessian is not None)
    return Response(
        residual=joined("values"),
        blocks=samples.sums[..., :count],
        jacobian=-(with_energy[:count] + joined("unsampled_response", size)) / model.kt,
        covariance=of_a_frame / independent + slow.excess @ slow.excess.T / samples.frames,
        energy_covariance=with_energy[PRESSURE - size : PRESSURE] / model.kt**2,
        jacobian_noise=unpredicted * CORRELATED_FRAMES / pooled.frames,
        whole_jacobian_noise=pooled.covariance[:count, :count] * CORRELATED_FRAMES / pooled.frames,
        unpredicted=float(np.trace(solve_scaled(of_a_frame, unpredicted))),
        errors=_with_shared_joined(errors),
        unseen_errors=linalg.block_diag(*unseen),
        ideal_hessian=sum(hessians, np.zeros((size, size))) * independent,
        modulus_slope=modulus_slope(model, samples, derivatives) if model.pairs else np.zeros(size),
        conditions=[each for each in found.values() if isinstance(each, Condition)],
        rows=rows,
        slow=slow,
        pooled=pooled if samples.frame_interval else None,
        predicted=dict(zip(widths, predicted, strict=False)),
    )


def _with_shared_joined(errors: Sequence[ErrorSource]) -> list[ErrorSource]:
    found, shared = [each for each in errors if not each.is_shared], [each for each in errors if each.is_shared]
    for name, first in {each.component.name: each for each in shared}.items():
        modes = np.hstack([each.component.modes for each in shared if each.component.name == name])
        found.append(ErrorSource("", replace(first.component, modes=modes)))
    return found


def _unpredicted(covariance: Floats, count: int, size: int) -> Floats:
    """The covariance (m, m) of the sums that is left after regressing them on ∂U/∂θ. Only that makes J noisy."""
    energies = slice(PRESSURE - size, PRESSURE)
    shared = covariance[:count, energies]
    return covariance[:count, :count] - shared @ solve_scaled(covariance[energies, energies], shared.T)


def _slow_part(sums: Floats) -> Floats:
    """Twice the covariance between quarters of the sampling, which is next to nothing for a well-sampled mode.

    A slow one, such as a mixture's composition, has shown only part of its variance, and the step would overshoot.
    """
    blocks = sums.reshape(-1, sums.shape[-1])
    stretches = np.array([part.mean(axis=0) for part in np.array_split(blocks, min(_SLOW_STRETCHES, len(blocks)))])
    return 2 * np.cov(stretches, rowvar=False, ddof=0)
