"""g(r) from a stream of frames."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.curve import ClosedBox, Curve
from ibi.core.errors import InputError, suggestion
from ibi.core.exclusions import Exclusions
from ibi.core.frames import Frame
from ibi.core.grid import Grid, round_down
from ibi.core.machine import map_in_threads
from ibi.core.statistics import RunningBlocks
from ibi.structure.finite_size import extrapolate_to_zero, long_wave_structure, long_wavenumbers, tail_offset
from ibi.structure.pair_counter import PairCounter
from ibi.structure.transients import unsettled_curves

NORMALISATIONS = ("pairs", "density", "bulk")
TOTAL = "total"
NPT_MARGIN = 0.96  # of the first frame's limit, so that under a barostat a default range seldom has to shrink

FRAMES_FOR_BLOCKS = 4
_SPACINGS_IN_RANGE = 10  # a liquid's shells have died away by then
_BINS_IN_A_SPACING = 50  # about five over a liquid's wall
_LARGE_FRAME = 50_000  # particles; past this, threads share a frame rather than hold one each

Selections = Mapping[str, tuple[Ints, Ints]]
FrameMap = Callable[[Callable[[Frame], Any], Iterable[Frame]], Iterable[Any]]


@dataclass(frozen=True, eq=False)
class RDF:
    """g at the bin centres `r`, in nm, with its standard `error`.

    `coordination` is the number of neighbours within each bin's outer edge. `density` is that of the
    neighbours, and `pairs` the number of ordered pairs left after self pairs and exclusions. In two `dimensions`,
    densities are per nm².
    """

    r: Floats
    g: Floats
    error: Floats
    edges: Floats
    coordination: Floats
    normalisation: str
    counts: tuple[int, int]
    alike: bool
    pairs: int
    density: float
    total_density: float
    frames: int
    blocks: Floats  # g over consecutive stretches of frames
    dimensions: int = 3
    notes: tuple[str, ...] = ()

    def as_curve(self) -> Curve:
        """For `ibi.score` and `ibi.transform`."""
        box = None
        if self.normalisation != "bulk":
            box = ClosedBox(
                self.counts, "pairs" if self.normalisation == "pairs" else "density", self.pairs, self.alike
            )
        if self.dimensions == 2:
            return Curve(self.r, self.g, self.error, dimensions=2)
        return Curve(self.r, self.g, self.error, density=self.density, total_density=self.total_density, box=box)


def default_grid(frame: Frame, particles: int, r_max: float | None, dr: float | None, margin: float = 1.0) -> Grid:
    """By default: ten mean spacings or `margin` times the box's limit, in bins of a fiftieth of a spacing."""
    spacing = frame.spacing(particles)
    if r_max is not None:
        frame.box.require_radius(r_max)
    r_max = min(margin * frame.usual_radius, _SPACINGS_IN_RANGE * spacing) if r_max is None else r_max
    return Grid.up_to(r_max, round_down(min(spacing, r_max) / _BINS_IN_A_SPACING) if dr is None else dr)


@dataclass(frozen=True, eq=False)
class _FrameCounter:
    counter: PairCounter
    wave_sets: list[tuple[Ints, Ints]]
    threads: int
    may_shrink: bool
    particles: int  # in the first frame

    def __call__(self, frame: Frame) -> tuple[Floats, Floats, float, Floats]:
        """The counts, g times the number of pairs, 1/V and the long waves, as if it had the first frame's particles."""
        waves = np.array(
            [long_wave_structure([frame.positions[each] for each in sets], frame.box) for sets in self.wave_sets]
        )
        counter, count = self.counter, len(frame.positions)
        if count != self.particles:  # particles enter and leave a microscope's view
            counter = PairCounter([(np.arange(count),) * 2], Exclusions.none(count), counter.grid)
        counts, shares = (
            counter.count(frame.positions, frame.box, self.threads, self.may_shrink),
            frame.shell_shares(counter.grid),
        )
        fewer = self.counter.pairs[0] / max(counter.pairs[0], 1) if count != self.particles else 1.0
        weighted = counts * fewer / np.where(shares > 0, shares, np.nan)
        return counts * self.particles / count, weighted, count / self.particles / frame.size, waves


