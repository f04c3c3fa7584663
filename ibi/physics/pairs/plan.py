"""From a stated pair and its targets to its knots, its interaction and its observables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.core.statistics import rms
from ibi.inputs.sources import PotentialSource
from ibi.physics.pairs.distribution import RMSE_G, PairDistribution
from ibi.physics.pairs.prior import CorrectionPrior
from ibi.physics.pairs.spline import pair_spline
from ibi.physics.pairs.target import sampled_range, wall_width
from ibi.physics.tables.formula import FormulaInteraction, free_parameter
from ibi.physics.tables.plan import TablePlan
from ibi.physics.tables.prior import TableOutline
from ibi.physics.tables.scoring import WINDOW_STARTS_AT
from ibi.physics.tables.spline import Spline, SplineInteraction, table_nodes
from ibi.physics.tables.stated import formula
from ibi.physics.tables.target import PairTarget, Target
from ibi.protocols.interaction import Interaction
from ibi.protocols.observable import Observable
from ibi.protocols.table import LARGEST_EXPONENT
from ibi.structure.cleaning import CleanCurve, clean
from ibi.structure.finite_size import long_wavenumbers
from ibi.structure.resample import bin_average
from ibi.structure.transform import to_reciprocal
from ibi.system.coordinates import SampledRange
from ibi.system.particles import Model

WALL_ERROR = 0.08  # of its distance, in a rough estimate
_BINS_PER_KNOT = 1.5  # knots lie half a wall's width apart, and no closer than this many bins, which must fix them
_KNOTS_IN_A_SHELL = 36  # over a many-body cutoff; with 14, the pair of mW water is missed by 0.1 kT
# A noisier target gets wider knots: a cubic's bias goes as h⁴ and its noise as h^(−1/2).
_QUIET, _COARSENING_POWER, _MOST_COARSENING = 0.01, 2 / 9, 2.0
# Knots are brought closer, by this factor at a time, while they alone would use up most of the tolerance on g.
_REFINEMENT, _MOST_MISFIT, _OVER_NOISE = 0.8, 0.7 * RMSE_G, 1.5
_OUTER_SPACING = 0.12  # in distances of the first peak: eight to a shell
_PEAK_OVER_CONTACT = 1.1  # a pair of atoms may have its highest peak shells away from where they touch


def held_shape(plan: TablePlan, cutoff: float) -> CleanCurve:
    """The Boltzmann factor of a fixed potential, which sets its length scales as a target would."""
    r = Grid(cutoff / 1000, 1200).centres
    table = plan.stated("fixed", np.linspace(0, cutoff, 1001))
    return clean(r, np.exp(np.minimum(-table.energy(r) / plan.kt, LARGEST_EXPONENT)), core=0)


@dataclass(frozen=True, eq=False)
class PairPlan(TablePlan):
    """Of one pair, over all states."""

    cutoff: float
    shapes: list[CleanCurve]  # that set its length scales
    noise: float  # of its quietest target
    step: float  # of the bins, which all pairs share
    is_correction: bool  # to a force field, which has its own walls
    fine_within: float  # where it undoes part of a many-body term, and has that term's detail though g has not

    @cached_property
    def width(self) -> float:
        return min(wall_width(shape, self.cutoff) for shape in self.shapes)

    @property
    def grid(self) -> Grid:
        """The bins that its potential spans."""
        return Grid.up_to(self.cutoff + self.step, self.step)

    @property
    def nodes(self) -> Floats:
        return table_nodes(self.grid, self.cutoff)

    @cached_property
    def knot_spacing(self) -> float:
        if stated := self.stated_spacing(self.step, must_fit=not self.is_correction):
            return stated
        coarsening = float(np.clip((self.noise / _QUIET) ** _COARSENING_POWER, 1, _MOST_COARSENING))
        spacing = coarsening * self.width / 2
        if self.fine_within:
            spacing = min(spacing, coarsening * self.fine_within / _KNOTS_IN_A_SHELL)
        finest = _BINS_PER_KNOT * self.step
        while spacing > finest and not self._follows_targets(spacing):
            spacing *= _REFINEMENT
        return max(spacing, finest)

    def _follows_targets(self, spacing: float) -> bool:
        """Whether such knots can give the targets' own logarithm. A rigid molecule has finer features than its wall."""
        grid = self.grid
        targets = [np.maximum(bin_average(shape.r, shape.g, grid.edges), 0) for shape in self.shapes]
        basis = self._spline(targets, spacing).basis(grid.centres)
        for g in targets:
            kept = (np.cumsum(g > WINDOW_STARTS_AT) > 0) & (grid.centres < self.cutoff)
            design = np.column_stack([basis, np.ones(grid.size)])[kept] * g[kept, None]
            wanted = special.xlogy(g, g)[kept]
            miss = rms(design @ np.linalg.lstsq(design, wanted, rcond=None)[0] - wanted)
            if miss > np.hypot(_MOST_MISFIT, _OVER_NOISE * self.noise):
                return False
        return True

    def _spline(self, targets: Sequence[Floats], spacing: float) -> Spline:
        values = [np.resize(g, self.grid.size) for g in targets]
        walled = not self.is_correction
        return pair_spline(self.grid, values, self.cutoff, self.width, spacing, self.kt, walled, self.fine_within)

    def spline(self, targets: Sequence[Target]) -> Spline:
        """The wall of a rough estimate may lie nearer than it seems, so the knots reach there too."""
        curves = [target.values for target in targets]
        for target in targets:
            if isinstance(target, PairTarget) and target.is_rough:
                bins = np.arange(len(target.values))
                curves.append(np.interp((1 + WALL_ERROR) * bins, bins, target.values))
        return self._spline(curves, self.knot_spacing)

    def interaction(self, spline: Spline, guesses: Mapping[str, Floats], model: Model, target: Target) -> Interaction:
        """`guesses` are θ by method. `target` is that of the first state which has one, and `model` is that state's."""
        assert isinstance(target, PairTarget)
        best = "hnc" if "hnc" in guesses and self.problem.simulation.platform != "dilute" else "pmf"
        expected = guesses.get(best, np.zeros(spline.size))
        sampled = sampled_range(target, model.coordinate[self.name].grid)
        if self.term.fit:
            free = self._formula(self.term.fit, spline.nodes, sampled)
            if self.is_correction:
                return free
            return free.expecting(spline.table(expected), sampled.x, np.sqrt(target.values[target.window]))
        prior, landmark = self.term.prior, target.first_peak
        if self.is_correction:
            landmark = _PEAK_OVER_CONTACT * sampled.x[sampled.bulk][0]
            prior = prior if "prior" in self.term.model_fields_set else CorrectionPrior()
        start = self.start(spline, guesses, expected)
        outline = TableOutline(self.name, spline, start, expected, self.kt, landmark, WALL_ERROR * target.is_rough)
        return SplineInteraction(self.name, (prior.block(outline),), sampled, spline)

    def _formula(self, source: PotentialSource, nodes: Floats, sampled: SampledRange) -> FormulaInteraction:
        with self.blame("fit"):
            expression, values, free = formula(source, "pair", self.problem.is_reduced)
            blocks = tuple(free_parameter(f"{self.name}.{label}", label, values[label], free[label]) for label in free)
            interaction = FormulaInteraction(self.name, blocks, sampled, expression, values, nodes, self.kt)
            interaction.at(np.array([values[label] for label in free]))  # refuses one that collapses
            if not free:
                raise InputError("has no free parameter. Free one with {start: ...}, or move the formula under fixed.")
        return interaction

    def observable(self, model: Model, target: Target, spline: Spline | None, own: Interaction | None) -> Observable:
        """It is matched through the functions of its `spline`, and only shown without one."""
        assert isinstance(target, PairTarget)
        shown = PairDistribution(
            self.name, target, None, stated_density=model.density, source=target.source, notes=target.notes
        )
        if spline is None:
            return shown
        r = model.coordinate[self.name].grid.centres
        outer = _beyond_cutoff(r, target, spline, not model.is_pairwise)
        tests = np.hstack([spline.test_functions(r) * target.known[:, None], outer])
        is_formula = not isinstance(own, SplineInteraction)
        return replace(shown, test_functions=tests, beyond_cutoff=outer.shape[1], is_formula=is_formula)


