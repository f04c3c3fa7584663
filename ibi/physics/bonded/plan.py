"""From a stated bond, angle or dihedral and its targets to its knots, its interaction and its observables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.geometry import BONDED
from ibi.core.grid import Grid
from ibi.physics.bonded.distribution import BondedDistribution
from ibi.physics.bonded.forms import bonded_formula
from ibi.physics.bonded.splines import bonded_spline
from ibi.physics.bonded.target import BondedCurve, boltzmann_curve, sampled_range
from ibi.physics.tables.formula import FormulaInteraction
from ibi.physics.tables.plan import TablePlan
from ibi.physics.tables.prior import TableOutline
from ibi.physics.tables.spline import Spline, SplineInteraction, table_nodes
from ibi.physics.tables.stated import stated_energy
from ibi.physics.tables.target import Target
from ibi.protocols.interaction import Interaction
from ibi.protocols.observable import Observable
from ibi.system.particles import Model

_BINS_PER_KNOT = 2.0  # knots lie half a distribution's width apart, and no closer than this many bins


@dataclass(frozen=True, eq=False)
class BondedPlan(TablePlan):
    """Of one term, over all states."""

    curves: list[BondedCurve]  # that set its length scales: its targets, or a fixed potential's Boltzmann factor

    @classmethod
    def of(cls, plan: TablePlan, targets: Sequence[BondedCurve], half_box: float) -> "BondedPlan":
        term, curves = plan.term, list(targets)
        if term.fixed:
            with plan.blame("fixed"):
                energy, _ = stated_energy(term.fixed, term.kind, plan.problem.is_reduced, plan.kt)
                curves.append(boltzmann_curve(energy, term.kind, plan.kt, half_box))
        if not curves:
            raise plan.absent()
        longest = max(curve.support[1] for curve in curves)
        if BONDED[term.kind].is_length and longest > half_box:
            with plan.blame():
                raise InputError(
                    f"reaches {longest:.3g} nm, past half the box ({half_box:.3g} nm). Check the target's unit."
                )
        return cls(plan.problem, term, plan.kt, curves)

    @cached_property
    def grid(self) -> Grid:
        grids = [curve.grid() for curve in self.curves]
        span = max(grid.stop for grid in grids) - grids[0].start
        size = min(round(span / min(grid.step for grid in grids)), limits.WORKING_BINS)
        return Grid(span / size, size, grids[0].start)

    @property
    def nodes(self) -> Floats:
        return table_nodes(self.grid)

    def spline(self, targets: Sequence[Target]) -> Spline:
        width = min(curve.width for curve in self.curves)
        spacing = self.stated_spacing(self.grid.step, must_fit=True)
        if not spacing or not BONDED[self.term.kind].is_length:
            spacing = max(width / 2, _BINS_PER_KNOT * self.grid.step)
        lows, highs = zip(*(curve.support for curve in self.curves), strict=True)
        return bonded_spline(self.term.kind, self.grid, (min(lows), max(highs)), width, spacing, self.kt)

    def interaction(self, spline: Spline, guesses: Mapping[str, Floats], model: Model, target: Target) -> Interaction:
        """`guesses` are θ by method. `target` is that of the first state which has one, and `model` is that state's."""
        coordinate = model.bonded[self.name]
        sampled = sampled_range(target, coordinate.grid)
        if self.term.fit:
            with self.blame("fit"):
                reduced = self.problem.is_reduced
                return bonded_formula(self.term.fit, coordinate, target.values, spline.nodes, sampled, self.kt, reduced)
        start = self.start(spline, guesses, guesses["pmf"])
        block = self.term.prior.block(TableOutline(self.name, spline, start, guesses["pmf"], self.kt))
        return SplineInteraction(self.name, (block,), sampled, spline)

    def observable(self, model: Model, target: Target, spline: Spline | None, own: Interaction | None) -> Observable:
        """It is matched through its `spline`, or its `own` formula, and only shown without either."""
        x, tests = model.coordinate[self.name].grid.centres, None
        if isinstance(own, FormulaInteraction):
            tests = _own_moments(own, x, target)
        elif spline:
            tests = spline.test_functions(x) * target.known[:, None]
        is_formula = isinstance(own, FormulaInteraction)
        return BondedDistribution(
            self.name, target, tests, self.term.kind, is_formula, source=target.source, notes=target.notes
        )


def _own_moments(formula: FormulaInteraction, x: Floats, target: Target) -> Floats:
    """Test functions (bins, k) ∂u/∂θ, standardised over the target: a harmonic term matches mean and variance."""
    slopes = formula.gradient(np.concatenate([block.prior_mean for block in formula.blocks]), x)
    slopes -= np.average(slopes, axis=0, weights=target.values)
    return slopes / np.sqrt(np.average(slopes**2, axis=0, weights=target.values) + 1e-300)
