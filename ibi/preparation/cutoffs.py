"""The range of each pair: as it is stated, or as far as its target supports."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ibi.core.formatting import UnitNames, two_figures
from ibi.core.manual import see
from ibi.physics.pairs.kinds import PairTable
from ibi.physics.pairs.tails import WORTH_A_WARNING, SeenTail
from ibi.physics.pairs.target import PairCurve
from ibi.physics.pairs.target_files import MISSING_CUTOFF, RANGE_IN_PEAKS, read_pair_curve
from ibi.physics.tables.stated import stated_energy
from ibi.preparation.state_inputs import StateInput, contents_of, longest_cutoff
from ibi.preparation.terms import Terms, density_error, needs_no_target, target_key, targets_of
from ibi.protocols.problem import State

FOR_ATOMS = 0.8  # in nm: three shells of water, and within a force field's own
_SPACINGS = 3  # the range to begin from, in mean spacings of the particles
_MOST_NEIGHBOURS = 1500  # within a chosen cutoff; their box holds 3,600 beads
_IN_DOUBT = 2.7  # first peaks, where a target shows no tail and rules none out; the band holds the rest
_JUST_PAST = 1.05  # of a cutoff: about one of the bins on which tails are found
_SHORTEST_IN_WALLS = 1.5  # over the distance at which g is half climbed


def first_cutoff(terms: Terms, pair: PairTable) -> float:
    """The stated one, or a usual one for the targets to revise."""
    problem = terms.problem
    if pair.cutoff:
        return pair.cutoff
    if terms.are_atoms and (terms.force_field or any(map(needs_no_target, problem.states))):
        return FOR_ATOMS
    if pair.fixed and pair.fixed.form == "none":
        return min((other.cutoff for other in terms.pairs.values() if other.cutoff), default=1.0)
    if pair.fixed:
        with terms.origin.at(*pair.key("fixed")):
            _, end = stated_energy(pair.fixed, "pair", problem.is_reduced, min(state.kt for state in problem.states))
        if end:
            return end
    else:
        for state in problem.states:
            if pair.name in targets_of(state):
                return _within_boxes(terms, _from_the_first_peak(terms, state, pair))
        for state in filter(needs_no_target, problem.states):
            return _within_boxes(terms, two_figures(_SPACINGS * contents_of(terms, state, 0.0).density ** (-1 / 3)))
    raise terms.origin.error(pair.key("cutoff"), MISSING_CUTOFF)


def within_targets(terms: Terms, cutoff: float) -> float:
    """A g(r) must reach as far as its potential, and a box whose size is stated must hold it."""
    for state, pair in itertools.product(terms.problem.states, terms.pairs.values()):
        if pair.name in targets_of(state):
            cutoff = min(cutoff, float(f"{0.995 * _target_of(terms, state, pair).end:.3g}"))
    return _within_boxes(terms, cutoff)


def _target_of(terms: Terms, state: State, pair: PairTable) -> PairCurve:
    density = contents_of(terms, state, 0.0).density
    with terms.origin.at(*target_key(state, pair)):
        return read_pair_curve(
            targets_of(state)[pair.name], density, density, _SPACINGS * density ** (-1 / 3), terms.problem.is_reduced
        )


def _from_the_first_peak(terms: Terms, state: State, pair: PairTable) -> float:
    curve, density = _target_of(terms, state, pair), contents_of(terms, state, 0.0).density
    usual = min(two_figures(RANGE_IN_PEAKS * curve.clean.first_peak), _affordable(density))
    return min(usual, float(curve.clean.r[-1]))


def _affordable(density: float) -> float:
    return two_figures((_MOST_NEIGHBOURS / density / (4 * np.pi / 3)) ** (1 / 3))


def _within_boxes(terms: Terms, cutoff: float) -> float:
    """A box whose size is stated may hold less."""
    room = min(longest_cutoff(terms, state, cutoff) for state in terms.problem.states)
    return cutoff if cutoff <= room else float(f"{0.995 * room:.3g}")


@dataclass(frozen=True, eq=False)
class Ranges:
    """The cutoffs, with what the targets say of them."""

    cutoffs: dict[str, float]
    tails: dict[str, list[SeenTail]] = field(default_factory=dict)  # of each pair, in each state that tells it
    chosen: tuple[str, ...] = ()
    has_exact_densities: bool = True

    @classmethod
    def revised(cls, terms: Terms, inputs: Sequence[StateInput], cutoffs: Mapping[str, float]) -> "Ranges":
        """From targets that were read for these `cutoffs`."""
        tails: dict[str, list[SeenTail]] = {}
        for given in inputs:
            for name, tail in given.fluid.tails.items() if given.fluid else ():
                tails.setdefault(name, []).append(tail)
        revised = dict(cutoffs)
        chosen = tuple(name for name, pair in terms.pairs.items() if not (pair.cutoff or pair.fixed or terms.are_atoms))
        for name in chosen:
            curves = [given.pairs[name] for given in inputs if name in given.pairs]
            if not curves:
                continue
            peak = max(curve.clean.first_peak for curve in curves)
            wanted = RANGE_IN_PEAKS * peak
            if any(curve.is_rough for curve in curves):
                wanted = max(wanted, cutoffs[name])
            if name in tails:
                wanted = max(
                    max(
                        tail.supported_range(),
                        min(tail.possible_range, _IN_DOUBT * peak),
                        _SHORTEST_IN_WALLS * tail.r[0],
                    )
                    for tail in tails[name]
                )
            longest = min(_affordable(max(given.contents.density for given in inputs)), *(c.end for c in curves))
            revised[name] = _within_boxes(terms, min(two_figures(wanted), longest))
        for name, pair in terms.pairs.items():
            if chosen and not pair.cutoff and pair.fixed and pair.fixed.form == "none":
                revised[name] = min(revised[other] for other in chosen)
        return cls(revised, tails, chosen, not any(map(density_error, terms.problem.states)))

    def left_out(self, name: str) -> float:
        """The error in kT that ending at a chosen cutoff gives the whole table."""
        if name not in self.chosen or name not in self.tails:
            return 0.0
        return max(tail.left_out_by(self.cutoffs[name]) for tail in self.tails[name])

    def is_too_short(self, name: str) -> bool:
        """In the first shell, or at a density in doubt, the closure cannot say. There the frames of a fit do."""
        for tail in self.tails.get(name, ()) if self.has_exact_densities else ():
            if tail.supported_range(WORTH_A_WARNING) > max(
                _JUST_PAST * self.cutoffs[name], _SHORTEST_IN_WALLS * tail.r[0]
            ):
                return True
        return False

    def notes(self, units: UnitNames) -> list[str]:
        sentences = []
        for name in self.chosen:
            opening = f"The cutoff of {name} was chosen as {self.cutoffs[name]:g} {units.length}"
            if name in self.tails:
                sentences.append(f"{opening}. What lies beyond adds {self.left_out(name):.1g} kT to its band.")
            else:
                sentences.append(f"{opening}, from its first peak alone. The band does not cover a longer range.")
        return sentences

    def warnings(self, terms: Terms, units: UnitNames) -> list[str]:
        sentences = []
        for name in (name for name in self.tails if self.is_too_short(name) and not terms.pairs[name].fixed):
            cutoff, tails = self.cutoffs[name], self.tails[name]
            size, reach = max(tail.largest_past(cutoff) for tail in tails), max(t.supported_range() for t in tails)
            cure = "Lengthen it, or leave it out."
            if name in self.chosen:
                cure = "That is all that the box holds, or that a default run affords. State a longer one."
            sentences.append(
                f"The target of {name} wants a longer cutoff: past {cutoff:g} {units.length} its potential still "
                f"reaches {size:.2g} kT, and goes on to about {reach:.2g} {units.length}. {cure} {see('short-cutoff')}"
            )
        return sentences
