"""Each state with its box filled and its targets read and checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ibi.core.errors import InputError
from ibi.formats.yaml_file import Key
from ibi.inputs.fields import Amount
from ibi.physics.bonded.target import BondedCurve, read_bonded_curve
from ibi.physics.many_body.plan import ManyBodyInput
from ibi.physics.many_body.terms import ANGLES
from ibi.physics.pairs.tails import Fluid
from ibi.physics.pairs.target import PairCurve, noise_of
from ibi.physics.pairs.target_files import check_cutoff, read_pair_curve
from ibi.physics.scattering.experiment import Experiment, read_totals
from ibi.physics.scattering.kinds import Scattering
from ibi.physics.tables.kinds import DeclaredTarget
from ibi.preparation.beads import BeadContents
from ibi.preparation.contents import Contents
from ibi.preparation.terms import Terms, needs_no_target, target_key, targets_of
from ibi.protocols.parameters import ParameterBlock
from ibi.protocols.problem import State

MeasuredCurves = Mapping[str, PairCurve | BondedCurve]

_LONGEST_CUTOFF = 0.99  # of half the box, which leaves a neighbour list some skin
_NOISE_OF_A_PILOT = 0.04  # in g, before it was smoothed


@dataclass(frozen=True, eq=False)
class StateInput:
    state: State
    contents: Contents
    present: list[str] = field(default_factory=list)  # the pairs and bonded terms that its box has
    pairs: dict[str, PairCurve] = field(default_factory=dict)
    bonded: dict[str, BondedCurve] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    noises: dict[str, float] = field(default_factory=dict)  # of each pair's target
    experiment: Experiment | None = None
    estimated: tuple[str, ...] = ()  # those of `pairs` that are estimates, and no targets
    many_body: dict[str, ManyBodyInput] = field(default_factory=dict)  # the terms that its box has
    fluid: Fluid | None = None  # its curves, where liquid-state theory applies to them
    density: ParameterBlock | None = None  # its logarithm, where that is inferred


def contents_of(terms: Terms, state: State, cutoff: float) -> Contents:
    if not terms.are_atoms:
        return BeadContents.of(terms, state, cutoff)
    from ibi.preparation.atoms import AtomContents  # brings in MDAnalysis and OpenMM's application layer

    return AtomContents.of(terms, state, cutoff)


def longest_cutoff(terms: Terms, state: State, wanted: float) -> float:
    """That the state's box holds, once it is made as large for the `wanted` one as the problem lets it be."""
    return _LONGEST_CUTOFF * contents_of(terms, state, wanted).narrowest_width / 2


