"""The analysis toolbox on arrays, in nm, ps, kJ/mol and K. docs/analysis.md has the formulas.

`positions` and `box` are as for `ibi.rdf`: arrays in nm, or an AtomGroup.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.measure.of_frames import ROOM_TO_SHRINK
from ibi.measure.particles import from_python
from ibi.structure.analysis.crystals import Crystal, Expansion, fit_lattice, thermal_expansion
from ibi.structure.analysis.diffusion import Diffusion, measure_diffusion
from ibi.structure.analysis.nucleation import (
    Nucleation,
    TimeResolved,
    detect_nucleation,
    measure_through_time,
)
from ibi.structure.analysis.orientation import (
    Angles,
    measure_angles,
    neighbour_shell,
    steinhardt_order,
    tetrahedral_order_of,
)
from ibi.structure.analysis.phase import Phase, read_phase
from ibi.structure.analysis.scaling import ScalingFit, fit_scaling, structural_anomalies, transport_unit
from ibi.structure.analysis.spatial import SpatialDistribution, measure_spatial
from ibi.structure.analysis.thermodynamics import (
    Entropy,
    KirkwoodBuff,
    MeanForce,
    closed_box_offset,
    excess_entropy,
    kirkwood_buff,
    mayer_expansion,
    mean_force,
    mixture_entropy,
)
from ibi.structure.landmarks import Landmarks, find_landmarks
from ibi.structure.rdf import default_grid

__all__ = [
    "Angles",
    "Crystal",
    "Diffusion",
    "Entropy",
    "Expansion",
    "KirkwoodBuff",
    "Landmarks",
    "MeanForce",
    "Nucleation",
    "Phase",
    "ScalingFit",
    "SpatialDistribution",
    "TimeResolved",
    "angle_distribution",
    "closed_box_offset",
    "detect_nucleation",
    "excess_entropy",
    "find_landmarks",
    "fit_lattice",
    "fit_scaling",
    "kirkwood_buff",
    "mayer_expansion",
    "mean_force",
    "mean_square_displacement",
    "mixture_entropy",
    "read_phase",
    "spatial_distribution",
    "steinhardt",
    "structural_anomalies",
    "tetrahedral_order",
    "thermal_expansion",
    "time_resolved_rdf",
    "transport_unit",
]


def _frames(positions: Any, box: Any) -> Iterator[Frame]:
    return from_python(positions, box).selected_frames()


def _per_frame(positions: Any, rows: list[Floats]) -> Floats:
    return rows[0] if not hasattr(positions, "universe") and np.ndim(positions[0]) == 1 else np.array(rows)


def steinhardt(
    positions: Any,
    box: Any = None,
    degree: int = 6,
    *,
    cutoff: float | None = None,
    neighbours: int | None = None,
    average: bool = False,
) -> Floats:
    """Q_l of each particle, shaped (n,) or (frames, n); NaN for one without neighbours.

    Q_l² = 4π/(2l + 1)·Σ_m q_lm·conj(q_lm), where q_lm is the mean of Y_lm over the directions to its neighbours. It
    depends on how many those are, so compare only values with the same choice.

    Neighbours are those within `cutoff`, or the nearest `neighbours`. `average` gives Lechner and
    Dellago's form, over one shell and the particle itself.
    """
    shells = (neighbour_shell(frame.positions, frame.box, cutoff, neighbours) for frame in _frames(positions, box))
    return _per_frame(positions, [steinhardt_order(shell, degree, average) for shell in shells])


def tetrahedral_order(positions: Any, box: Any = None) -> Floats:
    """Errington and Debenedetti's q of each particle, shaped (n,) or (frames, n).

    q = 1 − 3/8·Σ(cos θ + 1/3)², over the six angles between its four nearest neighbours. It is 1 in a tetrahedral
    network, and 0 on average in an ideal gas. For water, pass the oxygens alone.
    """
    return _per_frame(
        positions, [tetrahedral_order_of(frame.positions, frame.box) for frame in _frames(positions, box)]
    )


def angle_distribution(positions: Any, box: Any = None, *, cutoff: float, bins: int = 90) -> Angles:
    """P(θ) between every two neighbours within `cutoff` of a particle, and the mean tetrahedral order.

    It keeps the factor sin θ, so random directions give sin(θ)/2. It depends strongly on `cutoff`.
    """
    return measure_angles(_frames(positions, box), cutoff, bins)


def spatial_distribution(
    positions: Any, box: Any = None, *, triples: Any, others: Any, extent: float, bins: int = 41
) -> SpatialDistribution:
    """The density of the particles `others` within `extent` of a molecule on each axis.

    Each row of `triples` indexes a molecule's origin and two more atoms. z bisects those two, and x
    points toward the first, in their plane. The result is over the bulk's density, shaped (bins, bins, bins). Halving
    the cells' side takes eight times the frames for the same noise.
    """
    frames, rows = from_python(positions, box), np.asarray(triples)
    size = len(frames.selected)
    if (
        rows.ndim != 2
        or rows.shape[1] != 3
        or not all(0 <= np.min(each) <= np.max(each) < size for each in (rows, others))
    ):
        raise InputError(f"triples must be shaped (molecules, 3), and with others hold indices below {size}.")
    return measure_spatial(frames.selected_frames(), rows, np.asarray(others), None, extent, bins)


def time_resolved_rdf(
    positions: Any, box: Any = None, r_max: float | None = None, dr: float | None = None, *, window: int = 1
) -> TimeResolved:
    """g(r) over each run of `window` frames, shaped (frames // window, bins). Frames left over are dropped.

    Each row has the noise of that few frames, so widen `dr` or `window` for a small box.
    """
    particles = from_python(positions, box)
    grid = default_grid(particles.opening, len(particles.first), r_max, dr, margin=ROOM_TO_SHRINK)
    return measure_through_time(
        particles.frames, (particles.first, particles.first), particles.exclusions, grid, window, r_max is None
    )


def mean_square_displacement(
    positions: Any,
    box: Any = None,
    *,
    timestep: float,
    window: tuple[float, float] | None = None,
    remove_drift: bool = False,
) -> Diffusion:
    """The MSD over all time origins, and D from a fit over `window`: by default 5% to 25% of the run.

    In three dimensions the MSD grows as 6·D·t. `timestep` is the time between frames, in ps. Positions, shaped
    (frames, n, 3), may be wrapped, if none moves half a box between two frames.
    """
    return measure_diffusion(_frames(positions, box), timestep, window, remove_drift)
