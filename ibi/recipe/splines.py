"""The spline that suits a target: its range, knots, table nodes and walls."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ibi.core.arrays import Floats
from ibi.core.grid import Grid
from ibi.core.term import Kind
from ibi.potentials.spline import SplineForm

_SAMPLED = 1e-3  # g below which the wall takes over
# Curvature of the walls in kT per squared width: twice Lennard-Jones's there, yet stable at the default step.
_PAIR_WALL = 40.0
_BONDED_WALL = 8.0


def table_nodes(kind: Kind, grid: Grid, cutoff: float | None = None) -> Floats:
    stop = cutoff if kind == "pair" and cutoff else grid.stop
    return np.linspace(grid.start, stop, max(round(4 * (stop - grid.start) / grid.step), 500) + 1)


def pair_spline(
    grid: Grid,
    targets: list[Floats],
    cutoff: float,
    width: float,
    spacing: float,
    kt: float,
    walled: bool = True,
) -> SplineForm:
    """Knots lie `spacing` apart where g is steep, and up to twice that where it is not."""
    r, envelope = grid.centres, np.max(targets, axis=0)
    # Stray counts near r = 0 do not make the range; where g stays above the threshold does.
    empty = np.flatnonzero(
        (envelope < _SAMPLED) & (np.cumsum(envelope * grid.shell_volumes) < 0.02 * width * r**2) & (r < cutoff)
    )
    low = float(grid.edges[empty[-1] + 1]) if len(empty) and empty[-1] > 2 else 0.0
    span = max(round(width / grid.step / 2), 1)
    slope = np.abs(np.gradient(uniform_filter1d(np.array(targets), span, axis=1), r, axis=1)).max(axis=0)
    steepness = maximum_filter1d(slope, 4 * span + 1) * width / max(envelope[r > low + width / 2].max(), 1.0)
    x = np.linspace(low, cutoff, 2001)
    passed = np.r_[0, np.cumsum(np.interp(x[1:], r, np.clip(steepness / 0.3, 0.5, 1)))] * (x[1] - x[0]) / spacing
    knots = np.interp(np.linspace(0, passed[-1], max(round(passed[-1]), 4) + 1), passed, x)
    return SplineForm("pair", knots, table_nodes("pair", grid, cutoff), walled * _PAIR_WALL * kt / width**2)


def bonded_spline(
    kind: Kind, grid: Grid, support: tuple[float, float], width: float, spacing: float, kt: float
) -> SplineForm:
    low, high = (-np.pi, np.pi) if kind == "dihedral" else support
    if kind == "angle":  # sin θ empties the ends without any help from the potential
        low, high = 0.0 if low < width / 2 else low, np.pi if high > np.pi - width / 2 else high
    knots = np.linspace(low, high, max(round((high - low) / spacing), 4) + 1)
    return SplineForm(kind, knots, table_nodes(kind, grid), _BONDED_WALL * kt / width**2)
