"""Frames of a trajectory, and frames from plain arrays."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError


@dataclass(frozen=True, eq=False)
class Frame:
    positions: Floats
    box: Box
    time: float | None = None  # in ps


def frames_of(positions: Any, box: Any) -> Iterator[Frame]:
    """From (n, 3) or (frames, n, 3) positions, and one box or one for each frame."""
    try:
        single = np.ndim(positions[0]) == 1
        stack = [positions] if single else positions
        count = len(stack[0])
    except (TypeError, IndexError, KeyError, ValueError):
        raise InputError("Positions must be an array shaped (n, 3) or (frames, n, 3), in nm.") from None
    boxes = _boxes(box, len(stack))
    for number, (each, cell) in enumerate(zip(stack, boxes, strict=True)):
        try:
            array = np.asarray(each, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"Frame {number} is not an array of numbers.") from None
        if array.ndim != 2 or array.shape[1] != 3:
            raise InputError(f"Positions must be shaped (n, 3) or (frames, n, 3); frame {number} is {array.shape}.")
        if len(array) != count:
            raise InputError(
                f"Frame {number} has {len(array)} particles and frame 0 has {count}. Measure them separately."
            )
        yield Frame(array, cell)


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
