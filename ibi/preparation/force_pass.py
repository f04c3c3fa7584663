"""The one pass over each state's frames with forces: the normal equations, and the structure beside them."""

import hashlib
import itertools
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.curve import ClosedBox, Curve
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.core.geometry import BONDED, GEOMETRIES, Kind
from ibi.core.grid import Grid
from ibi.core.statistics import RunningBlocks
from ibi.inference.force_sums import FEWEST_BLOCKS, ForceBasis, ForceSums
from ibi.inputs.fields import Amount
from ibi.physics.bonded.target import BondedCurve, bonded_curve
from ibi.physics.forces.frames import ForceFrames
from ibi.physics.forces.kinds import Forces
from ibi.physics.many_body.coordinates import observed_name
from ibi.physics.pairs.target import PairCurve, cleaned_curve
from ibi.preparation.resolution import RANGE_IN_CUTOFFS
from ibi.preparation.state_inputs import MeasuredCurves
from ibi.preparation.terms import Terms, targets_of
from ibi.protocols.problem import Problem, State
from ibi.sampling.journal import SECONDS_BETWEEN_SAVES, current_journal
from ibi.sampling.observer import Observer
from ibi.structure.rdf import NPT_MARGIN
from ibi.system.beads import Beads
from ibi.system.coordinates import SUB_BINS, BondedCoordinate, Coordinate, PairDistance
from ibi.system.particles import BeadModel

_BINS = 1800  # of each coordinate while it is counted; it has many divisors
_LONGEST_BOND, _MOST_NEIGHBOURS = 3.0, 8.0  # times the first frame's longest, and the mean within reach
# Intervals between knots, over all that a term may reach. The smoothing takes off what is too many.
_INTERVALS: dict[Kind, int] = {"pair": 96, "bond": 48, "angle": 60, "dihedral": 48, "triplet": 30, "local_density": 48}
_FEWEST_INTERVALS = 4
_CLOSEST = 0.75  # of the opening frames' shortest distance: no later pair gets so near
_MARGIN = 0.6  # of the opening frames' range, on either side of it
_BINS_IN_A_SPREAD, _BINS_OF_G = 8, 150  # in a measured curve; the latter within the cutoff


@dataclass(frozen=True, eq=False)
class StateFrames:
    """What one state's frames gave."""

    model: BeadModel  # in the mean volume
    counts: Mapping[str, int]  # of each species
    frames: int
    histograms: Mapping[str, Floats]  # per frame, on each coordinate's sub-bins
    blocks: Floats
    components: int
    source: str
    notes: list[str]


@dataclass(eq=False)
class _SoFar:
    """Sums over the frames of one state that have been read."""

    products: RunningBlocks
    counts: Floats
    inverse_volumes: float = 0.0
    frames: int = 0


@dataclass(frozen=True, eq=False)
class _Saved:
    states: dict[str, _SoFar] = field(default_factory=dict)  # by fingerprint


@dataclass(frozen=True, eq=False)
class ForcePass:
    basis: ForceBasis
    states: Mapping[str, StateFrames]

    @classmethod
    def of(cls, terms: Terms, cutoffs: Mapping[str, float]) -> "ForcePass":
        current_journal().begin("matching the forces")
        readers = {}
        for state in terms.problem.states:
            if source := state.one_of(Forces):
                readers[state.name] = _Reader(terms, state, ForceFrames.of(source, terms.filling(state)), cutoffs)
        basis = _basis(terms, cutoffs, [reader.opening_ranges() for reader in readers.values()])
        saved = current_journal().last(_Saved) or _Saved()
        return cls(basis, {name: reader.read(basis, saved) for name, reader in readers.items()})

    def filled_in(self, terms: Terms) -> Problem:
        """The problem with any density and proportions that it leaves to the trajectory."""
        states = list(terms.problem.states)
        for index, state in enumerate(states):
            system = terms.filling(state).system
            if terms.pairs and state.name in self.states and not system.structure:
                states[index] = replace(state, system=_like_the_frames(system, self.states[state.name], state.name))
        return replace(terms.problem, states=states)

    def measured(self, terms: Terms, state: State, cutoffs: Mapping[str, float]) -> MeasuredCurves:
        """The frames' own distribution of each term that has no target in this state."""
        if state.name not in self.states:
            return {}
        frames, curves = self.states[state.name], {}
        for name, table in terms.tables.items():
            is_wanted = name not in targets_of(state) and (table.kind == "pair" or not table.fixed)
            if is_wanted and name in frames.model.coordinate:
                try:
                    curves[name] = _curve(frames, name, table.kind, cutoffs.get(name, 0.0))
                except InputError as error:
                    if not table.fixed:
                        raise terms.origin.error(
                            table.key(), f"the frames are too few to measure it on. {error}"
                        ) from None
        return curves


