"""The one pass over each state's frames with forces: the normal equations, and the structure beside them."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.curve import ClosedBox, Curve
from ibi.core.errors import InputError
from ibi.core.frames import Frame
from ibi.core.grid import Grid
from ibi.inversion.force_sums import FEWEST_BLOCKS, ForceBasis, ForceSums
from ibi.model.coordinates import SUB_BINS, BondedCoordinate, Coordinate, PairDistance
from ibi.model.geometry import BONDED, GEOMETRIES, Kind
from ibi.model.many_body import observed_name
from ibi.model.particles import BeadModel
from ibi.observables.bonded_target import BondedCurve, bonded_curve
from ibi.observables.pair_target import PairCurve, cleaned_curve
from ibi.planning.entries import all_entries, many_body_of, pair_types, state_key, state_points, terms
from ibi.planning.force_frames import ForceFrames
from ibi.planning.resolution import RANGE_IN_CUTOFFS
from ibi.planning.state_inputs import Measured
from ibi.recipe.fields import Amount
from ibi.recipe.loading import Loaded
from ibi.simulation.observer import Observer
from ibi.structure.rdf import NPT_MARGIN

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


@dataclass(frozen=True, eq=False)
class ForcePass:
    basis: ForceBasis
    states: Mapping[str, StateFrames]

    @classmethod
    def of(cls, loaded: Loaded, cutoffs: Mapping[str, float]) -> "ForcePass":
        points = {name: point for name, point in state_points(loaded.recipe).items() if point.forces}
        readers = {
            name: _Reader(loaded, name, ForceFrames.of(loaded, name, point), cutoffs) for name, point in points.items()
        }
        basis = _basis(loaded, cutoffs, [reader.opening_ranges() for reader in readers.values()])
        return cls(basis, {name: reader.read(basis) for name, reader in readers.items()})

    def filled_in(self, loaded: Loaded) -> Loaded:
        """The recipe with any density and fractions that it leaves to the trajectory."""
        recipe, points = loaded.recipe, state_points(loaded.recipe)
        for state, found in self.states.items() if recipe.pairs else ():
            point, changes = points[state], {}
            if point.structure:
                continue
            if not point.density:
                changes["density"] = Amount(float(f"{len(found.model.masses) / found.model.box.volume:.7g}"))
            entries = {name: recipe.molecules.get(name) or recipe.beads[name] for name in found.counts}
            unstated = len(entries) > 1 and not (
                point.counts or any(each.count or each.fraction for each in entries.values())
            )
            if state:
                own = recipe.states[state].model_copy(update=changes | ({"counts": found.counts} if unstated else {}))
                recipe = recipe.model_copy(update={"states": recipe.states | {state: own}})
                continue
            recipe, total = recipe.model_copy(update=changes), sum(found.counts.values())
            for name, entry in entries.items() if unstated else ():
                # Rounding would leave a box of ions charged.
                share = (
                    {"count": found.counts[name]}
                    if found.model.has_coulomb
                    else {"fraction": found.counts[name] / total}
                )
                key = "molecules" if name in recipe.molecules else "beads"
                recipe = recipe.model_copy(update={key: getattr(recipe, key) | {name: entry.model_copy(update=share)}})
        return replace(loaded, recipe=recipe)

    def measured(self, loaded: Loaded, state: str, cutoffs: Mapping[str, float]) -> Measured:
        """The frames' own distribution of each term that has no target in this state."""
        if state not in self.states:
            return {}
        found, given, kinds = self.states[state], state_points(loaded.recipe)[state].targets, _kinds(loaded)
        curves = {}
        for name, key, entry in all_entries(loaded.recipe):
            if name in found.model.coordinate and name not in given and not (entry.fixed and name not in cutoffs):
                try:
                    curves[name] = _curve(found, name, kinds[name], cutoffs.get(name, 0.0))
                except InputError as error:
                    if not entry.fixed:
                        raise loaded.error(key, f"the frames are too few to measure it on. {error}") from None
        return curves