def measure_rdfs(
    frames: Iterator[Frame],
    selections: Selections,
    exclusions: Exclusions,
    grid: Grid,
    normalisation: str = "pairs",
    threads: int = 1,
    spread: FrameMap | None = None,
    may_shrink: bool = False,
) -> dict[str, RDF]:
    """g = ⟨counts/share⟩/pairs, where an ideal gas in each frame's own cell has that share of its pairs in the bin.

    `spread` maps a function over the frames, in order, in place of local threads. With `may_shrink`, the range is cut
    to what fits every frame.
    """
    if normalisation not in NORMALISATIONS:
        raise InputError(f"There is no normalisation '{normalisation}'. {suggestion(normalisation, NORMALISATIONS)}")
    counter = PairCounter(list(selections.values()), exclusions, grid)
    if not counter.pairs.any():
        raise InputError("The selections leave no pairs to count. Select more particles, or exclude fewer pairs.")
    first = list(itertools.islice(frames, 2))
    shared = spread is None and (len(first) == 1 or counter.particles > _LARGE_FRAME)
    if normalisation == "bulk":
        first[0].in_bulk("The correction for a closed box")
    wave_sets = list(selections.values()) * (normalisation == "bulk")
    count = _FrameCounter(counter, wave_sets, threads if shared else 1, may_shrink, len(first[0].positions))
    stream = itertools.chain(first, frames)
    weighted, totals, waves, inverse_volume = RunningBlocks(), np.zeros(1), np.zeros(1), 0.0
    for counts, ratios, per_volume, modes in (
        spread(count, stream) if spread else map_in_threads(count, stream, 1 if shared else threads)
    ):
        weighted.add(ratios)
        totals, waves, inverse_volume = totals + counts, waves + modes, inverse_volume + per_volume

    number, mean, blocks = weighted.count, weighted.mean, weighted.blocks[0]
    if number >= FRAMES_FOR_BLOCKS:
        error = weighted.error
    else:  # counting noise; a pair within one set is counted twice
        shares = np.array(
            [
                len(np.intersect1d(a, b, assume_unique=True)) ** 2 / len(a) / len(b) if a is not b else 1
                for a, b in selections.values()
            ]
        )
        error = mean * np.sqrt((1 + shares[:, None]) / np.maximum(totals, 1))
    found, fitting = {}, slice(int(np.isfinite(mean[0]).sum()))
    grid = replace(grid, size=fitting.stop)
    mean, error, blocks, totals = (each[..., fitting] for each in (mean, error, blocks, totals))
    settling = _on_the_start(grid.centres, blocks, number)
    for k, (name, (a, b)) in enumerate(selections.items()):
        alike = a is b or np.array_equal(a, b)
        pairs = float(counter.pairs[k] if normalisation == "pairs" else len(a) * len(b))
        if normalisation == "bulk":
            pairs *= 1 - _tail_offset(waves[k] / number, first[0].box, (len(a),) if alike else (len(a), len(b)))
        scale = 1 / (pairs or np.nan)
        found[name] = RDF(
            r=grid.centres,
            g=mean[k] * scale,
            error=error[k] * scale,
            edges=grid.edges,
            coordination=np.cumsum(totals[k]) / number / len(a),
            normalisation=normalisation,
            counts=(len(a), len(b)),
            alike=alike,
            pairs=int(counter.pairs[k]),
            density=len(b) * inverse_volume / number,
            total_density=counter.particles * inverse_volume / number,
            frames=number,
            blocks=blocks[:, k] * scale,
            dimensions=first[0].dimensions,
            notes=(*_on_the_normalisation(first[0]), *settling),
        )
    return found


def _on_the_start(r: Floats, blocks: Floats, frames: int) -> tuple[str, ...]:
    """`blocks` is shaped (blocks, pairs, bins)."""
    early = max(unsettled_curves(r, blocks[:, pair]) for pair in range(blocks.shape[1]))
    count = early * (frames // max(len(blocks), 1))
    text = (
        f"the first {count:,} of these {frames:,} frames have another g(r) than the rest, as if they were not yet at "
        "equilibrium. To leave them out, raise the start"
    )
    return (text,) if early else ()


def _on_the_normalisation(frame: Frame) -> tuple[str, ...]:
    if not (region := frame.region):
        return ()
    empty = ", so any empty space in it raises g" * bool(region.walled)
    return (
        f"the box {region}: g is normalised by an ideal gas that fills it in {region.dimensions} dimensions{empty}",
    )


def _tail_offset(waves: Floats, box: Box, counts: tuple[int, ...]) -> float:
    """Two selections may overlap, which makes their S singular; one has no known part."""
    q, size, shares = long_wavenumbers(box), len(counts), np.diag(1 / np.sqrt(counts))
    known = np.zeros((len(q) + 1, 1, 1)) if size == 1 else None
    return tail_offset(extrapolate_to_zero(q, waves[:, :size, :size], known), shares[0], shares[-1])


def partial_selections(types: Any, among: Ints) -> dict[str, tuple[Ints, Ints]]:
    """Every pair of types, and the total. Over N_a·N_b, the total is exactly Σ x_a·x_b·g_ab."""
    sets = sets_by_type(types, among)
    pairs = {f"{a}-{b}": (sets[a], sets[b]) for a, b in itertools.combinations_with_replacement(sets, 2)}
    return {**pairs, TOTAL: (among, among)}


def sets_by_type(types: Any, among: Ints) -> dict[str, Ints]:
    names = np.asarray(types).astype(str)[among]
    distinct = list(dict.fromkeys(names.tolist()))
    if len(distinct) > 30:
        raise InputError(
            f"There are {len(distinct)} types; partials are limited to 30. Select fewer, or group them by element."
        )
    return {name: among[names == name] for name in distinct}


def potential_of_mean_force(g: Floats) -> Floats:
    """w/kT = −ln g; NaN where g is not positive."""
    g = np.asarray(g, dtype=float)
    return -np.log(np.where(g > 0, g, np.nan))
