"""From the user's frames to the samples that a request asked for."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.sampling.engine import Request
from ibi.sampling.external.model import ExternalModel
from ibi.sampling.external.stand_in import stand_in_request
from ibi.sampling.external.stepper import motion_of
from ibi.sampling.frames import Tallier
from ibi.sampling.motion import BlowUp
from ibi.sampling.tally import Tally, Workload, merge
from ibi.structure.transients import unsettled
from ibi.system.samples import PRESSURE, Samples
from ibi.workflows.progress import Progress
from ibi.workflows.step.frames import GivenFrames

FEWEST_FRAMES = 8  # that are far enough apart; fewer tell no noise
_MOST_TO_WATCH = 300  # frames, for the end of a transient

VirialPressure = Callable[[Floats, float], float]  # of base and tables, from a frame's positions and the tables' part


def _as_they_are(pressure: float, energy: float) -> tuple[float, float]:
    return pressure, energy


def settled(request: Request, frames: GivenFrames, gradient: slice) -> GivenFrames:
    """Without the first ones, while the structure still follows a new potential. `gradient` are the sums of ∂U/∂θ."""
    tallier, spacing = Tallier(request), -(-len(frames.positions) // _MOST_TO_WATCH)
    watched = frames.positions[::spacing].astype(float)
    sums = np.array([tallier.sums_of(positions, request.model.box, _as_they_are) for positions in watched])
    is_counted = np.count_nonzero(sums[len(sums) // 2 :, gradient], axis=0) == len(sums) - len(sums) // 2
    return frames.part(slice(spacing * unsettled(sums[:, gradient][:, is_counted]), None))


@contextmanager
def from_the_engine(request: Request) -> Iterator[VirialPressure]:
    """One evaluation of the potential for each frame."""
    model = request.model
    assert isinstance(model, ExternalModel)
    with closing(motion_of(model, request.tables, request.dynamics.timestep, None, np.random.default_rng(0))) as motion:

        def virial_pressure(positions: Floats, of_tables: float) -> float:
            motion.place(positions, model.box)
            try:
                return motion.with_the_base(of_tables, 0.0)[0]
            except BlowUp as cause:
                raise InputError(f"The potential fails on a frame ({cause}). Check its lines and its types.") from None

        yield virial_pressure


def from_the_stand_ins(request: Request) -> VirialPressure:
    """Their walls answer a change of structure roughly as the base's do. Their pressure itself means nothing."""
    model = request.model
    assert isinstance(model, ExternalModel)
    tallier = Tallier(stand_in_request(model, request.dynamics, model.temperature))
    return lambda positions, of_tables: of_tables + tallier.sums_of(positions, model.box, _as_they_are)[PRESSURE]


def samples_of(
    request: Request, runs: Sequence[GivenFrames], virial_pressure: VirialPressure | None, progress: Progress
) -> tuple[Request, Samples]:
    """With the request that they answer. Each run is a replica, cut to the length of the shortest."""
    model, shortest = request.model, min(runs, key=lambda run: len(run.positions))
    if (count := len(shortest.positions)) < FEWEST_FRAMES:
        raise InputError(
            f"{shortest.path} is too short to say anything: {count} of its frames are settled and far apart, and "
            f"a step takes at least {FEWEST_FRAMES}. Nothing was changed. Run it for longer."
        )

    def with_frames(count: int) -> Request:
        dynamics = replace(request.dynamics, steps=count * len(runs) * request.dynamics.stride)
        return replace(request, dynamics=dynamics, starts=[None] * len(runs))

    per_block = Workload.of(with_frames(count)).frames_per_block
    count -= count % per_block

    def complete(run: GivenFrames, number: int, of_tables: float, energy: float) -> tuple[float, float]:
        if virial_pressure:
            return model.ideal_pressure + virial_pressure(run.positions[number].astype(float), of_tables), energy
        assert run.pressures is not None
        return float(run.pressures[number]), energy

    tallies: list[Tally] = []
    for run in (run.part(slice(-count, None)) for run in runs):
        tallier = Tallier(request)
        for number, positions in enumerate(run.positions):
            tallier.add(positions.astype(float), model.box, partial(complete, run, number))
            if (number + 1) % per_block == 0:
                tallier.end_block()
                progress.advanced((len(tallies) + number / count) / len(runs), is_saved=False)
        tallies.append(tallier.tally(np.inf, request.dynamics.timestep, 0.0))
    answered = with_frames(count)
    samples = merge(answered, tallies)
    interval = shortest.interval or samples.frame_interval
    return answered, replace(samples, frames=count * len(runs), frame_interval=interval)
