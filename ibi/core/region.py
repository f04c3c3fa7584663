"""A cell that is flat, or that is not periodic in every direction."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.grid import Grid

Periodic = tuple[bool, bool, bool]
EVERYWHERE: Periodic = (True, True, True)
_FEWEST_IN_A_PLANE = 10  # fewer particles may share a coordinate by design, as in a test of a pair
_FLAT = 1e-6  # of the widest extent
_POLAR_POINTS, _AZIMUTHS = 16, 64  # they give the share of a shell to about 10⁻⁴


def flat_axis(positions: Floats) -> int | None:
    """The Cartesian axis along which all `positions` (n, 3) are the same, if there is just one."""
    if len(positions) < _FEWEST_IN_A_PLANE or (np.ptp(positions[:: len(positions) // 5], axis=0) > 0).all():
        return None
    extents = np.ptp(positions, axis=0)
    flat = np.flatnonzero(extents <= _FLAT * extents.max())
    return int(flat[0]) if len(flat) == 1 else None


@dataclass(frozen=True, eq=False)
class Region:
    """In two dimensions, the `flat` one of the cell's vectors is a unit normal, and is not periodic."""

    cell: Box
    periodic: Periodic
    flat: int | None = None

    @classmethod
    def of(cls, vectors: Floats, periodic: Periodic, flat: int | None) -> "Region":
        if flat is None:
            return cls(Box.of(vectors), periodic)
        planar = np.array(vectors, dtype=float)
        planar[:, flat], planar[flat] = 0.0, np.eye(3)[flat]
        x, y, z = (periodic[axis] and axis != flat for axis in range(3))
        return cls(Box.of(planar), (x, y, z), flat)

    @property
    def dimensions(self) -> int:
        return 3 if self.flat is None else 2

    @property
    def walled(self) -> list[int]:
        """The axes that end, from the narrowest."""
        return sorted(
            (k for k in range(3) if not self.periodic[k] and k != self.flat), key=self.cell.widths.__getitem__
        )

    @cached_property
    def _longest(self) -> float:
        return float(max(length for axis, length in enumerate(self.cell.lengths) if axis != self.flat))

    @cached_property
    def padded(self) -> Box:
        """A periodic box in which no pair is near across a direction that is not periodic."""
        return Box(self.cell.vectors * np.where(self.periodic, 1, 1 + 2 * self._longest / self.cell.widths)[:, None])

    @property
    def usual_radius(self) -> float:
        return min(self.padded.max_radius, self._longest / 2)

    def shell_shares(self, grid: Grid) -> Floats:
        """The chance (bins,) that two points of an ideal gas in it are so far apart.

        That is ∫ Π(1 − |f_k|) dV/V over the shell, with f_k the separation over the width between each pair of walls.
        """
        normals = self.cell.inverse.T[self.walled]
        return _shell_measures(grid, tuple(normals.ravel()), self.flat) / self.cell.volume

    def __str__(self) -> str:
        ends = f"has ends along {' and '.join(sorted('xyz'[axis] for axis in self.walled))}" if self.walled else ""
        return " and ".join(filter(None, ["is flat" * (self.flat is not None), ends]))


@lru_cache(maxsize=4)
def _shell_measures(grid: Grid, inverse_rows: tuple[float, ...], flat: int | None) -> Floats:
    whole = grid.shell_volumes if flat is None else np.pi * np.diff(grid.edges**2)
    if not inverse_rows:
        return whole
    normals = np.reshape(inverse_rows, (-1, 3))
    r = grid.centres[:, None] + grid.step / np.sqrt(12) * np.array([-1, 1])  # two Gauss points in each bin
    # The polar axis is the narrowest wall's normal, and only the band of directions that stays within it is summed.
    pole, (nodes, weights) = normals[0] / np.linalg.norm(normals[0]), np.polynomial.legendre.leggauss(_POLAR_POINTS)
    across = np.cross(pole, np.eye(3)[np.argmin(np.abs(pole)) if flat is None else flat])
    across /= np.linalg.norm(across)
    band = np.minimum(1 / (r * np.linalg.norm(normals[0])), 1)[..., None]
    if flat is None:
        turns = np.linspace(0, 2 * np.pi, _AZIMUTHS if len(normals) > 1 else 1, endpoint=False)[:, None]
        sideways = np.cos(turns) * across + np.sin(turns) * np.cross(pole, across)
        height, share = band * (nodes + 1) / 2, band * weights / 2
    else:
        sideways, angle = np.array([across, -across]), np.arcsin(band)
        height, share = np.sin(angle * (nodes + 1) / 2), angle / np.pi * weights
    inside = np.zeros(height.shape)
    for direction in sideways:
        steps = np.multiply.outer(height, normals @ pole) + np.multiply.outer(
            np.sqrt(1 - height**2), normals @ direction
        )
        inside += np.maximum(1 - r[..., None, None] * np.abs(steps), 0).prod(axis=-1) / len(sideways)
    return whole * np.average((inside * share).sum(axis=-1), axis=1, weights=r ** (2 if flat is None else 1))
