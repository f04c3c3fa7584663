"""g(r) through time, and the moment that order sets in."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError
from ibi.core.exclusions import Exclusions
from ibi.core.frames import Frame
from ibi.core.grid import Grid
from ibi.core.machine import map_in_threads, usable_cores
from ibi.structure.pair_counter import PairCounter

_FEWEST_BASELINE_ROWS = 10
_UNLIKELY_TREND = 0.003  # by chance: three errors
_FIRST_SHELL = 0.2  # about the peak, as a share of its distance


@dataclass(frozen=True, eq=False)
class TimeResolved:
    """`g` has a row for each window of frames. `times` are in ps, or count frames if `timed` is false."""

    r: Floats
    times: Floats
    g: Floats
    timed: bool


def measure_through_time(
    frames: Iterable[Frame],
    selection: tuple[Ints, Ints],
    exclusions: Exclusions,
    grid: Grid,
    window: int,
    may_shrink: bool = False,
) -> TimeResolved:
    if window < 1:
        raise InputError(f"A window holds at least one frame; got {window}.")
    counter = PairCounter([selection], exclusions, grid)

    def one(frame: Frame) -> tuple[Floats, float | None]:
        counts = counter.count(frame.positions, frame.box, may_shrink=may_shrink)[0]
        return counts / (counter.pairs[0] * frame.shell_shares(grid)), frame.time

    rows, times, total = [], [], np.zeros(grid.size)
    for number, (g, time) in enumerate(map_in_threads(one, frames, usable_cores()), 1):
        total = total + g
        times.append(np.nan if time is None else time)
        if number % window == 0:
            rows.append((total / window).astype(np.float32))
            total = np.zeros(grid.size)
    if not rows:
        raise InputError(f"There are fewer frames than one window of {window}. Shorten it.")
    timed = bool((np.diff(times) > 0).all() and np.isfinite(times[0]))
    clock = np.array(times if timed else range(len(times)))[: len(rows) * window]
    fitting = np.isfinite(rows).all(axis=0)
    return TimeResolved(
        grid.centres[fitting], clock.reshape(-1, window).mean(axis=1), np.array(rows)[:, fitting], timed
    )


@dataclass(frozen=True, eq=False)
class Nucleation:
    """`onset` is the row at which order set in, or None. The rest has a value for each row."""

    onset: int | None
    peak_height: Floats
    order: Floats  # ∫(g − 1)² dr, in nm
    peak_z: Floats
    order_z: Floats
    baseline_drifts: bool = False  # if so, order may have begun within it, and an onset is late or missed


def detect_nucleation(
    r: Floats, g: Floats, baseline: int | Floats | None = None, threshold: float = 3.0, persistence: int = 5
) -> Nucleation:
    """The first row of `g` from which both Z-scores stay above `threshold` for `persistence` rows.

    `g` is shaped (times, len(r)). The scores are (x − mean)/deviation of the first peak's height and of ∫(g − 1)² dr.
    `baseline` is the liquid that gives those means: the number of leading rows (by default a fifth), or rows of its
    own. Freezing that begins within the baseline widens the deviations, and may be missed: see `baseline_drifts`.
    """
    from scipy.stats import linregress  # slow to import

    g = np.asarray(g, float)
    leading = (
        max(len(g) // 5, _FEWEST_BASELINE_ROWS) if baseline is None else baseline if isinstance(baseline, int) else 0
    )
    liquid = g[:leading] if leading else np.asarray(baseline, float)
    if liquid.ndim != 2 or len(liquid) < _FEWEST_BASELINE_ROWS or len(g) < leading + persistence or persistence < 1:
        raise InputError(
            f"The baseline needs {_FEWEST_BASELINE_ROWS} frames or windows, with {max(persistence, 1)} more "
            "after it. Give more frames."
        )
    # The highest bin is mostly noise, and hardly rises on freezing at constant volume. The peak's mean height does.
    mean = liquid.mean(axis=0)
    top = int(np.argmax(r * (mean - 1)))
    near = np.abs(r / r[top] - 1) < _FIRST_SHELL
    width = max(int((mean[near] > 1).sum()), 1)
    heights = [uniform_filter1d(rows, width, axis=1)[:, near].max(axis=1) for rows in (g, liquid)]
    orders = [(rows - 1) ** 2 @ np.gradient(r) for rows in (g, liquid)]
    peak_z, order_z = ((own - base.mean()) / max(base.std(ddof=1), 1e-300) for own, base in (heights, orders))
    above = (np.minimum(peak_z, order_z) > threshold) & (np.arange(len(g)) >= leading)
    starts = np.flatnonzero(np.convolve(above, np.ones(persistence), "valid") == persistence)
    trend = linregress(np.arange(len(liquid)), orders[1])
    drifts = bool(trend.slope > 0 and trend.pvalue < _UNLIKELY_TREND)
    return Nucleation(int(starts[0]) if len(starts) else None, heights[0], orders[0], peak_z, order_z, drifts)