@dataclass(frozen=True, eq=False)
class StateReader:
    terms: Terms
    state: State
    cutoffs: Mapping[str, float]
    measured: MeasuredCurves  # on a trajectory; they stand in for the targets that are left out

    def read(self) -> StateInput:
        """A target's unit is told by the density, and its noise tells how many of a rare species the box needs."""
        terms = self.terms
        reaches: dict[Key, float] = {("pairs", name, "cutoff"): cutoff for name, cutoff in self.cutoffs.items()}
        reaches |= {term.key: term.reach for term in terms.many_body.values()}
        reach = max(reaches.values(), default=0.0)
        given = self._with_targets(contents_of(terms, self.state, reach))
        if not terms.are_atoms:
            alike = {name: a for name, (a, b) in terms.pair_types.items() if a == b and name in given.noises}
            contents = BeadContents.of(terms, self.state, reach, {a: given.noises[name] for name, a in alike.items()})
            if contents.counts != given.contents.counts:
                given = self._with_targets(contents)
        if self.cutoffs:
            self._check_room(given.contents, reaches)
        if isinstance(given.contents, BeadContents):
            given.warnings.extend(given.contents.check_partials(given.pairs))
        given = self._with_estimates(given)
        return replace(given, many_body=self._many_body(given))

    def _with_targets(self, contents: Contents) -> StateInput:
        given, targets, origin = StateInput(self.state, contents), targets_of(self.state), self.terms.origin
        for name, table in self.terms.plain.items():
            key = target_key(self.state, table)
            if min(map(len, contents.members[name])) == 0:
                if not self.state.name or (name in targets and key not in origin.inherited):
                    message = "nothing in the box has this interaction. Remove it, or add it to a molecule."
                    raise origin.error(key if name in targets else table.key(), message)
                continue
            given.present.append(name)
            curve = self.measured.get(name)
            if name in targets and table.kind == "pair":
                curve = self._pair_curve(contents, targets[name], key)
                given.warnings.extend(contents.check_target(name, curve))
            elif name in targets:
                with origin.at(*key):
                    curve = read_bonded_curve(targets[name], table.kind, self.terms.problem.is_reduced)
            if isinstance(curve, PairCurve):
                with origin.at(*table.key("cutoff")):
                    check_cutoff(curve, self.cutoffs[name])
                given.pairs[name] = curve
                given.noises[name] = noise_of(curve, self.cutoffs[name])
            elif curve:
                given.bonded[name] = curve
        return given

    def _pair_curve(self, contents: Contents, source: DeclaredTarget, key: Key) -> PairCurve:
        name = source.name
        with self.terms.origin.at(*key):
            usual = _density(contents, name, "pair" if self.terms.are_atoms else "total")
            scale = _density(contents, name, source.density) if source.density else usual
            curve = read_pair_curve(source, usual, scale, self.cutoffs[name], self.terms.problem.is_reduced)
            if len(np.union1d(*contents.members[name])) < 2:
                raise InputError("one particle makes no pair. Add more, or hold this pair with fixed.")
        return curve

    def _many_body(self, given: StateInput) -> dict[str, ManyBodyInput]:
        inputs, targets = {}, targets_of(self.state)
        for name, term in self.terms.many_body.items():
            assert isinstance(given.contents, BeadContents)
            coordinate = term.coordinate(given.contents.composition.bead_names, ANGLES)
            if coordinate is None:
                continue
            curve = self.measured.get(name)
            if name in targets:
                with self.terms.origin.at(*target_key(self.state, self.terms.tables[name])):
                    curve = read_bonded_curve(targets[name], term.kind, False)
            assert not isinstance(curve, PairCurve)
            stated_error = targets[name].stated_error if name in targets else 0.0
            volume, has_totals = given.contents.box.volume, given.experiment is not None
            if layer := self.terms.layers.get(self.state.name):  # its neighbours are as dense as in so small a box
                centre, neighbour = term.legs[-1]
                volume /= float(layer.envelope(centre, neighbour, np.array([term.cutoff]))[0])
            inputs[name] = ManyBodyInput(coordinate, volume, given.pairs, curve, stated_error, has_totals)
        return inputs

    def _with_estimates(self, given: StateInput) -> StateInput:
        """With its totals read, and a rough g(r) for each pair that has to do without a target."""
        terms, contents, experiment = self.terms, given.contents, None
        sets = {total.name: total for total in self.state.all_of(Scattering)}
        doubts: list[str] = []
        if sets:
            with terms.origin.at(*self.state.key("scattering")):
                totals = terms.small_angle.get(self.state.name) or read_totals(
                    sets, terms.are_atoms or terms.is_material, terms.problem.is_reduced
                )
                experiment = Experiment.of(sets, totals, contents.sample(), contents.box.volume)
                doubts = experiment.check()
        sources = [self.state] if experiment else terms.problem.states
        targeted = {name for state in sources for name in targets_of(state)}
        bare = {
            name: cutoff
            for name, cutoff in self.cutoffs.items()
            if name in given.present and name not in targeted and not terms.pairs[name].fixed
        }
        estimates = contents.estimated_pairs(bare, experiment) if bare and needs_no_target(self.state) else {}
        for name in (name for name in estimates if name not in terms.references):
            doubts += contents.check_estimate(name, estimates[name])
        floor = _NOISE_OF_A_PILOT if terms.are_atoms else 0.0
        noises = {name: max(noise_of(curve, bare[name]), floor) for name, curve in estimates.items()}
        return replace(
            given,
            pairs=given.pairs | estimates,
            noises=given.noises | noises,
            experiment=experiment,
            estimated=tuple(estimates),
            warnings=given.warnings + doubts,
        )

    def _check_room(self, contents: Contents, reaches: Mapping[Key, float]) -> None:
        key = max(reaches, key=reaches.__getitem__)
        half = contents.narrowest_width / 2
        if reaches[key] > _LONGEST_CUTOFF * half:
            count = round(contents.density * contents.box.volume)
            needed = math.ceil(count * (reaches[key] / half / _LONGEST_CUTOFF**2) ** 3)
            raise self.terms.origin.error(
                key,
                f"{reaches[key]:g} nm does not fit within half the box, {half:.4g} nm. Use at least {needed} "
                f"particles in place of {count} (or leave the count out), or shorten it.",
            )


def _density(contents: Contents, pair: str, convention: str | Amount) -> float:
    if isinstance(convention, Amount):
        return convention.value
    volume, (first, second) = contents.box.volume, contents.members[pair]
    counts = {"molecules": contents.molecule_count, "pair": math.sqrt(len(first) * len(second))}
    return counts[convention] / volume if convention in counts else contents.density
