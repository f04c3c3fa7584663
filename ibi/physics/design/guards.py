"""Keeping the angle under a dihedral from becoming straight, where the dihedral's force has no bound.

Restricted bending is the usual guard. But its wall grows ever steeper, and light beads that run far up it blow up.
"""

from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.physics.design.standard_forms import StandardForm, of_an_angle

_HIGH_BARRIER, _LEAST_BARRIER = 16.0, 10.0  # in kT, of a straight angle: that its target implies, and that a fit keeps
_RARE, _FASTEST_THERE = 10.0, 1.5  # how far up a wall, in kT, the step must hold; and ω·Δt there
_SHARES = np.geomspace(0.25, 3.0, 12)  # of its own k, that restricted bending may be given


def guard_of(angles: Floats, kt: float, mobility: float) -> StandardForm | None:
    """`mobility` is (ω·Δt)² for a curvature of 1 kJ/mol/rad². None if no form both guards it and runs."""
    harmonic = of_an_angle("harmonic", angles, kt)[0]
    barrier = harmonic.k / 2 * (np.pi - harmonic.rest) ** 2 / kt
    if barrier >= _HIGH_BARRIER:
        return replace(harmonic, least_k=harmonic.k * _LEAST_BARRIER / barrier)
    restricted = of_an_angle("restricted", angles, kt)[0]
    for k in restricted.k * _SHARES:
        if _curvature_up_the_wall(k, restricted.rest, _RARE * kt) * mobility <= _FASTEST_THERE**2:
            return replace(restricted, k=max(restricted.k, float(k)), least_k=float(k))
    return None


def _curvature_up_the_wall(k: float, rest: float, energy: float) -> float:
    theta = np.linspace(rest, np.pi, 4000)[:-1]
    u = k / 2 * (np.cos(theta) - np.cos(rest)) ** 2 / np.sin(theta) ** 2
    return float(np.interp(energy, u, np.gradient(np.gradient(u, theta), theta)))
