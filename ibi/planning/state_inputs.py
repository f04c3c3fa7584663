"""Each state with its box filled and its targets read and checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ibi.formats.yaml_file import Key
from ibi.model.geometry import BONDED
from ibi.model.many_body import ManyBodyCoordinate
from ibi.observables.bonded_target import BondedCurve
from ibi.observables.pair_target import PairCurve, noise_of
from ibi.planning import target_files
from ibi.planning.beads import BeadContents
from ibi.planning.contents import Contents
from ibi.planning.entries import many_body_of, needs_no_target, pair_types, state_key, state_points, terms
from ibi.planning.many_body_terms import ANGLES
from ibi.planning.scattering import Experiment, read_totals
from ibi.recipe.fields import Amount
from ibi.recipe.loading import Loaded
from ibi.recipe.schema import StatePoint

Measured = Mapping[str, PairCurve | BondedCurve]

_LONGEST_CUTOFF = 0.99  # of half the box, which leaves a neighbour list some skin
_NOISE_OF_A_PILOT = 0.04  # in g, before it was smoothed


@dataclass(frozen=True, eq=False)
class StateInput:
    point: StatePoint
    contents: Contents
    present: list[str] = field(default_factory=list)  # the terms that its box has
    pairs: dict[str, PairCurve] = field(default_factory=dict)
    bonded: dict[str, BondedCurve] = field(default_factory=dict)  # also the targets of many-body terms
    warnings: dict[str, list[str]] = field(default_factory=dict)
    noises: dict[str, float] = field(default_factory=dict)  # of each pair's target
    experiment: Experiment | None = None
    estimated: tuple[str, ...] = ()  # those of `pairs` that are estimates, and no targets
    many_body: dict[str, ManyBodyCoordinate] = field(default_factory=dict)  # those that its box has


def _contents(loaded: Loaded, state: str, point: StatePoint, cutoff: float) -> Contents:
    if loaded.recipe.model is None:
        return BeadContents.of(loaded, state, point, cutoff)
    from ibi.planning.atoms import AtomContents  # brings in MDAnalysis and OpenMM's application layer

    return AtomContents.of(loaded, state, point, cutoff)


def read_state(
    loaded: Loaded, state: str, point: StatePoint, cutoffs: Mapping[str, float], measured: Measured
) -> StateInput:
    """A target's unit is told by the density, and its noise tells how many of a rare species the box needs.

    `measured` curves stand in for the targets that the recipe leaves out.
    """
    reaches: dict[Key, float] = {("pairs", name, "cutoff"): cutoff for name, cutoff in cutoffs.items()}
    reaches |= {term.key: term.reach for term in many_body_of(loaded).values()}
    cutoff = max(reaches.values(), default=0.0)
    found = _read_targets(loaded, state, point, cutoffs, _contents(loaded, state, point, cutoff), measured)
    if isinstance(found.contents, BeadContents):
        like = {a: found.noises[name] for name, (a, b) in pair_types(loaded).items() if a == b and name in found.noises}
        if (contents := BeadContents.of(loaded, state, point, cutoff, like)).counts != found.contents.counts:
            found = _read_targets(loaded, state, point, cutoffs, contents, measured)
    if cutoffs:
        _check_room(loaded, found.contents, reaches)
    return _with_estimates(loaded, state, _with_many_body(loaded, state, found, measured), cutoffs)


def _target_key(loaded: Loaded, state: str, name: str, entry_key: Key) -> Key:
    own = state and name in loaded.recipe.states[state].targets
    return ("states", state, "targets", name) if own else (*entry_key, "target")


def _with_many_body(loaded: Loaded, state: str, found: StateInput, measured: Measured) -> StateInput:
    for name, term in many_body_of(loaded).items():
        assert isinstance(found.contents, BeadContents)
        if coordinate := term.coordinate(found.contents.composition.bead_names, ANGLES):
            found.many_body[name] = coordinate
            if source := found.point.targets.get(name):
                with loaded.at(*_target_key(loaded, state, name, term.key)):
                    found.bonded[name] = target_files.read_bonded_curve(source, term.kind, False)
            elif isinstance(curve := measured.get(name), BondedCurve):
                found.bonded[name] = curve
    return found


def _with_estimates(loaded: Loaded, state: str, found: StateInput, cutoffs: Mapping[str, float]) -> StateInput:
    """With its totals read, and a rough g(r) for each pair that has to do without a target."""
    recipe, point, contents, experiment = loaded.recipe, found.point, found.contents, None
    if point.scattering:
        with loaded.at(*state_key(recipe, state, "scattering")):
            totals = read_totals(point.scattering, recipe.model is not None, recipe.is_reduced)
            experiment = Experiment.of(point.scattering, totals, contents.sample(), contents.box.volume)
            experiment.check()
    targeted = {name for each in ([point] if experiment else state_points(recipe).values()) for name in each.targets}
    bare = {n: cutoffs[n] for n in found.present if n in cutoffs and n not in targeted and not recipe.pairs[n].fixed}
    estimates = contents.estimated_pairs(bare, experiment) if bare and needs_no_target(point) else {}
    floor = _NOISE_OF_A_PILOT if recipe.model else 0.0
    noises = {name: max(noise_of(curve, cutoffs[name]), floor) for name, curve in estimates.items()}
    return replace(
        found,
        pairs=found.pairs | estimates,
        noises=found.noises | noises,
        experiment=experiment,
        estimated=(*estimates,),
    )


def _read_targets(
    loaded: Loaded, state: str, point: StatePoint, cutoffs: Mapping[str, float], contents: Contents, measured: Measured
) -> StateInput:
    recipe, found = loaded.recipe, StateInput(point, contents)
    for name, (kind, _) in terms(recipe).items():
        members, own = contents.members[name], bool(state) and name in recipe.states[state].targets
        key = _target_key(loaded, state, name, (f"{kind}s", name))
        if min(map(len, members)) == 0:
            if own or not state:
                raise loaded.error(
                    key if name in point.targets else key[:2],
                    "nothing in the box has this interaction. Remove it, or add it to a molecule.",
                )
            continue
        found.present.append(name)
        if (source := point.targets.get(name)) is None:
            if isinstance(seen := measured.get(name), PairCurve):
                with loaded.at("pairs", name, "cutoff"):
                    target_files.check_cutoff(seen, cutoffs[name])
                found.pairs[name], found.noises[name] = seen, noise_of(seen, cutoffs[name])
            elif seen:
                found.bonded[name] = seen
            continue
        with loaded.at(*key):
            if kind in BONDED:
                found.bonded[name] = target_files.read_bonded_curve(source, kind, recipe.is_reduced)
                continue
            usual = _density(contents, name, "pair" if recipe.model else "total")
            scale = _density(contents, name, source.density) if source.density else usual
            curve = found.pairs[name] = target_files.read_pair_curve(
                source, usual, scale, cutoffs[name], recipe.is_reduced
            )
        if len(np.union1d(*members)) < 2:
            raise loaded.error(key, "one particle makes no pair. Add more, or hold this pair with fixed.")
        found.warnings[name] = contents.check_target(name, curve)
        with loaded.at("pairs", name, "cutoff"):
            target_files.check_cutoff(curve, cutoffs[name])
        found.noises[name] = noise_of(curve, cutoffs[name])
    return found


def _density(contents: Contents, pair: str, convention: str | Amount) -> float:
    if isinstance(convention, Amount):
        return convention.value
    volume, (first, second) = contents.box.volume, contents.members[pair]
    counts = {"molecules": contents.molecule_count, "pair": math.sqrt(len(first) * len(second))}
    return counts[convention] / volume if convention in counts else contents.density


def _check_room(loaded: Loaded, contents: Contents, cutoffs: Mapping[Key, float]) -> None:
    longest, half = max(cutoffs, key=lambda name: cutoffs[name]), contents.box.widths.min() / 2
    if cutoffs[longest] > _LONGEST_CUTOFF * half:
        count = round(contents.density * contents.box.volume)
        needed = math.ceil(count * (cutoffs[longest] / half / _LONGEST_CUTOFF**2) ** 3)
        raise loaded.error(
            longest,
            f"{cutoffs[longest]:g} nm does not fit within half the box, {half:.4g} nm. Use at least {needed} "
            f"particles in place of {count} (or leave the count out), or shorten it.",
        )
