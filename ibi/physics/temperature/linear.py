"""A free table that is linear in the temperature: u = u₀ + (T − T₀)·u₁, or an energy less T times an entropy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.linear_algebra import variance_of
from ibi.physics.tables.spline import SplineInteraction
from ibi.protocols.comparison import Comparison
from ibi.protocols.table import Table
from ibi.system.particles import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearInTemperature(SplineInteraction, tag="linear in temperature"):
    """Its θ holds the coefficients of u₀, and then those of T₀·u₁, which is an energy too."""

    fitted_at: tuple[float, ...]  # the states' temperatures
    temperature: float  # that `at` gives it for

    depends_on_state = True

    @classmethod
    def of(cls, table: SplineInteraction, temperatures: Sequence[float]) -> "LinearInTemperature":
        """The table's prior also serves for T₀·u₁, about 0: an entropy can be as large as the potential itself."""
        (block,) = table.blocks
        zero = np.zeros_like(block.start)
        slope = replace(block, name=f"{block.name}.slope", start=zero, prior_mean=zero)
        shared = table.name, (block, slope), table.sampled, table.spline, table.offset_error
        return cls(*shared, fitted_at=tuple(temperatures), temperature=temperatures[0])

    @property
    def middle(self) -> float:
        """T₀."""
        return float(np.mean(self.fitted_at))

    def in_state(self, model: Model) -> "LinearInTemperature":
        return replace(self, temperature=model.temperature)

    def _to_coefficients(self, temperature: float) -> Floats:
        """The matrix from θ to the spline's own coefficients there."""
        return np.kron([1.0, temperature / self.middle - 1], np.eye(self.spline.size))

    def at(self, theta: Floats) -> Table:
        return self.spline.table(self._to_coefficients(self.temperature) @ theta)

    def gradient(self, theta: Floats, x: Floats) -> Floats:
        return self.spline.basis(x) @ self._to_coefficients(self.temperature)

    def entropy_gradient(self, x: Floats) -> Floats:
        """The matrix (len(x), k) from θ to the entropy, −∂u/∂T."""
        basis = self.spline.basis(x)
        return np.hstack([np.zeros_like(basis), -basis / self.middle])

    def error(self, theta: Floats, covariance: Floats, x: Floats) -> Floats:
        """The standard error of u, with the curvature in T that a line leaves out.

        That is taken as a heat capacity of twice the entropy's size, there or anywhere further out. It adds nothing at
        the ends of the fitted range, little between them, and ever more beyond.
        """
        of_the_line = variance_of(self.gradient(theta, x), covariance) + self.walls(x) ** 2
        to_entropy = self.entropy_gradient(x)
        entropy = np.sqrt((to_entropy @ theta) ** 2 + variance_of(to_entropy, covariance))
        if self.spline.kind == "pair":
            entropy = np.maximum.accumulate(entropy[::-1])[::-1]
        span = (self.temperature - min(self.fitted_at)) * (self.temperature - max(self.fitted_at))
        return np.sqrt(of_the_line + (entropy * span / self.middle) ** 2)

    def ramp(self) -> Floats | None:
        return self._without_slope(super().ramp())

    def boltzmann_step(self, measured: Comparison, kt: float, smoothing: float) -> Floats | None:
        return self._without_slope(super().boltzmann_step(measured, kt, smoothing))

    @staticmethod
    def _without_slope(change: Floats | None) -> Floats | None:
        return None if change is None else np.r_[change, np.zeros_like(change)]
