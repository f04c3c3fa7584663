"""Each state of a bead recipe with its box and its targets read, and the checks on them."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ibi.core.errors import suggestion
from ibi.recipe import pair_targets
from ibi.recipe.bonded_targets import BondedCurve, load_bonded_curve
from ibi.recipe.composition import Composition, compose, interactions, pair_types, state_key, state_points
from ibi.recipe.loading import Loaded
from ibi.recipe.pair_targets import PairCurve
from ibi.recipe.potentials import energy_function
from ibi.recipe.schema import Pair, StatePoint


@dataclass(frozen=True, eq=False)
class Point:
    """One state, with its targets as they were read."""

    given: StatePoint
    temperature: float
    composition: Composition
    members: dict[str, tuple[np.ndarray, ...]]
    pairs: dict[str, PairCurve]
    bonded: dict[str, BondedCurve]
    doubts: dict[str, list[str]]


def check_entries(loaded: Loaded) -> None:
    recipe = loaded.recipe
    for key, example in (
        ("beads", "{W: {mass: 18.015}}"),
        ("pairs", "{W-W: {target: rdf.xvg, cutoff: 0.9 nm}}"),
    ):
        if not getattr(recipe, key):
            raise loaded.error((key,), f"is missing. Add it, like {example}.")
    names = [name.lower() for key in ("pairs", "bonds", "angles", "dihedrals") for name in getattr(recipe, key)]
    entries, points = interactions(recipe), state_points(recipe)
    for state, point in points.items():
        if point.temperature is None:
            raise loaded.error(
                ("states", state, "temperature") if state else ("temperature",),
                "is missing. Add it, like '300 K'.",
            )
        for name in set(point.targets) - set(entries):
            raise loaded.error(
                ("states", state, "targets", name),
                f"is no interaction of this recipe. {suggestion(name, entries)}",
            )
    for name, (kind, entry) in entries.items():
        if names.count(name.lower()) > 1:
            raise loaded.error(
                (f"{kind}s", name), "shares its name, and so its file, with another interaction. Rename one."
            )
        if not entry.fixed and not any(name in point.targets for point in points.values()):
            raise loaded.error(
                (f"{kind}s", name, "target"), "is missing. Give a target, or hold the potential with fixed."
            )
        if entry.fixed and isinstance(entry, Pair) and entry.fit:
            raise loaded.error(("pairs", name), "has both fixed and fit. Keep one.")
    if all(entry.fixed for _, entry in entries.values()):
        raise loaded.error(("pairs",), "every interaction is fixed, so there is nothing to fit. Remove fixed from one.")


def cutoff_of(loaded: Loaded, name: str, pair: Pair, kt: float) -> float:
    if pair.cutoff:
        return pair.cutoff
    if pair.fixed and pair.fixed.form == "none":
        return min((other.cutoff for other in loaded.recipe.pairs.values() if other.cutoff), default=1.0)
    with loaded.at("pairs", name, "fixed"):
        end = pair.fixed and energy_function(pair.fixed, "pair", loaded.recipe.units == "reduced", kt)[1]
    if not end:
        raise loaded.error(
            ("pairs", name, "cutoff"),
            "is missing. Add it, like '0.9 nm': about three times the first peak's distance.",
        )
    return end


def read_point(loaded: Loaded, state: str, given: StatePoint, cutoffs: Mapping[str, float]) -> Point:
    recipe, reduced = loaded.recipe, loaded.recipe.units == "reduced"
    composition, types = compose(loaded, state, given, max(cutoffs.values())), pair_types(loaded)
    names = np.array(composition.bead_names)
    for a, b in itertools.combinations_with_replacement(dict.fromkeys(names.tolist()), 2):
        if (a, b) not in types.values() and (b, a) not in types.values():
            raise loaded.error(
                ("pairs",),
                f"has no entry {a}-{b}. Give it a target, or 'fixed: none' if these beads do not interact.",
            )
    point = Point(given, given.temperature or 0.0, composition, {}, {}, {}, {})
    for name, (kind, _) in interactions(recipe).items():
        members = (
            tuple(np.flatnonzero(names == t) for t in types[name])
            if kind == "pair"
            else tuple(composition.members(kind, name).T)
        )
        key = (
            ("states", state, "targets", name)
            if state and name in recipe.states[state].targets
            else (f"{kind}s", name, "target")
        )
        if min(map(len, members)) == 0:
            if key[0] == "states" or not state:
                raise loaded.error(
                    key if name in given.targets else key[:2],
                    "nothing in the box has this interaction. Remove it, or add it to a molecule.",
                )
            continue
        point.members[name] = members
        if name not in given.targets:
            continue
        with loaded.at(*key):
            if kind != "pair":
                point.bonded[name] = load_bonded_curve(given.targets[name], kind, reduced)
                continue
            curve = point.pairs[name] = pair_targets.load_pair_curve(
                given.targets[name], composition.density, cutoffs[name], reduced
            )
        if types[name][0] == types[name][1]:
            if len(members[0]) < 2:
                raise loaded.error(
                    key, f"one bead of {types[name][0]} makes no pair. Add more, or hold this pair with fixed."
                )
            with loaded.at(*state_key(recipe, state, "structure" if given.structure else "density")):
                unjudged = bool(recipe.molecules) or recipe.simulation.platform == "dilute"
                doubts = pair_targets.check_density(curve.clean, len(members[0]) / composition.box.volume, unjudged)
            point.doubts[name] = doubts if len(recipe.beads) == 1 else []
        with loaded.at("pairs", name, "cutoff"):
            pair_targets.check_cutoff(curve, cutoffs[name])
    longest, half = max(cutoffs, key=lambda name: cutoffs[name]), composition.box.widths.min() / 2
    if cutoffs[longest] > half * 0.99:
        needed = math.ceil(len(names) * (cutoffs[longest] / half / 0.98) ** 3)
        raise loaded.error(
            ("pairs", longest, "cutoff"),
            f"{cutoffs[longest]:g} nm does not fit within half the box, {half:.4g} nm. Use at least {needed} "
            "beads in place "
            f"of {len(names)} (or leave the count out), or shorten it.",
        )
    return point
