"""The density of neighbours in a molecule's own frame."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.kernels import neighbours

_MOST_BINS = 201


@dataclass(frozen=True, eq=False)
class SpatialDistribution:
    """`g[x, y, z]` is density over the bulk's, at the coordinates `axis` in nm; `error` is its counting noise.

    `sites` are the mean positions of the three atoms that define the frame.
    """

    axis: Floats
    g: Floats
    error: Floats
    sites: Floats
    frames: int


def measure_spatial(
    frames: Iterable[Frame], triples: Ints, others: Ints, molecule: Ints | None, extent: float, bins: int
) -> SpatialDistribution:
    """Each row of `triples` is an origin and two atoms. z bisects the two; x points to the first, in their plane."""
    if not 2 <= bins <= _MOST_BINS:
        raise InputError(f"A spatial distribution takes 2 to {_MOST_BINS} bins along each axis; got {bins}.")
    used = np.union1d(triples[:, 0], others)
    is_other = np.isin(used, others)
    row_of = np.full(len(used), -1)
    row_of[np.searchsorted(used, triples[:, 0])] = np.arange(len(triples))
    counts, sites, exposure, number = np.zeros(bins**3), np.zeros((3, 3)), 0.0, 0
    for frame in frames:
        frame.box.require_radius(extent)
        arms = frame.box.minimum_image(frame.positions[triples] - frame.positions[triples[:, :1]])
        first, second = (_unit(arms[:, k]) for k in (1, 2))
        if np.linalg.norm(np.cross(first, second), axis=1).min() < 1e-6:
            raise InputError("The three atoms of a molecule's frame lie on a line. Choose three that span a plane.")
        z, x = _unit(first + second), _unit(first - second)
        axes = np.stack([x, np.cross(z, x), z], axis=1)
        shell = neighbours.within(frame.positions[used], frame.box, np.sqrt(3) * extent)
        owner = shell.owner
        kept = (row_of[owner] >= 0) & is_other[shell.particle]
        if molecule is not None:
            kept &= molecule[used[owner]] != molecule[used[shell.particle]]
        cells = np.floor(
            (np.einsum("nij,nj->ni", axes[row_of[owner[kept]]], shell.vectors[kept]) / extent + 1) * bins / 2
        ).astype(int)
        np.add.at(counts, cells[((cells >= 0) & (cells < bins)).all(axis=1)] @ [bins * bins, bins, 1], 1)
        sites += np.einsum("nij,nkj->ki", axes, arms) / len(triples)
        exposure, number = (
            exposure + len(triples) * len(others) / frame.box.volume * (2 * extent / bins) ** 3,
            number + 1,
        )
    cube = counts.reshape(bins, bins, bins)
    axis = extent * ((2 * np.arange(bins) + 1) / bins - 1)
    return SpatialDistribution(axis, cube / exposure, np.sqrt(cube) / exposure, sites / number, number)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
