"""The spline that suits a target: its range, knots, table nodes and walls."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from ibi.core.arrays import Floats
from ibi.core.grid import Grid
from ibi.interactions.spline import SPLINES, PairSpline, Spline
from ibi.model.geometry import BONDED, Kind

_SAMPLED = 1e-3  # g below which the wall takes over
# Curvature of the walls in kT per squared width: twice Lennard-Jones's there, yet stable at the default step.
_PAIR_WALL = 40.0
_BONDED_WALL = 8.0
_STRAY_VOLUME = 0.02  # ∫g dV over width·r², below which counts are strays: what a wall holds up to g = 0.001
_STEEP = 0.3  # of the wall's own slope; from there on, knots are at their finest
_FEWEST_INTERVALS = 4
_NODES_IN_A_BIN, _FEWEST_NODES = 4, 500  # so that a table's own spline is the fitted one to 1e-5 kT


def table_nodes(grid: Grid, cutoff: float | None = None) -> Floats:
    stop = cutoff or grid.stop
    return np.linspace(
        grid.start, stop, max(round(_NODES_IN_A_BIN * (stop - grid.start) / grid.step), _FEWEST_NODES) + 1
    )


def pair_spline(
    grid: Grid,
    targets: list[Floats],
    cutoff: float,
    width: float,
    spacing: float,
    kt: float,
    walled: bool = True,
    fine_within: float = 0.0,
) -> Spline:
    """Knots lie `spacing` apart where g is steep and within `fine_within`, and up to twice that elsewhere."""
    r, envelope = grid.centres, np.max(targets, axis=0)
    # Stray counts near r = 0 do not make the range; where g stays above the threshold does.
    empty = np.flatnonzero(
        (envelope < _SAMPLED) & (np.cumsum(envelope * grid.shell_volumes) < _STRAY_VOLUME * width * r**2) & (r < cutoff)
    )
    low = float(grid.edges[empty[-1] + 1]) if len(empty) and empty[-1] > 2 else 0.0
    span = max(round(width / grid.step / 2), 1)
    slope = np.abs(np.gradient(uniform_filter1d(np.array(targets), span, axis=1), r, axis=1)).max(axis=0)
    steepness = maximum_filter1d(slope, 4 * span + 1) * width / max(envelope[r > low + width / 2].max(), 1.0)
    x, steepness = np.linspace(low, cutoff, 2001), np.where(r < fine_within, _STEEP, steepness)
    passed = np.r_[0, np.cumsum(np.interp(x[1:], r, np.clip(steepness / _STEEP, 0.5, 1)))] * (x[1] - x[0]) / spacing
    knots = np.interp(np.linspace(0, passed[-1], max(round(passed[-1]), _FEWEST_INTERVALS) + 1), passed, x)
    return PairSpline(knots, table_nodes(grid, cutoff), walled * _PAIR_WALL * kt / width**2)


def bonded_spline(
    kind: Kind, grid: Grid, support: tuple[float, float], width: float, spacing: float, kt: float
) -> Spline:
    low, high = support
    if bounds := BONDED[kind].bounds:
        # A dihedral needs its whole circle. sin θ empties an angle's ends without any help from the potential.
        margin = np.inf if BONDED[kind].periodic else width / 2
        low, high = bounds[0] if low < bounds[0] + margin else low, bounds[1] if high > bounds[1] - margin else high
    knots = np.linspace(low, high, max(round((high - low) / spacing), _FEWEST_INTERVALS) + 1)
    return SPLINES[kind](knots, table_nodes(grid), _BONDED_WALL * kt / width**2)
