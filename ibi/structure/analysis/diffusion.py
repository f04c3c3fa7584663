"""Mean-square displacement and self-diffusion."""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.core.machine import usable_cores
from ibi.core.statistics import standard_error

_GROUPS = 32
_VALUES_AT_ONCE = 2_000_000
_IN_MEMORY = 100_000_000  # bytes of positions, past which they wait on disk
_FIT_FROM, _FIT_TO = 0.05, 0.25  # of the longest lag: past the ballistic part, and with origins enough
_DIFFUSIVE = 0.1  # the most that the exponent of t may differ from 1
_LONGEST_JUMP = 0.25  # of the box, between frames; at a half, unwrapping is wrong
_UNEVEN, _FLOAT32 = 0.02, 3e-7  # of a step, and of a time as trajectories round it


@dataclass(frozen=True, eq=False)
class Diffusion:
    """`msd` in nm² at each `time` in ps; `coefficient` is D in nm²/ps, from the slope over `window`.

    That is 6·D, or in a plane 4·D. Errors come from the spread between groups of particles.
    `exponent` is d ln(msd)/d ln(t) over the window.
    """

    time: Floats
    msd: Floats
    error: Floats
    coefficient: float
    coefficient_error: float
    window: tuple[float, float]
    exponent: float
    warnings: tuple[str, ...]


def _all_origins(paths: Floats) -> Floats:
    """The MSD of each particle of a (frames, particles, 3) array, by FFT."""
    frames = len(paths)
    paths = np.ascontiguousarray((paths - paths.mean(axis=0)).transpose(1, 2, 0))
    size = fft.next_fast_len(2 * frames, real=True)
    spectrum = fft.rfft(paths, size, workers=usable_cores())
    products = fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=1), size, workers=usable_cores())[:, :frames]
    squares = (paths**2).sum(axis=1)
    ends = np.cumsum(squares, axis=1)[:, ::-1] + np.cumsum(squares[:, ::-1], axis=1)[:, ::-1]
    return (ends - 2 * products) / np.arange(frames, 0, -1)


def measure_diffusion(
    frames: Iterable[Frame], timestep: float | None, window: tuple[float, float] | None, remove_drift: bool
) -> Diffusion:
    """Paths are rebuilt by summing steps, which is right for wrapped coordinates and a breathing box."""
    times: list[float | None] = []
    steps, longest, previous = [], 0.0, None
    with tempfile.SpooledTemporaryFile(_IN_MEMORY) as store:
        for frame in frames:
            if frame.is_reordered:
                raise InputError(
                    f"In frame {len(times)} the particles have changed their order or their types, so none can be "
                    "followed. Save each particle's id, and select none by a type that changes."
                )
            if previous is None:
                path = np.zeros_like(frame.positions)
            else:
                step = _step(previous, frame)
                jump = float(np.sqrt(np.vdot(step, step) / step.size)) / frame.box.max_radius
                longest = max(longest, jump * (not frame.is_unwrapped))
                path = path + (step - step.mean(axis=0) if remove_drift else step)
            store.write(path.tobytes())
            previous = frame
            times.append(frame.time)
            steps.append(frame.step)
        if len(times) < 10:
            raise InputError(f"A mean-square displacement needs at least 10 frames; there are {len(times)}.")
        intervals = [_even_interval(clock) for clock in (times, steps)]
        if not (interval := timestep or intervals[0]):
            raise InputError(
                "The frames carry no rising times in a known unit. Give the time between them (--timestep)."
            )
        time = np.arange(len(times)) * interval
        shape, on_disk = (len(times), *path.shape), store.tell() > _IN_MEMORY
        store.seek(0)
        paths = np.memmap(store, float, "r", shape=shape) if on_disk else np.frombuffer(store.read()).reshape(shape)
        groups = np.array_split(np.arange(shape[1]), min(_GROUPS, shape[1]))
        chunk = max(_VALUES_AT_ONCE // (3 * len(times)), 1)
        sums = np.array(
            [sum(_all_origins(paths[:, k : min(k + chunk, g[-1] + 1)]).sum(axis=0) for k in g[::chunk]) for g in groups]
        )
    sums[:, 0] = 0
    msd, by_group = sums.sum(axis=0) / shape[1], sums / np.array([len(group) for group in groups])[:, None]
    low, high = window or (max(_FIT_FROM * time[-1], time[1]), max(_FIT_TO * time[-1], time[4]))
    fitted = (time >= low * (1 - 1e-9)) & (time <= high * (1 + 1e-9)) & (time > 0)
    if fitted.sum() < 3:
        raise InputError(
            f"The fit window holds fewer than three lags; they run to {time[-1]:g} ps in steps of {time[1]:g}. "
            "Widen it."
        )
    slopes = np.polyfit(time[fitted], np.vstack([msd, by_group])[:, fitted].T, 1)[0] / (2 * frame.dimensions)
    exponents = np.polyfit(
        np.log(time[fitted]), np.log(np.maximum(np.vstack([msd, by_group])[:, fitted].T, 1e-300)), 1
    )[0]
    warnings = []
    if abs(exponents[0] - 1) > _DIFFUSIVE + 2 * np.nan_to_num(standard_error(exponents[1:, None])):
        warnings.append(
            f"the motion is not yet diffusive: the MSD grows as t^{exponents[0]:.2f} over the window. Run "
            "longer, or fit later"
        )
    if frame.region and frame.region.walled:
        warnings.append(f"the box {frame.region}, where walls may hold the MSD back, and D counts those directions too")
    if longest > _LONGEST_JUMP:
        warnings.append(
            "particles cross much of the box between frames, so unwrapping may fail and D be too low. Save "
            "frames more often"
        )
    span = float(time[fitted][0]), float(time[fitted][-1])
    return Diffusion(
        time,
        msd,
        standard_error(by_group[:, None]),
        float(slopes[0]),
        float(standard_error(slopes[1:, None])),
        span,
        float(exponents[0]),
        tuple(warnings),
    )


def _step(previous: Frame, frame: Frame) -> Floats:
    """The minimum image; or of unwrapped positions, their change less what the box's own change adds to far images."""
    moved = frame.positions - previous.positions
    if not (frame.is_unwrapped and previous.is_unwrapped):
        return frame.box.minimum_image(moved)
    images = np.floor(previous.positions @ previous.box.inverse) * (frame.region.periodic if frame.region else 1)
    return moved - images @ (frame.box.vectors - previous.box.vectors)


def _even_interval(times: list[float | None]) -> float | None:
    """None for a clock that is missing or stands still."""
    steps = np.diff(np.array(times, dtype=float))
    if not (np.isfinite(steps).all() and steps.max() > 0):
        return None
    if np.ptp(steps) > _UNEVEN * abs(steps.mean()) + _FLOAT32 * abs(times[-1] or 0):
        raise InputError(
            "The frames are not evenly spaced in time, from frame "
            f"{int(np.argmax(np.abs(steps - steps[0]) > _UNEVEN / 2 * steps[0])) + 1}. Use an even stretch."
        )
    return float(steps.mean())
