"""The self-diffusion of each species in a stream of frames, with what its box takes off that."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.estimate import Estimate
from ibi.core.statistics import standard_error
from ibi.physics.diffusion.box_size import lacking_diffusion, longest_waves
from ibi.system.particles import Configuration

FEWEST_FRAMES = 30
_FOLLOWED, _GROUPS = 1000, 25  # molecules of each species, in so many groups for the error
_SLOPE_TO = 3  # times the lag at which the slope begins
_LONGEST_LAG = 0.3  # of the trajectory
_LONGEST_STEP = 0.15  # of the box, as an RMS along one axis: with longer ones a path is lost
_LONGEST_PHASE = 0.7  # likewise in radians of the longest wave, past which its flow is lost


@dataclass(frozen=True)
class MeasuredDiffusion:
    in_the_box: dict[str, Estimate]  # of each species, in nm²/ps
    lacking: float | None  # what a very large box would add to each; None if the frames are too far apart to tell
    unsettled: tuple[str, ...]  # the species that have not moved far enough, or cannot be followed

    def in_bulk(self, species: str) -> Estimate:
        own = self.in_the_box[species]
        return Estimate(own.value + (self.lacking or 0.0), own.error)


def free_path(positions: Floats, beads: Ints, density: float) -> float:
    """The mean square distance past which a molecule has left its cage and forgotten its shape."""
    whole = positions[beads]
    gyration = float(((whole - whole.mean(axis=1, keepdims=True)) ** 2).sum(axis=2).mean())
    return float(density ** (-2 / 3) + gyration)


def self_diffusion(
    frames: Iterable[Configuration],
    interval: float,
    layouts: Mapping[str, Ints],
    masses: Floats,
    friction: float = 0.0,
    kt: float = 0.0,
    are_unwrapped: bool = True,
) -> MeasuredDiffusion:
    """`layouts` hold each species' beads (molecules, beads of one). `friction` is that of a Langevin thermostat."""
    stream = iter(frames)
    first = last = next(stream)
    box, paths, flows = Box(first.box), {name: [] for name in layouts}, []  # type: ignore[var-annotated]
    mean_square_step = 0.0
    for frame in stream:
        steps = np.asarray(frame.positions, float) - last.positions
        steps = steps if are_unwrapped else Box(frame.box).minimum_image(steps)
        steps -= masses @ steps / masses.sum()
        flows.append(_shear_flow(last.positions + steps / 2, steps, Box(last.box)))
        mean_square_step += float((steps**2).mean())
        for name, beads in layouts.items():
            followed = beads[:: -(-len(beads) // _FOLLOWED)]
            paths[name].append(np.average(steps[followed], axis=1, weights=masses[beads[0]]).astype(np.float32))
        last = frame
    step, density = np.sqrt(mean_square_step / len(flows)), len(masses) / box.volume
    in_the_box, unsettled = {}, []
    for name, beads in layouts.items():
        far_enough = free_path(last.positions, beads, density)
        in_the_box[name], is_settled = _slope(np.cumsum(paths[name], axis=0), interval, far_enough)
        if not is_settled or (not are_unwrapped and step > _LONGEST_STEP * box.widths.min()):
            unsettled.append(name)
    wavenumbers = np.linalg.norm(longest_waves(box), axis=1)
    if step * wavenumbers.max() > _LONGEST_PHASE:
        return MeasuredDiffusion(in_the_box, None, tuple(unsettled))
    lacking = _lacking(np.array(flows), interval, box, friction * masses.sum() / box.volume / (kt or 1.0))
    return MeasuredDiffusion(in_the_box, lacking, tuple(unsettled))


def _shear_flow(positions: Floats, steps: Floats, box: Box) -> Floats:
    """The mean of step·exp(ik·r) across each of the longest waves, shaped (waves, 3)."""
    waves = longest_waves(box)
    flow = np.exp(1j * waves @ positions.T) @ steps / len(steps)
    along = waves / np.linalg.norm(waves, axis=1, keepdims=True)
    return np.asarray(flow - along * (flow * along).sum(axis=1, keepdims=True))


def _lacking(flows: Floats, interval: float, box: Box, drag: float) -> float:
    """A wave's flow diffuses too, in each of two directions by kT/(η·k² + ζ)/V. `drag` is ζ/kT."""
    lag = max(min(len(flows) // 100, 10), 1)  # its slope from here to twice that is past its inertia
    travelled = np.cumsum(flows, axis=0)
    early, late = (np.mean(np.abs(travelled[n:] - travelled[:-n]) ** 2, axis=0).sum(axis=1) for n in (lag, 2 * lag))
    mobilities = box.volume * (late - early) / (4 * lag * interval)
    squares = (longest_waves(box) ** 2).sum(axis=1)
    viscosity = (1 / max(float(mobilities.mean()), 1e-300) - drag) * float(np.mean(1 / squares))  # over kT
    if viscosity <= 0:  # friction hides it, and screens every flow
        return 0.0
    return lacking_diffusion(box, 1 / viscosity, float(np.sqrt(drag / viscosity)))


def _slope(paths: Floats, interval: float, far_enough: float) -> tuple[Estimate, bool]:
    """D from paths (frames, molecules, 3), and whether they went `far_enough` for that to be their long-time one."""

    def squares_after(lag: int) -> Floats:
        return np.asarray(((paths[lag:] - paths[:-lag]) ** 2).sum(axis=2, dtype=float))

    longest = max(int(_LONGEST_LAG * len(paths) / _SLOPE_TO), 1)
    lags = np.unique(np.geomspace(1, longest, 20).round().astype(int)).tolist()
    settled = next((lag for lag in lags if squares_after(lag).mean() >= far_enough), None)
    lag = settled or longest
    early, late = squares_after(lag), squares_after(_SLOPE_TO * lag)
    slopes = (late.mean(axis=0) - early.mean(axis=0)) / (6 * (_SLOPE_TO - 1) * lag * interval)
    groups = np.array([group.mean() for group in np.array_split(slopes, min(_GROUPS, len(slopes)))])
    return Estimate(float(slopes.mean()), float(standard_error(groups[:, None]))), settled is not None