def _like_the_frames(system: Beads, frames: StateFrames, state: str) -> Beads:
    if not system.density:
        density = float(f"{len(frames.model.masses) / frames.model.box.volume:.7g}")
        system = system.model_copy(update={"density": Amount(density)})
    species = {name: system.molecules.get(name) or system.types[name] for name in frames.counts}
    if len(species) == 1 or system.counts or any(entry.count or entry.fraction for entry in species.values()):
        return system
    if state or frames.model.has_coulomb:  # rounding would leave a box of ions charged
        return system.model_copy(update={"counts": dict(frames.counts)})
    for name, entry in species.items():
        key = "molecules" if name in system.molecules else "types"
        shared = entry.model_copy(update={"fraction": frames.counts[name] / sum(frames.counts.values())})
        system = system.model_copy(update={key: getattr(system, key) | {name: shared}})
    return system


def _curve(found: StateFrames, name: str, kind: Kind, cutoff: float) -> PairCurve | BondedCurve:
    coordinate = found.model.coordinate.get(observed_name(name)) or found.model.coordinate[name]
    fine, counts = coordinate.fine_grid, found.histograms[coordinate.name]
    if not counts.any():
        raise InputError("It has no samples.")
    spread = np.sqrt(np.cov(fine.centres, aweights=counts, ddof=0))
    wanted = cutoff / _BINS_OF_G if kind == "pair" else spread / _BINS_IN_A_SPREAD
    merge = max(n for n in range(1, fine.size // 20) if fine.size % n == 0 and n * fine.step <= max(wanted, fine.step))
    grid, counts = Grid(fine.step * merge, fine.size // merge, fine.start), counts.reshape(-1, merge).sum(axis=1)
    if not isinstance(coordinate, PairDistance):
        return bonded_curve(kind, grid.centres, counts, found.source)
    g, sizes = counts / coordinate.unit_counts(found.model.box.volume, grid), tuple(map(len, coordinate.members))
    curve = Curve(grid.centres, g, source=found.source, box=ClosedBox((sizes[0], sizes[1]), "density"))
    return cleaned_curve(replace(curve, notes=(f"measured on its {found.frames:,} frames",)), 0.0, cutoff, None, None)


class _Reader:
    def __init__(self, terms: Terms, state: State, source: ForceFrames, cutoffs: Mapping[str, float]) -> None:
        self._terms, self._state, self._source = terms, state, source
        self._key = state.key("forces")
        self._frames: Iterator[Frame] = iter(source)
        self._reach = max([*cutoffs.values(), *(term.reach for term in terms.many_body.values())], default=0.0)
        with terms.origin.at(*self._key):
            self._opening = list(itertools.islice(self._frames, FEWEST_BLOCKS))
            if not self._opening:
                raise InputError(f"{source.trajectory.path} has no frame with forces. Save them, as with nstfout.")
            if self._reach > (half := self._opening[0].box.max_radius):
                raise InputError(
                    f"half of its box is {half:.4g} nm, less than the longest cutoff, {self._reach:g} nm. Shorten "
                    "that, or check units."
                )
        composition = replace(source.composition, box=self._opening[0].box)
        coordinates = tuple(self._coordinates(max(cutoffs.values(), default=0.0)))
        self._model = composition.model(
            terms.filling(state).system, state.temperature, coordinates, terms.problem.is_reduced
        )
        self._observer = Observer(self._model)

    def _coordinates(self, cutoff: float) -> Iterator[Coordinate]:
        from ibi.kernels.bonded import bonded_coordinates

        terms, layout, first = self._terms, self._source.composition, self._opening[0]
        names, types = np.array(layout.bead_names), terms.pair_types
        wanted = RANGE_IN_CUTOFFS if set(types) - set(targets_of(self._state)) else 1.0
        reach = max(min(wanted * cutoff, NPT_MARGIN * first.box.max_radius), cutoff)
        for name, table in terms.plain.items():
            kind = table.kind
            if kind not in BONDED:
                if min(map(len, members := tuple(np.flatnonzero(names == bead_type) for bead_type in types[name]))):
                    yield PairDistance(name, _grid(0.0, reach), members)
            elif len(rows := layout.members(kind, name)):
                span = BONDED[kind].span(_LONGEST_BOND * bonded_coordinates(first.positions, rows).max())
                yield BondedCoordinate(name, _grid(*span), tuple(rows.T), kind)
        for term in terms.many_body.values():
            most = math.ceil(_MOST_NEIGHBOURS * max(len(names) / first.box.volume * term.cutoff**3, 1))
            grid = _grid(0.0, np.pi if term.kind == "triplet" else most)
            if coordinate := term.coordinate(layout.bead_names, grid):
                yield from (coordinate, coordinate.observed(grid, term.radius))

    def _histograms(self, counts: Floats) -> dict[str, Floats]:
        return dict(zip(self._model.coordinate, counts.reshape(-1, _BINS), strict=True))

    def opening_ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each coordinate, or all its range if it has none."""
        with self._terms.origin.at(*self._key):
            counts = np.sum([self._observer.histogram(frame.positions, frame.box) for frame in self._opening], axis=0)
        ranges = {}
        for name, histogram in self._histograms(counts).items():
            edges, filled = (
                self._model.coordinate[name].fine_grid.edges,
                np.flatnonzero(histogram if histogram.any() else histogram + 1),
            )
            ranges[name] = float(edges[filled[0]]), float(edges[filled[-1] + 1])
        return ranges

    def _fingerprint(self, basis: ForceBasis) -> str:
        model, file = self._model, self._source.trajectory.path.stat()
        grids = [(name, coordinate.grid) for name, coordinate in model.coordinate.items()]
        digest = hashlib.sha256(repr((basis.knots, grids, self._terms.many_body, file.st_size, file.st_mtime)).encode())
        members = (members for coordinate in model.coordinates for members in coordinate.members)
        opening = (array for frame in self._opening for array in (frame.positions, np.asarray(frame.forces)))
        for array in (model.charges, model.exclusions.partners, *members, *opening):
            digest.update(array.tobytes())
        digest.update(repr(self._state.one_of(Forces)).encode())
        return digest.hexdigest()

    def read(self, basis: ForceBasis, saved: _Saved) -> StateFrames:
        model, trajectory = self._model, self._source.trajectory
        if len(model.masses) * basis.size > limits.FORCE_DESIGN or basis.size > limits.COEFFICIENTS:
            raise self._terms.origin.error(
                self._key,
                f"has {len(model.masses):,} beads and {basis.size:,} coefficients; the limits are "
                f"{limits.COEFFICIENTS:,} coefficients and {limits.FORCE_DESIGN:,} for the product. Raise "
                "knot_spacing, or use a smaller box.",
            )
        sums = ForceSums(basis, model, self._reach, math.ceil(FEWEST_BLOCKS / len(self._opening)))
        journal, key, coulomb = current_journal(), self._fingerprint(basis), _Coulomb(model)
        so_far = saved.states.setdefault(key, _SoFar(sums.running, np.zeros(_BINS * len(model.coordinates))))
        sums.running, last_save = so_far.products, time.monotonic()
        with self._terms.origin.at(*self._key):
            for frame in itertools.islice(itertools.chain(self._opening, self._frames), so_far.frames, None):
                so_far.counts += self._observer.histogram(frame.positions, frame.box)
                sums.add(frame.positions, frame.box, coulomb.taken_off(frame))
                so_far.inverse_volumes += 1 / frame.box.volume
                so_far.frames += 1
                if time.monotonic() - last_save > SECONDS_BETWEEN_SAVES:
                    journal.save(saved, f"{so_far.frames:,} frames read")
                    last_save = time.monotonic()
        counts, inverse_volumes, frames = so_far.counts, so_far.inverse_volumes, so_far.frames
        mean = replace(model, box=Box(model.box.vectors * (frames / inverse_volumes / model.box.volume) ** (1 / 3)))
        histograms = self._histograms(counts / frames)
        for name in model.pairs:  # they were scaled to the first frame's volume
            histograms[name] *= model.box.volume / mean.box.volume
        known = str(trajectory.path), trajectory.all_notes()
        return StateFrames(
            mean, self._source.composition.counts, frames, histograms, sums.blocks(), sums.components, *known
        )


class _Coulomb:
    """The beads' own charges are held fixed."""

    def __init__(self, model: BeadModel) -> None:
        from ibi.sampling.ewald import EwaldForces

        self._ewald = EwaldForces.of_beads(model, {}, 0.0) if model.has_coulomb else None

    def taken_off(self, frame: Frame) -> Floats:
        known_forces = np.zeros_like(frame.positions)
        if self._ewald:
            self._ewald.set_box(frame.box)
            self._ewald.add_forces(frame.positions, known_forces)
        return np.asarray(frame.forces) - known_forces


def _grid(start: float, stop: float) -> Grid:
    return Grid((stop - start) * SUB_BINS / _BINS, _BINS // SUB_BINS, start)


def _basis(terms: Terms, cutoffs: Mapping[str, float], opening: list[dict[str, tuple[float, float]]]) -> ForceBasis:
    """Knots over what the opening frames reach, and well past it."""
    knots = {}
    for name, entry in terms.tables.items():
        if not (ranges := [state_ranges[name] for state_ranges in opening if name in state_ranges]) or (
            entry.fixed and entry.fixed.form == "none"
        ):
            continue
        kind, low, high = entry.kind, min(low for low, _ in ranges), max(high for _, high in ranges)
        start, stop = GEOMETRIES[kind].span(np.inf)
        if kind == "pair":
            start, stop = _CLOSEST * min(low, cutoffs[name]), cutoffs[name]
        elif kind in ("bond", "local_density"):
            start, stop = max(low - _MARGIN * (high - low), 0.0), high + _MARGIN * (high - low)
        intervals = _INTERVALS[kind]
        if GEOMETRIES[kind].is_length and (spacing := getattr(entry, "knot_spacing", None)) and not entry.fit:
            intervals = max(math.ceil((stop - start) / spacing), _FEWEST_INTERVALS)
            start = stop - intervals * spacing if stop > intervals * spacing else 0.0
        knots[name] = Grid((stop - start) / intervals, intervals, start)
    return ForceBasis(knots)