def _kinds(loaded: Loaded) -> dict[str, Kind]:
    plain = {name: kind for name, (kind, _) in terms(loaded.recipe).items()}
    return plain | {name: term.kind for name, term in many_body_of(loaded).items()}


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
    def __init__(self, loaded: Loaded, state: str, source: ForceFrames, cutoffs: Mapping[str, float]) -> None:
        self._loaded, self._source, self._key = loaded, source, state_key(loaded.recipe, state, "forces")
        self._frames: Iterator[Frame] = iter(source)
        self._point, terms_beyond = state_points(loaded.recipe)[state], many_body_of(loaded).values()
        self._reach = max([*cutoffs.values(), *(each.reach for each in terms_beyond)], default=0.0)
        with loaded.at(*self._key):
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
        self._model = composition.model(loaded.recipe, self._point.temperature or 0.0, coordinates)
        self._observer = Observer(self._model)

    def _coordinates(self, cutoff: float) -> Iterator[Coordinate]:
        from ibi.kernels.bonded import bonded_coordinates

        loaded, layout, first = self._loaded, self._source.composition, self._opening[0]
        names, types = np.array(layout.bead_names), pair_types(loaded)
        wanted = RANGE_IN_CUTOFFS if set(types) - set(self._point.targets) else 1.0
        reach = max(min(wanted * cutoff, NPT_MARGIN * first.box.max_radius), cutoff)
        for name, (kind, _) in terms(loaded.recipe).items():
            if kind not in BONDED:
                if min(map(len, members := tuple(np.flatnonzero(names == each) for each in types[name]))):
                    yield PairDistance(name, _grid(0.0, reach), members)
            elif len(rows := layout.members(kind, name)):
                span = BONDED[kind].span(_LONGEST_BOND * bonded_coordinates(first.positions, rows).max())
                yield BondedCoordinate(name, _grid(*span), tuple(rows.T), kind)
        for term in many_body_of(loaded).values():
            most = math.ceil(_MOST_NEIGHBOURS * max(len(names) / first.box.volume * term.cutoff**3, 1))
            grid = _grid(0.0, np.pi if term.kind == "triplet" else most)
            if own := term.coordinate(layout.bead_names, grid):
                yield from (own, own.observed(grid, term.radius))

    def _histograms(self, counts: Floats) -> dict[str, Floats]:
        return dict(zip(self._model.coordinate, counts.reshape(-1, _BINS), strict=True))

    def opening_ranges(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each coordinate, or all its range if it has none."""
        with self._loaded.at(*self._key):
            counts = np.sum([self._observer.histogram(each.positions, each.box) for each in self._opening], axis=0)
        ranges = {}
        for name, own in self._histograms(counts).items():
            edges, filled = self._model.coordinate[name].fine_grid.edges, np.flatnonzero(own if own.any() else own + 1)
            ranges[name] = float(edges[filled[0]]), float(edges[filled[-1] + 1])
        return ranges

    def read(self, basis: ForceBasis) -> StateFrames:
        model, trajectory = self._model, self._source.trajectory
        if len(model.masses) * basis.size > limits.FORCE_DESIGN or basis.size > limits.COEFFICIENTS:
            raise self._loaded.error(
                self._key,
                f"has {len(model.masses):,} beads and {basis.size:,} coefficients; the limits are "
                f"{limits.COEFFICIENTS:,} coefficients and {limits.FORCE_DESIGN:,} for the product. Raise "
                "knot_spacing, or use a smaller box.",
            )
        sums = ForceSums(basis, model, self._reach, math.ceil(FEWEST_BLOCKS / len(self._opening)))
        counts, inverse_volumes, frames, coulomb = np.zeros(_BINS * len(model.coordinates)), 0.0, 0, _Coulomb(model)
        with self._loaded.at(*self._key):
            for frame in itertools.chain(self._opening, self._frames):
                counts += self._observer.histogram(frame.positions, frame.box)
                sums.add(frame.positions, frame.box, coulomb.taken_off(frame))
                inverse_volumes, frames = inverse_volumes + 1 / frame.box.volume, frames + 1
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
        from ibi.simulation.ewald import EwaldForces

        self._ewald = EwaldForces.of_beads(model, {}, 0.0) if model.has_coulomb else None

    def taken_off(self, frame: Frame) -> Floats:
        own = np.zeros_like(frame.positions)
        if self._ewald:
            self._ewald.set_box(frame.box)
            self._ewald(frame.positions, own, False)
        return np.asarray(frame.forces) - own


def _grid(start: float, stop: float) -> Grid:
    return Grid((stop - start) * SUB_BINS / _BINS, _BINS // SUB_BINS, start)


def _basis(loaded: Loaded, cutoffs: Mapping[str, float], opening: list[dict[str, tuple[float, float]]]) -> ForceBasis:
    """Knots over what the opening frames reach, and well past it."""
    knots, kinds = {}, _kinds(loaded)
    for name, _, entry in all_entries(loaded.recipe):
        if not (ranges := [own[name] for own in opening if name in own]) or (
            entry.fixed and entry.fixed.form == "none"
        ):
            continue
        kind, low, high = kinds[name], min(low for low, _ in ranges), max(high for _, high in ranges)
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
