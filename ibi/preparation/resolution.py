"""The plan of every table, and the bins that resolve them, from the length scales of all states' targets."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ibi.core import limits
from ibi.core.grid import Grid, round_down
from ibi.physics.bonded.plan import BondedPlan
from ibi.physics.external.correction import CorrectionPlan
from ibi.physics.many_body.plan import ManyBodyPlan
from ibi.physics.pairs.plan import PairPlan, held_shape
from ibi.physics.pairs.referenced_plan import ReferencedPairPlan
from ibi.physics.pairs.target import working_step
from ibi.physics.pairs.target_files import RANGE_IN_PEAKS
from ibi.physics.scattering.experiment import USUAL_STEP
from ibi.physics.tables.plan import TablePlan
from ibi.preparation.state_inputs import StateInput
from ibi.preparation.terms import Terms
from ibi.structure.cleaning import CleanCurve

RANGE_IN_CUTOFFS = 1.4  # g beyond the cutoff tests the potential's range
_RANGE_FOR_A_TOTAL = 3.0  # it needs all that an ordinary box holds
_FEWEST_BINS, _MOST_COLLOID_BINS = 10, 200  # in a cutoff
_BINS_OF_A_COLLOID = 0.04  # in its diameter
_BINS_OF_A_GLASS = 0.016  # in its shortest bond: half the width of that peak


@dataclass(frozen=True, eq=False)
class Resolution:
    terms: Terms
    inputs: Sequence[StateInput]
    cutoffs: Mapping[str, float]

    def _plan(self, name: str) -> TablePlan:
        problem = self.terms.problem
        return TablePlan(problem, self.terms.tables[name], min(state.kt for state in problem.states))

    def _shapes(self, name: str) -> list[CleanCurve]:
        plan = self._plan(name)
        shapes = [given.pairs[name].clean for given in self.inputs if name in given.pairs]
        if plan.term.fixed:
            shapes.append(held_shape(plan, self.cutoffs[name]))
        if not shapes:
            raise plan.absent()
        return shapes

    @cached_property
    def pairs(self) -> dict[str, PairPlan]:
        terms = self.terms
        shapes = {name: self._shapes(name) for name in self.cutoffs}
        steps = [working_step(shape, self.cutoffs[name]) for name in shapes for shape in shapes[name]]
        if (terms.are_atoms or terms.is_material) and any(given.experiment for given in self.inputs):
            steps.append(USUAL_STEP)
        if terms.is_material and any(state.phase == "glass" for state in terms.problem.states):
            steps.append(round_down(_BINS_OF_A_GLASS * min(shape.diameter for own in shapes.values() for shape in own)))
        if terms.small_angle:
            steps += [round_down(_BINS_OF_A_COLLOID * (bead.diameter or 0.0)) for bead in terms.bead_types.values()]
            steps = [max(min(steps), round_down(max(self.cutoffs.values()) / _MOST_COLLOID_BINS))]
        plans = {}
        for name, cutoff in self.cutoffs.items():
            reaches = [term.cutoff for term in terms.many_body.values() if name in terms.legs_of(term)]
            plans[name] = PairPlan(
                **vars(self._plan(name)),
                cutoff=cutoff,
                shapes=shapes[name],
                noise=min((given.noises[name] for given in self.inputs if name in given.noises), default=0.0),
                step=terms.problem.simulation.dr or min(steps),
                is_correction=terms.are_atoms,
                fine_within=max(reaches, default=0.0),
            )
            if reference := terms.references.get(name):
                spacing = max(given.contents.density for given in self.inputs) ** (-1 / 3)
                kind = CorrectionPlan if terms.base else ReferencedPairPlan
                plans[name] = kind(**vars(plans[name]), reference=reference, spacing=spacing)
        return plans

    @cached_property
    def bonded(self) -> dict[str, BondedPlan]:
        half_box, plans = min(given.contents.box.max_radius for given in self.inputs), {}
        for name in self.terms.bonded:
            targets = [given.bonded[name] for given in self.inputs if name in given.bonded]
            plans[name] = BondedPlan.of(self._plan(name), targets, half_box)
        return plans

    @cached_property
    def many_body(self) -> dict[str, ManyBodyPlan]:
        plans = {}
        for name, term in self.terms.many_body.items():
            legs = [self.pairs[leg] for leg in self.terms.legs_of(term) if leg]
            states = {given.state.name: given.many_body[name] for given in self.inputs if name in given.many_body}
            plans[name] = ManyBodyPlan(
                **vars(self._plan(name)), shape=term, legs=legs, states=states, scale=self.terms.energy_scale
            )
        return plans

    @property
    def plain(self) -> dict[str, PairPlan | BondedPlan]:
        return {**self.pairs, **self.bonded}

    def pair_grid(self, given: StateInput) -> Grid:
        """The bins of every g(r) in one state."""
        step, longest = next(iter(self.pairs.values())).step, max(self.cutoffs.values())
        half, stated = given.contents.range_of_g, self.terms.problem.simulation.r_max
        # A refinement's box is built after its recipe is written, so there the range is only a wish.
        if stated and not self.terms.are_atoms and not longest - step <= stated <= half * (1 + 1e-9):
            message = f"must lie between the cutoff, {longest:g} nm, and half the box, {half:.4g} nm."
            raise self.terms.origin.error(("simulation", "r_max"), message)
        if not _FEWEST_BINS <= min(self.cutoffs.values()) / step <= longest / step <= limits.WORKING_BINS:
            raise self.terms.origin.error(
                ("simulation", "dr"),
                f"bins of {step:.3g} nm must divide each cutoff into {_FEWEST_BINS} to {limits.WORKING_BINS:,} parts. "
                "Set dr accordingly.",
            )
        usual = (_RANGE_FOR_A_TOTAL if given.experiment else RANGE_IN_CUTOFFS) * longest
        for curve in given.pairs.values():  # a cutoff within the first shells is tested against the next ones
            usual = max(usual, RANGE_IN_PEAKS * curve.clean.diameter)
        for term in given.many_body.values():  # a bead's neighbours feel each other
            usual = max(usual, 2 * term.coordinate.cutoff)
        past_cutoff = math.ceil(longest / step - 1e-6) * step
        return Grid.up_to(min(max(stated or usual, past_cutoff), half), step)
