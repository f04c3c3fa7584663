"""How a state's observables respond to the parameters: ∂⟨y⟩/∂θ = −cov(y, ∂U/∂θ)/kT, from the same frames."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.linear_algebra import solve_scaled
from ibi.core.variance import VarianceComponent
from ibi.inference.derivatives import BulkSlopes, SampledDerivatives
from ibi.inference.records import EarlierFrames
from ibi.inference.reuse import pooled_with
from ibi.inference.slow_modes import CORRELATED_FRAMES, SlowModes, counting_noise, unseen_variance
from ibi.inference.sums import SumsLayout, consecutive
from ibi.protocols.observable import Condition, ErrorSource, Residual
from ibi.protocols.plan import Plan, PlannedState
from ibi.system.samples import PRESSURE, Samples

_RIDGE = 2e-4  # share of an ideal gas's covariance added; the stiffest real modes have about 1e-3
# A covariance from few frames has false small eigenvalues, which would give wild steps. This share of an ideal
# gas's is added when there are as many frames as sums, and falls with the square of their ratio.
_FEW_FRAMES_RIDGE = 0.02


@dataclass(frozen=True, eq=False)
class Lack:
    """An energy that the model may lack."""

    observable: str
    component: VarianceComponent  # what it would add to the residuals, with modes (m, k)
    size: Floats  # (k,), of each mode in kT


@dataclass(frozen=True, eq=False)
class Response:
    """One state's m residuals, linearised about the n sampled parameters."""

    residual: Floats  # (m,)
    blocks: Floats  # (replicas, blocks, m), block means of the sums
    jacobian: Floats  # (m, n)
    covariance: Floats  # (m, m), of the residual from sampling
    stated_covariance: Floats  # (m, m), the part of it that observables bring, and `blocks` do not show
    energy_covariance: Floats  # (n, n), of ∂U/∂θ/kT from frame to frame
    jacobian_noise: Floats  # (m, m): J·δθ has this covariance for each unit of variance in δU/kT
    whole_jacobian_noise: Floats  # the same, with the part that cancels unless other errors outweigh the sampling
    unpredicted: float  # how many of the sums ∂U/∂θ does not determine
    errors: Sequence[ErrorSource]  # with modes (m, k)
    unseen_errors: Floats  # (m, k)
    bulk: BulkSlopes
    conditions: Sequence[Condition]
    rows: dict[str, slice]  # of each observable
    slow: SlowModes
    pooled: EarlierFrames | None  # these frames and the earlier ones that were reused; None if nothing was sampled
    predicted: dict[str, Floats]  # the Jacobian (sums, n) of each observable's predictions, or else of its sums
    lacking: list[Lack]


class _Rows:
    """The residuals of a state's observables, end to end: first those that are sums over a frame."""

    def __init__(self, residuals: Mapping[str, Residual], layout: SumsLayout) -> None:
        self.parts = dict(sorted(residuals.items(), key=lambda entry: entry[0] not in layout.fitted))
        self.rows = consecutive({name: len(part.values) for name, part in self.parts.items()})
        self.count = sum(len(part.values) for part in self.parts.values())
        self.summed = {name: rows for name, rows in self.rows.items() if name in layout.fitted}
        # From the sums over a frame to the residuals. One that is no such sum has a row of zeros.
        self.from_sums = np.zeros((self.count, layout.size))
        for name, rows in self.summed.items():
            self.from_sums[rows, layout.fitted[name]] = np.eye(rows.stop - rows.start)

    def stacked(self, field: str, *columns: int) -> Floats:
        """That field of all residuals, with zeros where one leaves it out."""
        whole = np.zeros((self.count, *columns))
        for name, part in self.parts.items():
            if getattr(part, field) is not None:
                whole[self.rows[name]] = getattr(part, field)
        return whole

    def unseen_errors(self) -> Floats:
        shifts = [np.zeros((self.count, 0))]
        for name, part in self.parts.items():
            if part.unseen_errors is not None:
                shifts.append(np.eye(self.count)[:, self.rows[name]] @ part.unseen_errors)
        return np.hstack(shifts)

    def block_diagonal(self, field: str) -> Floats:
        whole = np.zeros((self.count, self.count))
        for name, part in self.parts.items():
            if getattr(part, field) is not None:
                whole[self.rows[name], self.rows[name]] = getattr(part, field)
        return whole


