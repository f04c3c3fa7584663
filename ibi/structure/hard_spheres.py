"""Mixtures of hard spheres in the Percus-Yevick approximation, by Baxter's factorisation."""

import numpy as np

from ibi.core.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)  # enough for q·σ up to about 80


def hard_sphere_partials(q: Floats, diameters: Floats, densities: Floats) -> Floats:
    """The Faber-Ziman S_ab − 1, shaped (len(q), k, k), of k kinds of additive spheres.

    With Q_ab(r) = A_a·(r² − σ_ab²)/2 + B_a·(r − σ_ab) between (σ_a − σ_b)/2 and σ_ab, and its transform
    Q̂ = 1 − 2π·√(ρ_a·ρ_b)·∫Q·exp(iqr) dr, the Ashcroft-Langreth S is the inverse of Q̂†·Q̂.
    """
    area, packing = (np.pi / 6 * densities @ diameters**power for power in (2, 3))
    a = ((1 - packing + 3 * diameters * area) / (1 - packing) ** 2)[:, None, None]
    b = (-1.5 * diameters**2 * area / (1 - packing) ** 2)[:, None, None]
    contact, half = (diameters[:, None] + diameters)[..., None] / 2, diameters[None, :, None] / 2
    r = contact + half * (_NODES - 1)
    integrand = (a * (r**2 - contact**2) / 2 + b * (r - contact)) * half * _WEIGHTS
    roots, identity = np.sqrt(np.outer(densities, densities)), np.eye(len(densities))
    factor = identity - 2 * np.pi * roots * (np.exp(1j * q[:, None, None, None] * r) * integrand).sum(axis=-1)
    structure = np.linalg.inv(factor.conj().swapaxes(1, 2) @ factor).real
    return (structure - identity) * densities.sum() / roots
