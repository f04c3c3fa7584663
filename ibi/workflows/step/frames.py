"""A user's trajectory, as frames of the plan's own box."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError
from ibi.formats.text import decode, read_bytes
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.physics.external.box import elements_in
from ibi.physics.force_fields.source import ModelSource
from ibi.system.particles import BeadModel

_SAME_BOX = 0.003  # of its longest edge: a percent of the volume
_SURE_JUMP = 0.3  # of half the box: a median move between frames up to which wrapped atoms can be followed
# Atoms that fly freely go twice as far in twice the time, and diffusing ones √2 times.
_STILL_FLYING = 1.55
_ORIGINS = 10


@dataclass(frozen=True, eq=False)
class GivenFrames:
    path: Path
    positions: Floats  # (frames, atoms, 3), in the model's order and box
    is_followed: bool  # whether each atom's path is whole
    interval: float | None  # in ps, where the file has its times
    pressures: Floats | None = None  # of each frame, in kJ/mol/nm³

    def part(self, frames: slice) -> "GivenFrames":
        return replace(
            self,
            positions=self.positions[frames],
            interval=self.interval and self.interval * (frames.step or 1),
            pressures=None if self.pressures is None else self.pressures[frames],
        )

    def spaced(self) -> "GivenFrames":
        """Frames within one flight of an atom are as good as one, and counted as many they would pass for precision."""
        lag, count = 1, len(self.positions)
        while 2 * lag < count and self._move(2 * lag) > _STILL_FLYING * self._move(lag):
            lag += max(lag // 4, 1)
        return self.part(slice(None, None, lag))

    def _move(self, lag: int) -> float:
        origins = np.unique(np.linspace(0, len(self.positions) - lag - 1, _ORIGINS).astype(int))
        return float(np.median(np.linalg.norm(self.positions[origins + lag] - self.positions[origins], axis=2)))


def read_frames(trajectory: Trajectory, model: BeadModel, source: ModelSource) -> GivenFrames:
    order, box = _order(trajectory, model, source), model.box
    positions: list[Floats] = []
    times, is_followed = [], True
    for frame in trajectory.frames():
        frame = frame.in_bulk("A correction").upright()
        if np.abs(frame.box.vectors - box.vectors).max() > _SAME_BOX * box.lengths.max():
            sides = (" × ".join(f"{side:.4g}" for side in cell.lengths) for cell in (frame.box, box))
            raise InputError(
                "{}: a frame has a box of {} nm, and this run's is {}. ".format(trajectory.path, *sides)
                + "Run every step in one box, at constant volume; the correction holds the pressure."
            )
        if (len(positions) + 1) * len(order) > limits.KEPT_POSITIONS:
            raise InputError(
                f"{trajectory.path} has over {limits.KEPT_POSITIONS:,} positions, which is the limit. Use --step."
            )
        placed = frame.positions[order] @ frame.box.inverse @ box.vectors
        if positions and not frame.is_unwrapped:
            moves = box.minimum_image(placed - positions[-1])
            is_followed &= bool(np.median(np.linalg.norm(moves, axis=1)) < _SURE_JUMP * box.max_radius)
            placed = positions[-1] + moves
        is_followed &= not frame.is_reordered
        positions.append(placed.astype(np.float32))
        times.append(frame.time)
    steps = np.diff(np.array(times, dtype=float))
    is_even = len(steps) and steps.min() > 0 and np.ptp(steps) < 0.02 * steps.mean()
    return GivenFrames(trajectory.path, np.array(positions), is_followed, float(steps.mean()) if is_even else None)


def _order(trajectory: Trajectory, model: BeadModel, source: ModelSource) -> Ints:
    """Which of the file's atoms each of the model's is."""
    assert source.external
    symbols, wanted = elements_in(trajectory, source.external, model.bead_types), np.array(model.bead_labels()[1])
    if not np.array_equal(np.sort(symbols), np.sort(wanted)):
        found, planned = (formula_of(atoms) for atoms in (symbols, wanted))
        raise InputError(f"{trajectory.path} holds {found}, and this run's box {planned}. Run every step in one box.")
    return np.argsort(symbols, kind="stable")[np.argsort(np.argsort(wanted, kind="stable"))]


def formula_of(symbols: np.ndarray) -> str:
    return " and ".join(
        f"{count} {symbol}" for symbol, count in zip(*np.unique(symbols, return_counts=True), strict=True)
    )


def with_pressures(frames: GivenFrames, path: Path, span: slice, unit: float) -> GivenFrames:
    """From the last column of a table that has a row for each frame. `unit` of its numbers are a kJ/mol/nm³."""
    lines = decode(read_bytes(path, limits.CURVE_FILE_BYTES), path).splitlines()
    values: list[float] = []
    for number, line in enumerate(lines, 1):
        words = line.partition("#")[0].replace(",", " ").replace(";", " ").split()
        try:
            values += [float(word.strip('"')) for word in words[-1:]]
        except ValueError:
            if values:
                raise InputError(f"{path}, line {number}: ends in no number. Give one pressure a line.") from None
    pressures, count = np.array(values)[span] / unit, len(frames.positions)
    if abs(len(pressures) - count) > 1:  # a run that was cut short may have written one and not the other
        raise InputError(
            f"{path} has {len(pressures):,} pressures for the {count:,} frames of {frames.path}. Write both at the "
            "same steps, as the lines of ibi step do."
        )
    if not np.isfinite(pressures).all():
        raise InputError(f"{path} has pressures that are not finite. Use the frames before them, with --stop.")
    return replace(frames, pressures=pressures).part(slice(min(count, len(pressures))))
