"""The bead trajectory that `ibi map` has written, for a second look at it."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.frames import Frame
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.physics.interfaces.recognition import FRAMES_LOOKED_AT, Layering, layering_of
from ibi.system.particles import BeadModel, Configuration


@dataclass(eq=False)
class FrameRecord:
    """What that file does not keep, or only slowly gives. Times and steps are NaN where a frame has none."""

    times: list[float] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)
    boxes: list[Floats] = field(default_factory=list)
    are_unwrapped: bool = True
    are_followed: bool = True  # whether a row is one bead through time

    def add(self, frame: Frame) -> None:
        self.times.append(np.nan if frame.time is None else frame.time)
        self.steps.append(np.nan if frame.step is None else frame.step)
        self.boxes.append(frame.box.vectors)
        self.are_unwrapped &= frame.is_unwrapped
        self.are_followed &= not frame.is_reordered


@dataclass(frozen=True, eq=False)
class BeadFrames:
    path: Path
    model: BeadModel
    record: FrameRecord

    def __len__(self) -> int:
        return len(self.record.boxes)

    def __iter__(self) -> Iterator[Configuration]:
        frames = Trajectory.open(self.path, dimensions=3).frames(labelled=False)
        for frame, box in zip(frames, self.record.boxes, strict=True):
            yield Configuration(frame.positions, box)

    def layering(self) -> Layering | None:
        return layering_of(list(itertools.islice(self, FRAMES_LOOKED_AT)), self.model)