def respond(
    plan: Plan, state: PlannedState, theta: Floats, samples: Samples, earlier: EarlierFrames | None = None
) -> Response:
    """Join the observables' residuals r, and give them the Jacobian J and the covariance Σ that the frames show."""
    model = state.model
    layout = SumsLayout.of(plan, state)
    pooled = pooled_with(earlier, samples)
    covariance = pooled.covariance + (0.0 if state.is_glass else unseen_variance(samples.sums))
    to_energy = np.eye(layout.size)[:, layout.energy]
    if (index := plan.density_index(state)) is not None:  # ∂U/∂ln ρ is V·P, less a constant
        to_energy[PRESSURE, index] = model.box.volume
    with_energy = covariance @ to_energy
    energy_covariance = to_energy.T @ with_energy
    derivatives = SampledDerivatives(plan, state, theta, samples, with_energy)
    terms = {observable.name: observable.linearise(model, samples, derivatives) for observable in state.observables}
    residuals = {
        observable.name: derivatives.with_compression(observable, term)
        for observable in state.observables
        if isinstance(term := terms[observable.name], Residual)
    }
    joined = _Rows(residuals, layout)
    select = joined.from_sums

    of_sums = select @ covariance @ select.T
    shared = select @ with_energy
    ideal = joined.block_diagonal("ideal_covariance")
    stated = joined.block_diagonal("covariance")
    untouched = np.diag(select.sum(axis=1)) / samples.frames  # a sum that no frame touched is uncertain by one count
    ridge = _RIDGE + _FEW_FRAMES_RIDGE * (joined.count / pooled.frames) ** 2
    of_a_frame = of_sums + ridge * ideal + untouched
    blocks = samples.sums @ select.T
    slow = SlowModes.of(blocks, of_a_frame, {} if state.is_glass else joined.summed, samples.frames)
    of_the_mean = (CORRELATED_FRAMES * of_a_frame + slow.excess @ slow.excess.T) / samples.frames
    if samples.frozen_scatter is not None:
        of_the_mean += select @ samples.frozen_scatter @ select.T
    # Only the part of the sums that a regression on ∂U/∂θ leaves makes J noisy.
    unpredicted = of_sums - shared @ solve_scaled(energy_covariance, shared.T)
    noise_per_frame = CORRELATED_FRAMES / pooled.frames
    slopes = -with_energy / model.kt + (0.0 if samples.direct_slopes is None else samples.direct_slopes)
    jacobian = joined.stacked("jacobian", plan.size) + select @ slopes
    unseen, conditions = joined.unseen_errors(), [term for term in terms.values() if isinstance(term, Condition)]
    if state.density and not state.fits_density:  # the noise of this column would pass for knowledge
        unseen = np.column_stack([unseen, jacobian[:, index] * np.sqrt(state.density.prior_covariance[0, 0])])
        is_fitted = np.arange(plan.size) != index
        jacobian = jacobian * is_fitted
        conditions = [replace(condition, slope=condition.slope * is_fitted) for condition in conditions]
    predicted = {name: slopes[rows].copy() for name, rows in layout.predicted.items()}
    for name in predicted if index is not None else ():
        predicted[name][:, index] += derivatives.prediction_compression(state.curves[name])
    return Response(
        residual=joined.stacked("values"),
        blocks=blocks,
        jacobian=jacobian,
        covariance=of_the_mean + stated,
        stated_covariance=stated,
        energy_covariance=energy_covariance / model.kt**2,
        jacobian_noise=unpredicted * noise_per_frame,
        whole_jacobian_noise=select @ pooled.covariance @ select.T * noise_per_frame,
        unpredicted=float(np.trace(solve_scaled(of_a_frame, unpredicted))),
        errors=_errors(joined, np.diag(ideal + untouched), of_a_frame, slow),
        unseen_errors=unseen,
        bulk=derivatives.bulk,
        conditions=conditions,
        rows=joined.rows,
        slow=slow,
        pooled=pooled if samples.frame_interval else None,
        predicted={name: jacobian[rows] for name, rows in joined.summed.items()} | predicted,
        lacking=[
            Lack(name, energy.through(-of_sums[:, rows]), energy.modes[0])
            for name, rows in joined.summed.items()
            for energy in joined.parts[name].lacking
        ],
    )


def _errors(joined: _Rows, ideal_variance: Floats, of_a_frame: Floats, slow: SlowModes) -> list[ErrorSource]:
    """All the ways in which the targets can be wrong. Those that span observables belong to none."""
    if not joined.count:
        return []
    noise_over_a_frame = np.sqrt(joined.stacked("counting_variance") / np.maximum(ideal_variance, 1e-300))
    spanning = counting_noise(noise_over_a_frame, of_a_frame, slow)
    spanning.append(VarianceComponent.of("finite size", joined.stacked("finite_size_error")))
    errors = []
    shared: dict[str, list[VarianceComponent]] = {}
    for name, part in joined.parts.items():
        placed = np.eye(joined.count)[:, joined.rows[name]]
        for error in part.errors:
            component = error.component.through(placed)
            if error.is_shared:
                shared.setdefault(component.name, []).append(component)
            else:
                errors.append(replace(error, observable=name, component=component))
    for alike in shared.values():
        spanning.append(replace(alike[0], modes=np.hstack([component.modes for component in alike])))
    return [ErrorSource("", component) for component in spanning] + errors
