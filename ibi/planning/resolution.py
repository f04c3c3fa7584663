"""The bins and knots that resolve each term, from the length scales of its targets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.grid import Grid
from ibi.core.statistics import rms
from ibi.interactions.forms import tabulate
from ibi.interactions.spline import Spline
from ibi.interactions.table import LARGEST_EXPONENT, Table
from ibi.model.geometry import BONDED
from ibi.observables.bonded_target import BondedCurve, boltzmann_curve
from ibi.observables.pair_distribution import RMSE_G
from ibi.observables.pair_target import wall_width, working_step
from ibi.observables.scoring import WINDOW_STARTS_AT
from ibi.observables.target import PairTarget, Target
from ibi.planning.entries import many_body_of, pair_types, terms
from ibi.planning.scattering import USUAL_STEP
from ibi.planning.splines import bonded_spline, pair_spline, table_nodes
from ibi.planning.state_inputs import StateInput
from ibi.planning.stated_potentials import stated_energy
from ibi.recipe.loading import Loaded
from ibi.structure.cleaning import CleanCurve, clean
from ibi.structure.resample import bin_average

RANGE_IN_CUTOFFS = 1.4  # g beyond the cutoff tests the potential's range
_RANGE_FOR_A_TOTAL = 3.0  # it needs all that an ordinary box holds
WALL_ERROR = 0.08  # of its distance, in a rough estimate
_FEWEST_BINS = 10  # in a cutoff
# Knots lie half a wall's or a distribution's width apart, and no closer than this many bins, which must fix them.
_BINS_PER_PAIR_KNOT, _BINS_PER_BONDED_KNOT = 1.5, 2.0
_KNOTS_IN_A_SHELL = 36  # over a many-body cutoff; with 14, the pair of mW water is missed by 0.1 kT
# A noisier target gets wider knots: a cubic's bias goes as h⁴ and its noise as h^(−1/2).
_QUIET, _COARSENING_POWER, _MOST_COARSENING = 0.01, 2 / 9, 2.0
# Knots are brought closer, by this factor at a time, while they alone would use up most of the tolerance on g.
_REFINEMENT, _MOST_MISFIT, _OVER_NOISE = 0.8, 0.7 * RMSE_G, 1.5
_NO_TARGET = "occurs in no state that has its target. Remove it, or correct the counts."


@dataclass(frozen=True, eq=False)
class Resolution:
    loaded: Loaded
    kt: float
    cutoffs: Mapping[str, float]
    step: float  # of the bins of every pair
    wall_widths: Mapping[str, float]
    bonded: Mapping[str, list[BondedCurve]]
    pairs: Mapping[str, list[CleanCurve]]
    noises: Mapping[str, float]  # of each pair's quietest target

    @classmethod
    def of(cls, loaded: Loaded, states: Sequence[StateInput], cutoffs: Mapping[str, float], kt: float) -> "Resolution":
        shapes = {name: _pair_shapes(loaded, name, states, cutoffs[name], kt) for name in cutoffs}
        widths = {name: min(wall_width(shape, cutoffs[name]) for shape in shapes[name]) for name in shapes}
        steps = [working_step(shape, cutoffs[name]) for name in shapes for shape in shapes[name]]
        steps += [USUAL_STEP for state in states if state.experiment and loaded.recipe.model]
        bonded = {
            name: _bonded_shapes(loaded, name, states, kt) for name in terms(loaded.recipe) if name not in cutoffs
        }
        noises = {name: min((s.noises[name] for s in states if name in s.noises), default=0.0) for name in cutoffs}
        return cls(
            loaded, kt, cutoffs, loaded.recipe.simulation.dr or min(steps, default=0.0), widths, bonded, shapes, noises
        )

    def pair_grid(self, state: StateInput) -> Grid:
        loaded, step, longest = self.loaded, self.step, max(self.cutoffs.values())
        half, given = state.contents.range_of_g, loaded.recipe.simulation.r_max
        # A refinement's box is built after its recipe is written, so there the range is only a wish.
        if given and not loaded.recipe.model and not longest - step <= given <= half * (1 + 1e-9):
            raise loaded.error(
                ("simulation", "r_max"),
                f"must lie between the cutoff, {longest:g} nm, and half the box, {half:.4g} nm.",
            )
        if not _FEWEST_BINS <= min(self.cutoffs.values()) / step <= longest / step <= limits.WORKING_BINS:
            raise loaded.error(
                ("simulation", "dr"),
                f"bins of {step:.3g} nm must divide each cutoff into {_FEWEST_BINS} to {limits.WORKING_BINS:,} parts. "
                "Set dr accordingly.",
            )
        past_cutoff = math.ceil(longest / step - 1e-6) * step
        usual = (_RANGE_FOR_A_TOTAL if state.experiment else RANGE_IN_CUTOFFS) * longest
        usual = max(
            [usual, *(2 * each.cutoff for each in state.many_body.values())]
        )  # a bead's neighbours feel each other
        return Grid.up_to(min(max(given or usual, past_cutoff), half), step)

    def grid(self, name: str) -> Grid:
        """The bins that a term's potential spans."""
        if name in self.cutoffs:
            return Grid.up_to(self.cutoffs[name] + self.step, self.step)
        grids = [curve.grid() for curve in self.bonded[name]]
        span = max(grid.stop for grid in grids) - grids[0].start
        size = min(round(span / min(grid.step for grid in grids)), limits.WORKING_BINS)
        return Grid(span / size, size, grids[0].start)

    def knot_spacing(self, name: str) -> float:
        (kind, entry), step = terms(self.loaded.recipe)[name], self.grid(name).step
        recipe = self.loaded.recipe
        if (
            entry.knot_spacing
            and entry.knot_spacing < step
            and not (recipe.model or recipe.update.method == "force-matching")
        ):
            raise self.loaded.error(
                (f"{kind}s", name, "knot_spacing"),
                f"cannot be finer than the bins, {step:.3g} nm. Raise it, or lower simulation.dr.",
            )
        if entry.knot_spacing and (kind not in BONDED or BONDED[kind].is_length):
            return max(entry.knot_spacing, step)
        finest = (_BINS_PER_BONDED_KNOT if kind in BONDED else _BINS_PER_PAIR_KNOT) * step
        coarsening = np.clip((self.noises.get(name, 0.0) / _QUIET) ** _COARSENING_POWER, 1, _MOST_COARSENING)
        spacing = float(coarsening) * self._width(name) / 2
        spacing = min(spacing, float(coarsening) * self._many_body_reach(name) / _KNOTS_IN_A_SHELL or spacing)
        while name in self.cutoffs and spacing > finest and not self._follows_target(name, spacing):
            spacing *= _REFINEMENT
        return max(spacing, finest)

    def _follows_target(self, name: str, spacing: float) -> bool:
        """Whether such knots can give the targets' own logarithm. A rigid molecule has finer features than its wall."""
        grid = self.grid(name)
        targets = [np.maximum(bin_average(shape.r, shape.g, grid.edges), 0) for shape in self.pairs[name]]
        basis = self._pair_spline(name, targets, spacing).basis(grid.centres)
        for g in targets:
            kept = (np.cumsum(g > WINDOW_STARTS_AT) > 0) & (grid.centres < self.cutoffs[name])
            design = np.column_stack([basis, np.ones(grid.size)])[kept] * g[kept, None]
            wanted = special.xlogy(g, g)[kept]
            miss = rms(design @ np.linalg.lstsq(design, wanted, rcond=None)[0] - wanted)
            if miss > np.hypot(_MOST_MISFIT, _OVER_NOISE * self.noises[name]):
                return False
        return True

    def _pair_spline(self, name: str, targets: Sequence[Floats], spacing: float) -> Spline:
        grid, walled = self.grid(name), not self.loaded.recipe.model  # a force field has its own walls
        values = [np.resize(each, grid.size) for each in targets]
        return pair_spline(
            grid, values, self.cutoffs[name], self._width(name), spacing, self.kt, walled, self._many_body_reach(name)
        )

    def _many_body_reach(self, name: str) -> float:
        """Within it a pair potential undoes part of a many-body term, and has that term's detail though g has not."""
        terms_beyond = many_body_of(self.loaded).values()
        own = sorted(pair_types(self.loaded)[name]) if terms_beyond and name in self.cutoffs else []
        return max((term.cutoff for term in terms_beyond if own in map(sorted, term.legs)), default=0.0)

    def _width(self, name: str) -> float:
        return self.wall_widths.get(name) or min(curve.width for curve in self.bonded[name])

    def spline(self, name: str, targets: Sequence[Target]) -> Spline:
        grid, width, spacing = self.grid(name), self._width(name), self.knot_spacing(name)
        if name in self.cutoffs:
            rough = (each.values for each in targets if isinstance(each, PairTarget) and each.is_rough)
            nearer = [np.interp((1 + WALL_ERROR) * np.arange(len(g)), np.arange(len(g)), g) for g in rough]
            return self._pair_spline(name, [*(each.values for each in targets), *nearer], spacing)
        lows, highs = zip(*(curve.support for curve in self.bonded[name]), strict=True)
        return bonded_spline(self.bonded[name][0].kind, grid, (min(lows), max(highs)), width, spacing, self.kt)

    def fixed_table(self, name: str) -> Table:
        return _fixed_table(self.loaded, name, table_nodes(self.grid(name), self.cutoffs.get(name)), self.kt)