def _beyond_cutoff(r: Floats, target: PairTarget, spline: Spline, has_many_body: bool) -> Floats:
    """Test functions (bins, k) past the cutoff. A potential that ends there must explain them too, so they are the
    best evidence of a smooth error, a longer range or a many-body term. With the spline's own they add up to 1."""
    inner, end = spline.test_functions(r).sum(axis=1), r[target.known][-1]
    intervals = int((end - spline.knots[-1]) / max(_OUTER_SPACING * target.first_peak, 2 * (r[1] - r[0])))
    if (target.is_exact and not has_many_body) or intervals < 1:
        return np.zeros((len(r), 0))
    knots = np.linspace(spline.knots[-1], end, intervals + 1)
    hats = np.column_stack([np.interp(r, knots, row) for row in np.eye(len(knots))])
    return hats * ((1 - inner) * (r > spline.knots[-2]) * target.known)[:, None]


def expected_long_wave(model: Model, targets: Mapping[str, Target]) -> float:
    """The largest S that a same-type pair's target gives on the box's longest wave, or 1."""
    q, estimates = long_wavenumbers(model.box).min(keepdims=True), [1.0]
    for name, pair in model.pairs.items():
        if pair.same_type and (target := targets.get(name)):
            transform = to_reciprocal(pair.grid.centres[target.known], q, "lorch")[0]
            estimates.append(
                1 + transform @ (target.values[target.known] - 1) * len(pair.members[0]) / model.box.volume
            )
    return float(max(estimates))
