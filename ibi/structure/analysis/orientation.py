"""Local geometry: Steinhardt order, triplet angles and tetrahedral order."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.core.frames import Frame
from ibi.core.grid import Grid
from ibi.core.statistics import RunningBlocks, standard_error
from ibi.kernels import neighbours
from ibi.kernels.orientation import average_over_shell, mean_harmonics
from ibi.kernels.shells import roles_of, shells_of
from ibi.kernels.triplets import Legs, count_triplets


def neighbour_shell(positions: Floats, box: Box, cutoff: float | None, count: int | None) -> neighbours.Neighbours:
    if (cutoff is None) == (count is None):
        raise InputError("Define the neighbours by a cutoff or by their number, one of the two.")
    if cutoff is None:
        return neighbours.nearest(positions, box, count or 0)
    box.require_radius(cutoff)
    return neighbours.within(positions, box, cutoff)


def steinhardt_order(shell: neighbours.Neighbours, degree: int, average: bool) -> Floats:
    """Q_l = √(4π/(2l+1)·Σ_m |q_lm|²). With `average`, q_lm is first averaged over the particle and its neighbours."""
    if not 0 <= degree <= 40:
        raise InputError(f"The degree l must be from 0 to 40; got {degree}.")
    harmonics = mean_harmonics(shell.start, shell.vectors, degree)
    if average:
        harmonics = average_over_shell(shell.start, shell.particle, harmonics)
    order = np.sqrt((harmonics.real**2 + harmonics.imag**2) @ np.r_[1.0, np.full(degree, 2.0)])
    return np.where(np.diff(shell.start) > 0, order, np.nan)


def tetrahedral_order_of(positions: Floats, box: Box) -> Floats:
    """q = 1 − 3/8·Σ(cos ψ + 1/3)² over the six angles among the four nearest neighbours."""
    vectors = neighbours.nearest(positions, box, 4).vectors.reshape(-1, 4, 3)
    vectors = vectors / np.linalg.norm(vectors, axis=2, keepdims=True)
    first, second = np.triu_indices(4, 1)
    return 1 - 3 / 8 * (((vectors[:, first] * vectors[:, second]).sum(axis=2) + 1 / 3) ** 2).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Angles:
    """P(θ) per degree at the bin centres `theta`; sin θ is left in. Errors are NaN from one frame."""

    theta: Floats
    p: Floats
    error: Floats
    tetrahedral: float
    tetrahedral_error: float
    frames: int


def measure_angles(frames: Iterable[Frame], cutoff: float, bins: int, exclusions: Exclusions | None = None) -> Angles:
    """An excluded pair makes no leg."""
    grid = Grid.up_to(180.0, 180 / max(bins, 1))
    counts, order = RunningBlocks(), RunningBlocks()
    for frame in frames:
        frame.box.require_radius(cutoff)
        positions, everyone = np.ascontiguousarray(frame.positions, float), np.arange(len(frame.positions))
        shells = shells_of(positions, frame.box, cutoff, exclusions or Exclusions.none(len(everyone)))
        legs = Legs(everyone, roles_of(len(everyone), everyone), True, float(cutoff), 0.0)
        counts.add(count_triplets(positions, shells, legs, grid.size)[0])
        order.add(
            tetrahedral_order_of(frame.positions, frame.box).mean(keepdims=True)
            if len(frame.positions) > 4
            else np.full(1, np.nan)
        )
    if not (total := counts.mean.sum()):
        raise InputError(f"No particle has two neighbours within {cutoff:g} nm. Lengthen the cutoff.")
    share, blocks = counts.mean / total, counts.blocks
    error = standard_error(blocks - share * blocks.sum(axis=2, keepdims=True)) / total
    return Angles(
        grid.centres,
        share / grid.step,
        error / grid.step,
        float(order.mean[0]),
        float(order.error[0]),
        counts.count,
    )
