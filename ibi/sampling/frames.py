"""From frames to their statistics, whichever engine made them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError
from ibi.sampling.engine import Request
from ibi.sampling.observer import Observer, frame_sums, whole_bins
from ibi.sampling.tally import FEWEST_FRAMES, Tally, Workload, merge
from ibi.system.particles import Configuration
from ibi.system.samples import ENERGY, PRESSURE, Samples

Complete = Callable[[float, float], tuple[float, float]]  # a frame's pressure and energy, from the interactions' parts


class Tallier:
    """Gathers one replica's frames into blocks."""

    def __init__(self, request: Request) -> None:
        self._request, self._observer, self._rows = request, Observer(request.model), frame_sums(request)
        self._frames: dict[str, list[Any]] = defaultdict(list)  # of the block that is open
        self._blocks: dict[str, list[Any]] = defaultdict(list)
        self._products = np.zeros((len(self._rows),) * 2)
        self._origin: Floats | None = None  # taken off before squaring, against round-off
        self._count = 0
        self._trajectory: list[Configuration] = []
        moving = ((name, function.displacements(request.model)) for name, function in request.functions.items())
        self._mover, self._displacements = next(((name, moves) for name, moves in moving if any(moves)), ("", []))

    def add(self, positions: Floats, box: Box, complete: Complete, forces: Callable[[], Floats] | None = None) -> None:
        """With the frame's `forces`, the long waves are measured with less noise."""
        model = self._request.model
        frames, histogram = self._frames, self._observer.histogram(positions, box)
        sums = self._completed(histogram, complete)
        if len(frames["sums"]) % 2 == 0:  # long waves are slow
            frames["long_waves"].append(model.molecules.long_waves(positions, box))
            if forces:
                frames["imbalances"].append(model.molecules.wave_imbalance(positions, forces() / model.kt, box))
            frames["sizes"].append(self._observer.sizes(positions))
        if self._displacements:
            frames["direct_slopes"].append(self._direct_slopes(positions, box))
        frames["counts"].append(whole_bins(histogram))
        frames["sums"].append(sums)
        frames["volumes"].append(box.volume)
        self._end = Configuration(positions, box.vectors)
        if self._request.keep_frames:
            self._trajectory.append(Configuration(positions.astype(np.float32), box.vectors))

    def _direct_slopes(self, positions: Floats, box: Box) -> Floats:
        """∂(sums)/∂θ, shaped (sums, parameters), of a frame whose particles move with the parameters."""
        before = self._observer.histogram(positions, box, left_empty=self._mover)
        slopes = np.zeros((len(self._rows), len(self._displacements)))
        for k, displacement in enumerate(self._displacements):
            if displacement:
                move, rise = displacement
                slopes[:, k] = (
                    self._rows @ (self._observer.histogram(move(positions), box, self._mover) - before) / rise
                )
        return slopes

    def sums_of(self, positions: Floats, box: Box, complete: Complete) -> Floats:
        """Of a frame that is not kept."""
        return self._completed(self._observer.histogram(positions, box), complete)

    def _completed(self, histogram: Floats, complete: Complete) -> Floats:
        sums = self._rows @ histogram
        sums[[PRESSURE, ENERGY]] = complete(sums[PRESSURE], sums[ENERGY])
        return sums

    def end_block(self) -> None:
        frames, self._frames = self._frames, defaultdict(list)
        if self._origin is None:
            self._origin = frames["sums"][0]
        centred = np.array(frames["sums"]) - self._origin
        self._products += centred.T @ centred
        self._count += len(centred)
        sizes = frames.pop("sizes")
        self._blocks["sizes"].append({name: np.mean([size[name] for size in sizes], axis=0) for name in sizes[0]})
        for name, series in frames.items():
            self._blocks[name].append(np.mean(series, axis=0))

    def tally(self, mobility: float, timestep: float, seconds_per_step: float) -> Tally:
        blocks, sizes = self._blocks, self._blocks["sizes"]
        drift = np.mean(blocks["sums"], axis=0) - self._origin
        return Tally(
            counts=np.array(blocks["counts"]),
            sums=np.array(blocks["sums"]),
            long_waves=np.array(blocks["long_waves"]),
            imbalances=np.array(blocks["imbalances"]) if blocks["imbalances"] else None,
            direct_slopes=np.array(blocks["direct_slopes"]) if blocks["direct_slopes"] else None,
            volumes=np.array(blocks["volumes"]),
            covariance=self._products / self._count - np.outer(drift, drift),
            mobility=mobility,
            timestep=timestep,
            end=self._end,
            trajectory=self._trajectory,
            sizes={name: np.array([size[name] for size in sizes]) for name in sizes[0]},
            seconds_per_step=seconds_per_step,
        )


def samples_from_frames(
    request: Request, frames: Sequence[Configuration], pressures: Sequence[float] | None = None
) -> Samples:
    """For an engine of your own: the answer to a request, from consecutive frames at equilibrium.

    Molecules must be whole. `pressures`, one a frame in kJ/mol/nm³, are needed where the engine has forces beside the
    request's functions. Frames that do not fill the last block are left out.
    """
    dynamics, model = request.dynamics, request.model
    if len(frames) < FEWEST_FRAMES or (pressures is not None and len(pressures) != len(frames)):
        raise InputError(f"An engine must give at least {FEWEST_FRAMES} frames, and one pressure for each or none.")
    request = replace(request, dynamics=replace(dynamics, steps=len(frames) * dynamics.stride), starts=[None])
    per_block = Workload.of(request).frames_per_block
    used = len(frames) - len(frames) % per_block

    def complete(index: int, virial_pressure: float, energy: float) -> tuple[float, float]:
        return model.ideal_pressure + virial_pressure if pressures is None else pressures[index], energy

    tallier = Tallier(request)
    for index, frame in enumerate(frames[:used]):
        if np.shape(frame.positions) != (len(model.masses), 3):
            raise InputError(f"Frame {index} is shaped {np.shape(frame.positions)}. Give ({len(model.masses)}, 3).")
        tallier.add(np.array(frame.positions, dtype=float), Box(frame.box), partial(complete, index))
        if (index + 1) % per_block == 0:
            tallier.end_block()
    return replace(merge(request, [tallier.tally(np.inf, dynamics.timestep, 0.0)]), frames=used)