def _fixed_table(loaded: Loaded, name: str, nodes: Floats, kt: float) -> Table:
    kind, entry = terms(loaded.recipe)[name]
    assert entry.fixed is not None
    with loaded.at(f"{kind}s", name, "fixed"):
        return tabulate(stated_energy(entry.fixed, kind, loaded.recipe.is_reduced, kt)[0], nodes, kind, kt)


def _pair_shapes(loaded: Loaded, name: str, states: Sequence[StateInput], cutoff: float, kt: float) -> list[CleanCurve]:
    """The curves that set a pair's length scales: its targets, or its fixed potential's Boltzmann factor."""
    shapes = [state.pairs[name].clean for state in states if name in state.pairs]
    if loaded.recipe.pairs[name].fixed:
        r, table = Grid(cutoff / 1000, 1200).centres, _fixed_table(loaded, name, np.linspace(0, cutoff, 1001), kt)
        shapes.append(clean(r, np.exp(np.minimum(-table.energy(r) / kt, LARGEST_EXPONENT)), core=0))
    if not shapes:
        raise loaded.error(("pairs", name), _NO_TARGET)
    return shapes


def _bonded_shapes(loaded: Loaded, name: str, states: Sequence[StateInput], kt: float) -> list[BondedCurve]:
    (kind, entry), reach = terms(loaded.recipe)[name], min(state.contents.box.max_radius for state in states)
    shapes = [state.bonded[name] for state in states if name in state.bonded]
    if entry.fixed:
        with loaded.at(f"{kind}s", name, "fixed"):
            function, _ = stated_energy(entry.fixed, kind, loaded.recipe.is_reduced, kt)
            shapes.append(boltzmann_curve(function, kind, kt, reach))
    if not shapes:
        raise loaded.error((f"{kind}s", name), _NO_TARGET)
    if BONDED[kind].is_length and (longest := max(curve.support[1] for curve in shapes)) > reach:
        raise loaded.error(
            (f"{kind}s", name),
            f"reaches {longest:.3g} nm, past half the box ({reach:.3g} nm). Check the target's unit.",
        )
    return shapes
