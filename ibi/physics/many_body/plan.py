"""Many-body terms in a fit: their targets, coordinates, interactions and observables."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.geometry import GEOMETRIES
from ibi.core.grid import Grid, edges_around
from ibi.inputs.sources import FreeParameter, PotentialSource
from ibi.physics.bonded import target as bonded_target
from ibi.physics.bonded.splines import BondSpline
from ibi.physics.bonded.target import BondedCurve
from ibi.physics.many_body.coordinates import ManyBodyCoordinate
from ibi.physics.many_body.distribution import NeighbourDistribution
from ibi.physics.many_body.prior import PRIOR_WITHOUT_ANGLES, ROOM_WITHOUT_ANGLES, with_room_for
from ibi.physics.many_body.splines import EmbeddingSpline, TripletSpline
from ibi.physics.many_body.terms import ANGLES, ManyBodyTerm
from ibi.physics.pairs.plan import PairPlan
from ibi.physics.pairs.target import PairCurve
from ibi.physics.tables.formula import FormulaInteraction, free_parameter
from ibi.physics.tables.plan import TablePlan
from ibi.physics.tables.prior import TableOutline
from ibi.physics.tables.spline import Spline, SplineInteraction
from ibi.physics.tables.stated import formula
from ibi.physics.tables.target import Target
from ibi.protocols.interaction import Interaction
from ibi.protocols.parameters import ParameterBlock
from ibi.structure.cleaning import CleanCurve
from ibi.system.coordinates import Coordinate, SampledRange

_NODES = 720  # intervals of a table
_ANGLE_INTERVALS = 15  # 12° each: half the width of water's narrowest peak
_TETRAHEDRAL, _ANGLE_SPREAD = math.acos(-1 / 3), 0.5
_COUNT_BIN, _MOST_COUNT_BINS = 0.05, 400
_COUNT_KNOT = 0.8  # in standard deviations of the count
_FEWEST_INTERVALS, _MOST_INTERVALS = 4, 24
_RANGE_OVER_MEAN_COUNT, _FEWEST_COUNTS = 2.0, 8.0  # where an embedding table ends: the later of the two
# Both in kT for a typical triplet. A start must be weak, since the first pair potential knows nothing of it.
_FIRST_STRENGTH, _USUAL_STRENGTH = 0.5, 4.0
_PEAK_SMOOTHING = 0.3  # in standard deviations, so that a narrow spike is not taken for the likeliest value
_LOWEST_WEIGHT = 1e-6  # of a leg to a typical neighbour
_COUNT_MISMATCH = 0.25  # between the mean of a target and the one that g(r) gives; any two sources agree to that


@dataclass(frozen=True, eq=False)
class ManyBodyInput:
    """What one state says of a term."""

    coordinate: ManyBodyCoordinate
    volume: float
    pairs: Mapping[str, PairCurve]
    curve: BondedCurve | None = None
    stated_error: float | None = 0.0  # of that curve; None to infer it
    has_totals: bool = False  # which a triplet can be fitted to, without a curve of its own


@dataclass(frozen=True, eq=False)
class ManyBodyPlan(TablePlan):
    """Of one term, over all states."""

    shape: ManyBodyTerm
    legs: Sequence[PairPlan]
    states: Mapping[str, ManyBodyInput]  # those whose box has it
    scale: float  # the energy that its prior is measured in: kT, or for a glass that of its melt

    def __post_init__(self) -> None:
        with self.blame():
            self._check()

    @property
    def _is_triplet(self) -> bool:
        return self.term.kind == "triplet"

    @cached_property
    def _curves(self) -> dict[str, BondedCurve]:
        return {name: state.curve for name, state in self.states.items() if state.curve}

    @property
    def _coordinate(self) -> ManyBodyCoordinate:
        return next(iter(self.states.values())).coordinate

    def _shell(self, leg: PairPlan, curve: CleanCurve | None = None) -> tuple[Floats, Floats]:
        """r within the cutoff, and the neighbours there at a density of 1."""
        grid, curve = Grid(self.shape.cutoff / 400, 400), curve or leg.shapes[0]
        return grid.centres, grid.shell_volumes * np.maximum(np.interp(grid.centres, curve.r, curve.g), 0)

    def _neighbours(self, state: ManyBodyInput) -> float:
        """The mean number within the cutoff of a triplet; or the mean smooth count."""
        measured = state.pairs.get(self.legs[-1].name)
        r, counts = self._shell(self.legs[-1], measured.clean if measured else None)
        if not self._is_triplet:
            counts = counts * state.coordinate.weights(r)
        return float(counts.sum() * len(state.coordinate.members[-1]) / state.volume)

    @cached_property
    def weight(self) -> float:
        """Of a typical group in the energy: for each leg, its weight averaged over the neighbours by that weight."""
        coordinate, product = self._coordinate, 1.0
        for r, counts in map(self._shell, self.legs if self._is_triplet else ()):
            product *= counts @ coordinate.weights(r) ** 2 / max(counts @ coordinate.weights(r), 1e-300)
        return float(product)

    def _check(self) -> None:
        term = self.shape
        has_totals = self._is_triplet and any(state.has_totals for state in self.states.values())
        if not self.states or not (self.term.fixed or self._curves or has_totals):
            raise InputError("occurs in no state that has its target. Remove it, or correct the counts.")
        if (
            self.weight < _LOWEST_WEIGHT**2
            or min(self._shell(leg)[1].sum() for leg in self.legs) < 1e-3 * term.cutoff**3
        ):
            raise InputError(
                f"within {term.cutoff:g} nm a bead has no neighbours that count. Lengthen the range"
                f"{', shorten the decay' * self._is_triplet}, or check the units."
            )
        for key, state in self.states.items():
            expected, curve = self._neighbours(state), self._curves.get(key)
            if self._is_triplet and expected > limits.TRIPLET_NEIGHBOURS:
                raise InputError(
                    f"has {expected:.0f} neighbours within its cutoff; the limit is {limits.TRIPLET_NEIGHBOURS}. "
                    "Shorten it to about the first shell."
                )
            if curve and np.ptp(curve.support) < _FEWEST_INTERVALS * self.grid.step:
                raise InputError(f"its target {curve.source} is too narrow to be one. Check its columns and unit.")
            follows_from_g = not self._is_triplet and self.legs[0].name in state.pairs
            if curve and follows_from_g and abs(curve.typical - expected) > _COUNT_MISMATCH * max(expected, 1):
                raise InputError(
                    f"its target has a mean of {curve.typical:.3g} neighbours, and g(r) gives {expected:.3g}. "
                    "Check inner, outer, the order of the two types, and the density."
                )

    @cached_property
    def grid(self) -> Grid:
        if self._is_triplet:
            return ANGLES
        means = [self._neighbours(state) for state in self.states.values()]
        highest = max(_FEWEST_COUNTS, *(_RANGE_OVER_MEAN_COUNT * count for count in (*means, self._support[1])))
        size = min(math.ceil(highest / _COUNT_BIN), _MOST_COUNT_BINS)
        return Grid(math.ceil(highest) / size, size)

    @property
    def nodes(self) -> Floats:
        return np.linspace(0, self.grid.stop, _NODES + 1)

    @property
    def _support(self) -> tuple[float, float]:
        ends = [curve.support for curve in self._curves.values()] or [(0.0, 0.0)]
        return max(min(low for low, _ in ends), 0.0), max(high for _, high in ends)

    def _observed_grid(self, state: str) -> Grid:
        """A count may pile up at whole numbers, so it is compared on the target's own bins."""
        if self._is_triplet:
            return ANGLES
        x = self._curves[state].x
        step = float(x[-1] - x[0]) / (len(x) - 1)
        step *= math.ceil(self.grid.stop / step / _MOST_COUNT_BINS)
        start = float(edges_around(x + 1)[0] - 1)
        start -= step * math.ceil(start / step - 1e-6)
        return Grid(step, math.ceil((self.grid.stop - start) / step), start)

    def _target(self, state: str) -> Target:
        return self._curves[state].target(self._observed_grid(state))

    def coordinates(self, state: str) -> list[Coordinate]:
        if state not in self.states:
            return []
        coordinate = replace(self.states[state].coordinate, grid=self.grid)
        observed = [coordinate.observed(self._observed_grid(state), self.shape.radius)] if state in self._curves else []
        return [coordinate, coordinate.for_virial(), *observed]

    @cached_property
    def _pooled(self) -> tuple[Floats, Floats]:
        """All states' targets as one: x and the shares there."""
        x = self.grid.centres
        if not self._curves:  # about a tetrahedron's angle, as in most networks
            expected = np.sin(x) * np.exp(-(((x - _TETRAHEDRAL) / _ANGLE_SPREAD) ** 2) / 2)
            return x, expected / expected.sum()
        shares = sum(np.interp(x, curve.x, curve.p / curve.p.sum(), right=0) for curve in self._curves.values())
        shares = np.where(x > self._support[0] - self.grid.step, shares, 0.0)
        return x, shares / shares.sum()

    @property
    def _spread(self) -> float:
        return float(np.sqrt(np.cov(self._pooled[0], aweights=self._pooled[1], ddof=0)))

    @property
    def sampled(self) -> SampledRange:
        sampled_range = bonded_target.sampled_range(bonded_target.target_of(self._pooled[1], self.grid), self.grid)
        return replace(sampled_range, level=None, weight=self.weight * self.kt / self.scale)

    @cached_property
    def knots(self) -> Floats:
        if self._is_triplet:
            return np.linspace(0, np.pi, _ANGLE_INTERVALS + 1)
        (low, high), widths = self._support, [curve.spread for curve in self._curves.values()]
        low = 0.0 if low < _COUNT_KNOT * min(widths) / 2 else low
        intervals = np.clip(round((high - low) / (_COUNT_KNOT * min(widths))), _FEWEST_INTERVALS, _MOST_INTERVALS)
        return np.linspace(low, high, intervals + 1)

    def spline(self, knots: Floats) -> Spline:
        if self._is_triplet:
            return TripletSpline(knots, self.nodes, 0.0)
        pair = self.legs[0]
        is_level = not (pair.term.fixed or pair.term.fit) and pair.cutoff >= self.shape.cutoff
        return EmbeddingSpline.of(knots, self.nodes, self.kt / self._spread**2, *self._pooled, is_level)

    @cached_property
    def interaction(self) -> Interaction:
        if self.term.fixed:
            return self.held(self.nodes)
        if self.term.fit:
            with self.blame("fit"):
                return self._formula(self.term.fit)
        spline = self.spline(self.knots)
        start, x = np.zeros(spline.size), self.grid.centres
        if isinstance(self.term.start, PotentialSource):
            inside = x[(x >= self.knots[0]) & (x <= self.knots[-1])]
            start = spline.projection(inside) @ self.stated("start", self.nodes).energy(inside)
        return SplineInteraction(self.name, (self.block(spline, start),), self.sampled, spline)

    def block(self, spline: Spline, start: Floats) -> ParameterBlock:
        x, shares = self._pooled
        pair = np.array([shares, GEOMETRIES[self.term.kind].jacobian(x)])
        seen, by_chance = gaussian_filter1d(pair, _PEAK_SMOOTHING * self._spread / self.grid.step)
        likeliest = x[np.argmax(seen / by_chance)]
        likeliest = float(np.clip(likeliest, spline.knots[0], spline.knots[-1]))
        prior = self.term.prior if self._curves or "prior" in self.term.model_fields_set else PRIOR_WITHOUT_ANGLES
        return prior.block(TableOutline(self.name, spline, start, 0 * start, self.scale / self.weight, likeliest))

    def beside(self, other: Interaction) -> Interaction:
        """A pair table of one of its legs gets the freedom to undo this term's mean."""
        if not isinstance(other, SplineInteraction) or other.name not in [leg.name for leg in self.legs]:
            return other
        coordinate, typical = self._coordinate, np.sqrt(self.weight)
        room = self.scale * (1.0 if self._curves or self.term.fixed else ROOM_WITHOUT_ANGLES)
        block = with_room_for(other.blocks[0], other.spline, lambda r: coordinate.weights(r) / typical, room)
        return replace(other, blocks=(block, *other.blocks[1:]))

    def _formula(self, source: PotentialSource) -> FormulaInteraction:
        """The parameters that a built-in form is not given are free: a weak well about the target's mean."""
        kt, (x, shares), name = self.scale, self._pooled, self.name
        strength = kt / (self.weight if self._is_triplet else self._spread**2)
        usual = {  # start, bounds and scale
            "lambda": (_FIRST_STRENGTH * strength, (0.0, np.inf), _USUAL_STRENGTH * strength),
            "theta0": (float(np.arccos(shares @ np.cos(x))), (0.0, np.radians(179.0)), 1.0),
            "k": (0.1 * strength, (-np.inf, np.inf), strength),
            "rho0": (float(shares @ x), (-np.inf, np.inf), float(shares @ x) + self._spread),
        }
        reduced = self.problem.is_reduced
        expression, values, free = formula(source, self.term.kind, reduced, usual if source.form else ())
        blocks = []
        for label in (
            symbol
            for symbol in sorted(expression.names())
            if symbol in free or (symbol in usual and symbol not in values)
        ):
            start, bounds, scale = usual[label] if source.form else (0.0, free[label], None)
            if isinstance(given := source.parameters.get(label), FreeParameter):
                bounds = free[label][0] if given.min else bounds[0], free[label][1] if given.max else bounds[1]
            blocks.append(free_parameter(f"{name}.{label}", label, values.setdefault(label, start), bounds, scale))
        if not blocks:
            raise InputError("has no free parameter. Free one with {start: ...}, or move the formula under fixed.")
        interaction = FormulaInteraction(
            name, tuple(blocks), self.sampled, expression, values, self.nodes, kt, self.term.kind, source.form
        )
        interaction.at(np.concatenate([block.start for block in blocks]))
        return interaction

    def observables(self, state: str) -> list[NeighbourDistribution]:
        if state not in self._curves:
            return []
        target, x, tests = self._target(state), self._observed_grid(state).centres, None
        if isinstance(interaction := self.interaction, FormulaInteraction):
            tests = interaction.gradient(np.concatenate([block.start for block in interaction.blocks]), x)
        elif interaction.blocks:
            tests = BondSpline(self.knots, self.nodes, 0.0).test_functions(x)
        if tests is not None:
            tests = tests - np.average(tests, axis=0, weights=target.values)
            sizes = np.sqrt(np.average(tests**2, axis=0, weights=target.values))
            tests = (tests / sizes if self.term.fit else tests)[:, sizes > 1e-4 * sizes.max() * (not self.term.fit)]
        stated = self.states[state].stated_error
        if stated is None and self._curves[state].is_raw_histogram:
            stated, target = (
                0.0,
                replace(target, notes=(*target.notes, "taken as a histogram with only counting noise")),
            )
        common = self.name, target, tests, self.term.kind, bool(self.term.fit)
        return [
            NeighbourDistribution(
                *common, weight=self.weight, systematic_error=stated, source=target.source, notes=target.notes
            )
        ]
