"""g(r) from a stream of frames."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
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

NORMALISATIONS = ("pairs", "density", "bulk")
TOTAL = "total"
NPT_MARGIN = 0.96  # of the first frame's limit, so that a default range still fits under a barostat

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
    neighbours, and `pairs` the number of ordered pairs left after self pairs and exclusions.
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

    def as_curve(self) -> Curve:
        """For `ibi.score` and `ibi.transform`."""
        box = None
        if self.normalisation != "bulk":
            box = ClosedBox(
                self.counts, "pairs" if self.normalisation == "pairs" else "density", self.pairs, self.alike
            )
        return Curve(self.r, self.g, self.error, density=self.density, total_density=self.total_density, box=box)


def default_grid(frame: Frame, particles: int, r_max: float | None, dr: float | None, margin: float = 1.0) -> Grid:
    """By default: ten mean spacings or `margin` times the box's limit, in bins of a fiftieth of a spacing."""
    spacing = (frame.box.volume / particles) ** (1 / 3)
    if r_max is not None:
        frame.box.require_radius(r_max)
    r_max = min(margin * frame.box.max_radius, _SPACINGS_IN_RANGE * spacing) if r_max is None else r_max
    return Grid.up_to(r_max, round_down(min(spacing, r_max) / _BINS_IN_A_SPACING) if dr is None else dr)


@dataclass(frozen=True, eq=False)
class _FrameCounter:
    counter: PairCounter
    wave_sets: list[tuple[Ints, Ints]]
    threads: int

    def __call__(self, frame: Frame) -> tuple[Floats, float, Floats]:
        waves = np.array(
            [long_wave_structure([frame.positions[each] for each in sets], frame.box) for sets in self.wave_sets]
        )
        return self.counter.count(frame.positions, frame.box, self.threads), frame.box.volume, waves


def measure_rdfs(
    frames: Iterator[Frame],
    selections: Selections,
    exclusions: Exclusions,
    grid: Grid,
    normalisation: str = "pairs",
    threads: int = 1,
    spread: FrameMap | None = None,
) -> dict[str, RDF]:
    """g = ⟨V·counts⟩/(pairs·shell volume), each frame with its own volume.

    `spread` maps a function over the frames, in order, in place of local threads.
    """
    if normalisation not in NORMALISATIONS:
        raise InputError(f"There is no normalisation '{normalisation}'. {suggestion(normalisation, NORMALISATIONS)}")
    counter = PairCounter(list(selections.values()), exclusions, grid)
    if not counter.pairs.any():
        raise InputError("The selections leave no pairs to count. Select more particles, or exclude fewer pairs.")
    first = list(itertools.islice(frames, 2))
    shared = spread is None and (len(first) == 1 or counter.particles > _LARGE_FRAME)
    count = _FrameCounter(counter, list(selections.values()) * (normalisation == "bulk"), threads if shared else 1)
    stream = itertools.chain(first, frames)
    weighted, totals, waves, inverse_volume = RunningBlocks(), np.zeros(1), np.zeros(1), 0.0
    for counts, volume, modes in (
        spread(count, stream) if spread else map_in_threads(count, stream, 1 if shared else threads)
    ):
        weighted.add(counts * volume)
        totals, waves, inverse_volume = totals + counts, waves + modes, inverse_volume + 1 / volume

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
    found = {}
    for k, (name, (a, b)) in enumerate(selections.items()):
        alike = a is b or np.array_equal(a, b)
        pairs = float(counter.pairs[k] if normalisation == "pairs" else len(a) * len(b))
        if normalisation == "bulk":
            pairs *= 1 - _tail_offset(waves[k] / number, first[0].box, (len(a),) if alike else (len(a), len(b)))
        scale = 1 / ((pairs or np.nan) * grid.shell_volumes)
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
        )
    return found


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
