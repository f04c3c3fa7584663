"""Frames of a trajectory, and frames from plain arrays."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.core.region import EVERYWHERE, Periodic, Region, flat_axis


@dataclass(frozen=True, eq=False)
class Frame:
    """Where there is a `region`, `box` is its padded box, in which distances are right."""

    positions: Floats
    box: Box
    time: float | None = None  # in ps
    step: float | None = None  # any other clock of its file
    region: Region | None = None  # None in three periodic dimensions
    is_unwrapped: bool = False  # by its file's own word
    is_reordered: bool = False  # so that a row is no longer one particle through time
    forces: Floats | None = None  # in kJ/mol/nm, where they were asked for

    @classmethod
    def in_cell(cls, positions: Floats, vectors: Floats, periodic: Periodic, flat: int | None) -> "Frame":
        if all(periodic) and flat is None:
            return cls(positions, Box.of(vectors))
        region = Region.of(vectors, periodic, flat)
        return cls(positions, region.padded, region=region)

    @property
    def dimensions(self) -> int:
        return self.region.dimensions if self.region else 3

    @property
    def size(self) -> float:
        """Its volume, or its area."""
        return (self.region.cell if self.region else self.box).volume

    @property
    def usual_radius(self) -> float:
        return self.region.usual_radius if self.region else self.box.max_radius

    def spacing(self, particles: int) -> float:
        return float((self.size / particles) ** (1 / self.dimensions))

    def shell_shares(self, grid: Grid) -> Floats:
        """The chance (bins,) that two particles of an ideal gas are so far apart."""
        return self.region.shell_shares(grid) if self.region else grid.shell_volumes / self.box.volume

    def in_bulk(self, purpose: str) -> "Frame":
        if self.region:
            raise InputError(
                f"{purpose} needs a box that is periodic in three dimensions, and this one {self.region}. ibi rdf can "
                "measure it; if its file is wrong, use --periodic xyz and --dimensions 3."
            )
        return self

    def upright(self) -> "Frame":
        """Turned, never mirrored, so that its cell is lower-triangular, as OpenMM, GROMACS and LAMMPS want it."""
        vectors = self.box.vectors
        if np.triu(vectors, 1).any() or (np.diag(vectors) < 0).any():
            vectors = self.box.reduced.vectors
            turn, upper = np.linalg.qr(vectors.T * np.sign(np.linalg.det(vectors)))
            signs = np.sign(np.diag(upper))
            box, forces = Box(upper.T * signs), None if self.forces is None else self.forces @ (turn * signs)
            return replace(self, positions=self.positions @ (turn * signs), box=box.as_openmm_wants(), forces=forces)
        return replace(self, box=self.box.as_openmm_wants())


def frames_of(positions: Any, box: Any, periodic: Periodic = EVERYWHERE) -> Iterator[Frame]:
    """From (n, 3) or (frames, n, 3) positions, and one box or one for each frame. In a plane, 2 stands for 3."""
    try:
        single = np.ndim(positions[0]) == 1
        stack = [positions] if single else positions
        count = len(stack[0])
    except (TypeError, IndexError, KeyError, ValueError):
        raise InputError("Positions must be an array shaped (n, 3) or (frames, n, 3), in nm.") from None
    planar = np.shape(stack[0])[-1:] == (2,)
    boxes, flat = _boxes(_with_a_third_axis(box) if planar else box, len(stack)), None
    for number, (each, cell) in enumerate(zip(stack, boxes, strict=True)):
        try:
            array = np.asarray(each, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"Frame {number} is not an array of numbers.") from None
        array = np.pad(array, ((0, 0), (0, 1))) if planar and array.ndim == 2 else array
        if array.ndim != 2 or array.shape[1] != 3:
            raise InputError(f"Positions must be shaped (n, 3) or (frames, n, 3); frame {number} is {array.shape}.")
        if len(array) != count:
            raise InputError(
                f"Frame {number} has {len(array)} particles and frame 0 has {count}. Measure them separately."
            )
        if number == 0:
            flat = 2 if planar else flat_axis(array)
            flat = flat if flat is None or planar or flat_axis(np.asarray(stack[-1], float)) == flat else None
        yield (
            Frame(array, cell) if flat is None and all(periodic) else Frame.in_cell(array, cell.vectors, periodic, flat)
        )


def _with_a_third_axis(box: Any) -> Any:
    """From two lengths or a 2×2 matrix, or one of those for each frame. A 2×2 array is a matrix."""
    try:
        values = np.asarray(box, dtype=float)
    except (TypeError, ValueError):
        return box
    if values.shape[-1:] != (2,):
        return box
    cells = values if values.shape[-2:] == (2, 2) else values[..., None] * np.eye(2)
    whole = np.broadcast_to(np.eye(3), (*cells.shape[:-2], 3, 3)).copy()
    whole[..., :2, :2] = cells
    return whole


def _boxes(box: Any, frames: int) -> list[Box]:
    if box is None:
        raise InputError("Positions need a box: three lengths or a 3×3 matrix, in nm.")
    try:
        values = np.asarray(box, dtype=float)
    except (TypeError, ValueError):
        return [Box.of(box)] * frames
    if values.shape == (3, 3) and frames == 3 and (values > 0).all():
        raise InputError(
            "With three frames, this 3×3 box may be one cell or three sets of lengths. Give a (3, 3, 3) array."
        )
    if values.ndim == 3 or (values.ndim == 2 and values.shape != (3, 3)):
        if len(values) != frames:
            raise InputError(f"There are {len(values)} boxes for {frames} frames. Give one box, or one for each frame.")
        return [Box.of(each) for each in values]
    return [Box.of(values)] * frames
