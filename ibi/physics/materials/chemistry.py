"""From the elements to their kind of bonding, their charges and their sizes."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from ibi.physics.materials.elements import NOBLE_GASES, TRANSITION_METALS, elements
from ibi.physics.materials.kinds import Bonding

_IMBALANCE = 0.1  # of the anions' charge: a formula from an analysis is seldom off by more
# Pauling's rule: the neighbours that a cation has while its radius is below this share of the anion's. Melts and
# glasses seldom have more than six.
_RADIUS_RATIOS = {3: 0.155, 4: 0.43, 6: math.inf}
CRYSTAL_OVER_IONIC = 0.014  # in nm: by this much Shannon's crystal radii are larger for cations, and smaller for anions
_MOSTLY_METAL = 0.6  # of the atoms: more than in a semiconductor like InP
_MOST_CAGED = 0.3  # of the atoms: with more, metalloids begin to touch, as in Fe₂B
_LEAST_IONICITY = 0.1  # a chalcogenide's own is so small that it would keep no order of its atoms


def oxidation_states(proportions: Mapping[str, float]) -> dict[str, int] | None:
    """Those that balance, with common ones preferred, and anions more electronegative than cations. None if none do."""
    table = elements()
    symbols = sorted(proportions, key=lambda symbol: -table[symbol].electronegativity)
    numbers = np.array([proportions[symbol] for symbol in symbols])
    best, least = None, math.inf
    for states in itertools.product(*(table[symbol].ion_radii for symbol in symbols)):
        signs = np.sign(states)
        if signs[0] > 0 or signs[-1] < 0 or (np.diff(signs) < 0).any():
            continue
        imbalance = abs(numbers @ states) / (numbers @ np.maximum(np.negative(states), 0))
        uncommon = sum(state not in table[symbol].common_states for symbol, state in zip(symbols, states, strict=True))
        if imbalance <= _IMBALANCE and (cost := imbalance + _IMBALANCE * uncommon) < least:
            best, least = dict(zip(symbols, states, strict=True)), cost
    return best


def bonding_of(proportions: Mapping[str, float]) -> Bonding:
    """Noble gases pack as metals do, and get the same reference."""
    if oxidation_states(proportions):
        return "ionic"
    packing = sum(number for name, number in proportions.items() if elements()[name].is_metal or name in NOBLE_GASES)
    return "metallic" if packing >= _MOSTLY_METAL * sum(proportions.values()) else "covalent"


def metalloids(proportions: Mapping[str, float]) -> list[str]:
    """The non-metals that are dissolved in transition metals, as in Fe₈₀B₂₀. Each is caged by metal atoms."""
    table, whole = elements(), sum(proportions.values())
    solutes = [symbol for symbol in proportions if not table[symbol].is_metal and symbol not in NOBLE_GASES]
    host = sum(number for symbol, number in proportions.items() if symbol in TRANSITION_METALS)
    are_few = sum(proportions[symbol] for symbol in solutes) <= _MOST_CAGED * whole
    return solutes if are_few and host > whole / 2 else []


def ionic_charges(proportions: Mapping[str, float], states: Mapping[str, int]) -> dict[str, float]:
    """The oxidation states, times the root of Pauling's ionicity: the energy then has that share of its full size."""

    def mean_electronegativity(sign: int) -> float:
        weights = [max(sign * states[symbol], 0) * number for symbol, number in proportions.items()]
        return float(np.average([elements()[symbol].electronegativity for symbol in proportions], weights=weights))

    ionicity = 1 - math.exp(-((mean_electronegativity(-1) - mean_electronegativity(+1)) ** 2) / 4)
    factor = math.sqrt(max(ionicity, _LEAST_IONICITY))
    return neutral(proportions, {symbol: factor * state for symbol, state in states.items()}, kept=())


def neutral(proportions: Mapping[str, float], charges: Mapping[str, float], kept: tuple[str, ...]) -> dict[str, float]:
    """With the charges that are not `kept` scaled to make the whole neutral. With none kept, the anions' are."""
    free = [symbol for symbol, charge in charges.items() if (symbol not in kept if kept else charge < 0)]
    of_free = sum(proportions[symbol] * charges[symbol] for symbol in free)
    of_rest = sum(proportions[symbol] * charge for symbol, charge in charges.items() if symbol not in free)
    factor = -of_rest / of_free if of_free * of_rest < 0 else 1.0
    return {symbol: charge * (factor if symbol in free else 1.0) for symbol, charge in charges.items()}


def ionic_radii(proportions: Mapping[str, float], states: Mapping[str, int]) -> dict[str, float]:
    """Shannon's crystal radii: an anion's with four neighbours, and a cation's with as many as fit around it."""

    def radius(symbol: str, neighbours: int) -> float:
        by_neighbours = elements()[symbol].ion_radii[states[symbol]]
        return by_neighbours[min(by_neighbours, key=lambda tabulated: abs(tabulated - neighbours))]

    radii = {symbol: radius(symbol, 4) for symbol, state in states.items() if state < 0}
    anion = float(np.average(list(radii.values()), weights=[proportions[symbol] for symbol in radii]))
    for symbol in (symbol for symbol, state in states.items() if state > 0):
        # A triangle is taken only by an ion that is too small for a tetrahedron.
        room = {count: neighbours_of_cation(radius(symbol, max(count, 4)), anion) for count in _RADIUS_RATIOS}
        radii[symbol] = radius(symbol, next(count for count in room if room[count] <= count))
    return radii


def neighbours_of_cation(cation: float, anion: float) -> int:
    """From their crystal radii."""
    ratio = (cation - CRYSTAL_OVER_IONIC) / (anion + CRYSTAL_OVER_IONIC)
    return next(neighbours for neighbours, limit in _RADIUS_RATIOS.items() if ratio < limit)
