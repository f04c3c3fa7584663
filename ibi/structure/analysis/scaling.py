"""Excess-entropy scaling of transport across state points."""

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ibi.core.arrays import Floats, Mask
from ibi.core.errors import InputError
from ibi.core.units import BOLTZMANN


def transport_unit(
    quantity: Literal["diffusion", "viscosity"],
    temperature: Floats,
    density: Floats,
    mass: float,
    peak: tuple[Floats, Floats] | None = None,
) -> Floats:
    """What D (nm²/ps) or η (Da/nm/ps) is divided by to reduce it.

    Rosenfeld's units are the mean spacing and the thermal speed. Given the first `peak` of g as (σ, g(σ)),
    Dzugutov's are used: σ and the Enskog collision rate Γ = 4σ²·g(σ)·ρ·√(πkT/m).
    """
    speed = np.sqrt(BOLTZMANN * np.asarray(temperature) / mass)
    length = np.asarray(density) ** (-1 / 3) if peak is None else np.asarray(peak[0])
    rate = speed / length if peak is None else 4 * length**2 * peak[1] * density * np.sqrt(np.pi) * speed
    return length**2 * rate if quantity == "diffusion" else mass * rate / length


@dataclass(frozen=True, eq=False)
class ScalingFit:
    """reduced = prefactor·exp(exponent·s₂). `covariance` is that of (exponent, ln prefactor); NaN from two points."""

    prefactor: float
    exponent: float
    covariance: Floats
    scatter: float  # RMS of ln(reduced) about the line

    def predict(self, s2: Floats) -> tuple[Floats, Floats]:
        """The reduced coefficient at each s₂, and its standard error, the scatter included."""
        design = np.column_stack([s2, np.ones(np.size(s2))])
        value = self.prefactor * np.exp(self.exponent * design[:, 0])
        return value, value * np.sqrt(((design @ self.covariance) * design).sum(axis=1) + self.scatter**2)


def fit_scaling(s2: Floats, reduced: Floats) -> ScalingFit:
    """Least squares of ln(reduced) = ln A + α·s₂/k_B, over states; both arrays are shaped (states,).

    `reduced` is D or η over its `transport_unit`. The rule is empirical, so do not predict beyond the states fitted.
    """
    s2, reduced = np.asarray(s2, float), np.asarray(reduced, float)
    if len(np.unique(s2)) < 2 or not (reduced > 0).all():
        raise InputError("A scaling fit needs positive coefficients at two or more different entropies.")
    design = np.column_stack([s2, np.ones_like(s2)])
    solution = np.linalg.lstsq(design, np.log(reduced), rcond=None)[0]
    residual = np.log(reduced) - design @ solution
    variance = residual @ residual / (len(s2) - 2) if len(s2) > 2 else np.nan
    return ScalingFit(
        float(np.exp(solution[1])),
        float(solution[0]),
        variance * np.linalg.inv(design.T @ design),
        float(np.sqrt(variance)),
    )


def structural_anomalies(temperature: Floats, density: Floats, s2: Floats, error: Floats | None = None) -> Mask:
    """True where −s₂ has not grown from the next lower density on the same isotherm, by more than two errors.

    All arrays are shaped (states,). The lowest density of each temperature is never flagged.
    """
    flags, spread = np.zeros(len(s2), bool), np.zeros(len(s2)) if error is None else error
    for low, high in itertools.pairwise(np.lexsort((density, temperature))):
        if np.isclose(temperature[low], temperature[high]) and density[high] > density[low]:
            flags[high] = s2[high] - s2[low] >= 2 * np.hypot(spread[low], spread[high])
    return flags
