"""What an observable may know of the interactions, and how the bulk figures respond to the parameters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.protocols.observable import Observable, Residual
from ibi.protocols.plan import Plan, PlannedState
from ibi.structure.compression import compression_slope
from ibi.system.bulk import compressibility_of, inverse_structure_slope, kirkwood_buff_slope, modulus_slope
from ibi.system.coordinates import SUB_BINS
from ibi.system.samples import PRESSURE, Samples

_COMPRESSION = 1e-4  # in ln ρ, for a finite difference


@dataclass(frozen=True, eq=False)
class BulkSlopes:
    """Derivatives (n,) by the parameters."""

    pressure: Floats
    modulus: Floats  # 1/κ
    kirkwood_buff: dict[str, Floats]  # by pair


@dataclass(frozen=True, eq=False)
class SampledDerivatives:
    plan: Plan
    state: PlannedState
    theta: Floats
    samples: Samples
    with_energy: Floats  # (sums, n), the covariance of each sum with ∂U/∂θ

    def columns(self, interaction: str) -> Ints:
        return self.plan.indices[interaction]

    def energy(self, coordinate: str, x: Floats) -> Floats:
        for interaction in self.plan.acting_in(self.state.model):
            if interaction.name == coordinate:
                return self.plan.energy_gradient(interaction, self.theta, x)
        return np.zeros((len(x), self.plan.size))

    def pressure(self) -> Floats:
        """⟨∂W/∂θ⟩/3V − cov(P, ∂U/∂θ)/kT; and by ln ρ, the bulk modulus."""
        model = self.state.model
        counts = {name: self.samples.mean_counts(name) for name in model.coordinate}
        virial = np.zeros(self.plan.size)
        for interaction in self.plan.acting_in(model):
            columns = self.plan.indices[interaction.name]
            if len(columns):
                coordinate = model.coordinate[interaction.name]
                virial[columns] += interaction.virial_gradient(self.theta[columns], coordinate, counts)
        slope = virial / (3 * model.box.volume) - self.with_energy[PRESSURE] / model.kt
        if (index := self.plan.density_index(self.state)) is not None:
            slope[index] = 1 / compressibility_of(model, self.samples).value
        return slope

    def inverse_structure(self) -> Floats:
        slope = inverse_structure_slope(self.state.model, self.samples, self.energy)
        if (index := self.plan.density_index(self.state)) is not None:  # 1/S = 1 − ρ·c, with c held
            slope[..., index] = np.linalg.pinv(self.samples.s_zero.mean(axis=0), 1e-10) - np.eye(len(slope))
        return slope

    @cached_property
    def bulk(self) -> BulkSlopes:
        model, inverse = self.state.model, self.inverse_structure()
        integrals = {
            name: kirkwood_buff_slope(model, pair, self.samples, inverse) for name, pair in model.pairs.items()
        }
        return BulkSlopes(self.pressure(), modulus_slope(model, inverse), integrals)

    @cached_property
    def _count_slopes(self) -> dict[str, Floats]:
        pairs = self.state.model.pairs
        return {name: compression_slope(pair.grid, self.samples.mean_counts(name)) for name, pair in pairs.items()}

    def with_compression(self, observable: Observable, residual: Residual) -> Residual:
        """With the slope by ln ρ that a sum over pairs has even in one frame, as that shrinks with its box."""
        index, model, samples = self.plan.density_index(self.state), self.state.model, self.samples
        if index is None or residual.covariance is not None:
            return residual
        counts = {name: blocks + _COMPRESSION * self._count_slopes[name] for name, blocks in samples.counts.items()}
        denser = model.at_density(model.density * np.exp(_COMPRESSION))
        compressed = observable.linearise(denser, replace(samples, counts=counts), self)
        assert isinstance(compressed, Residual)
        jacobian = np.zeros((len(residual.values), self.plan.size))
        jacobian[:, index] = (compressed.values - residual.values) / _COMPRESSION
        return replace(residual, jacobian=jacobian if residual.jacobian is None else jacobian + residual.jacobian)

    def prediction_compression(self, observable: Observable) -> Floats:
        """Likewise for its predictions, beyond the growth in proportion to ρ that leaves g as it is."""
        model, slope = self.state.model, np.zeros(1)
        for name, weights in observable.predictions(model).items():
            slope = slope + (self._count_slopes[name] - self.samples.mean_counts(name)) @ weights[::SUB_BINS]
        return slope
