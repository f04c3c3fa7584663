"""First potentials, from the targets alone."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.geometry import GEOMETRIES
from ibi.physics.tables.spline import HISTOGRAM_NOISE, Spline
from ibi.physics.tables.target import Target
from ibi.protocols.interaction import EnergyFunction
from ibi.system.particles import Model

_FOOT_OF_THE_WALL = 2.0  # in kT: above it the wall is kept, so that `start: zero` leaves the core empty
# How closely, in kT, a spline follows the bare wall and a stated table.
_WALL_PRECISION, _TABLE_PRECISION = 0.01, 1e-3
_UNREACHED = 20.0  # in kT: no pair climbs so high, so there the fit may give way entirely


def boltzmann_inverse(
    spline: Spline, name: str, model: Model, target: Target, indirect: Floats | None = None
) -> Floats:
    """θ of −kT·ln(target/Jacobian), the potential of mean force, plus kT·`indirect` on the first bins."""
    coordinate, values = model.coordinate[name], np.maximum(target.values, 1e-12)
    x = coordinate.grid.centres
    energy = -np.log(values / GEOMETRIES[spline.kind].jacobian(x))
    if indirect is not None:
        energy[: len(indirect)] += indirect
    counts = values * coordinate.unit_counts(model.box.volume)
    error = np.sqrt(np.median(counts[target.window]) / counts)
    error = np.hypot(error, target.noise / values / HISTOGRAM_NOISE)
    return spline.fit_logarithm(x, energy, np.where(target.known, error, np.inf), model.kt)


def bare_core(spline: Spline, mean_force: Floats, kt: float) -> Floats:
    """A potential that is zero, but for the part of a pair's wall that keeps the core empty."""
    if spline.kind != "pair" or not spline.stiffness or not spline.knots[0]:
        return np.zeros(spline.size)
    above = spline.table(mean_force).u - _FOOT_OF_THE_WALL * kt
    wall = np.where(np.cumprod(above > 0), above, 0.0)
    return spline.fit(spline.nodes, wall, np.full(len(wall), _WALL_PRECISION * kt), kt)


def from_table(spline: Spline, table: EnergyFunction, kt: float) -> Floats:
    """Each point is weighed by its Boltzmann factor."""
    u = table.energy(spline.nodes)
    error = _TABLE_PRECISION * kt * np.exp(np.minimum((u - u.min()) / kt, _UNREACHED) / 2)
    return spline.fit(spline.nodes, u, error, kt)
