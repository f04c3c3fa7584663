"""A potential that is linear in the temperature, taken apart into its energy and its entropy."""

from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.linear_algebra import variance_of
from ibi.physics.temperature.linear import LinearInTemperature


@dataclass(frozen=True, eq=False)
class EnergyAndEntropy:
    """u = energy − T·entropy at the table's nodes `x`, in kJ/mol and K. The walls count as energy."""

    x: Floats
    energy: Floats
    energy_error: Floats
    entropy: Floats
    entropy_error: Floats

    @classmethod
    def of(cls, table: LinearInTemperature, theta: Floats, covariance: Floats) -> "EnergyAndEntropy":
        """A bonded term is defined only up to a constant, so its mean is taken off both."""
        function, sampled = table.at(theta), table.sampled
        x = function.x
        to_potential, to_entropy = table.gradient(theta, x), table.entropy_gradient(x)
        potential = function.at_nodes
        if sampled is not None and sampled.level is not None:
            weights = sampled.level / sampled.level.sum()
            potential = potential - weights @ function.energy(sampled.x)
            to_potential = to_potential - weights @ table.gradient(theta, sampled.x)
            to_entropy = to_entropy - weights @ table.entropy_gradient(sampled.x)
        entropy = to_entropy @ theta
        to_energy = to_potential + table.temperature * to_entropy
        return cls(
            x,
            energy=potential + table.temperature * entropy,
            energy_error=np.sqrt(variance_of(to_energy, covariance) + table.walls(x) ** 2),
            entropy=entropy,
            entropy_error=np.sqrt(variance_of(to_entropy, covariance)),
        )
