"""Whole numbers of molecules that are near the fractions asked for, and leave the box neutral."""

import itertools
import math

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats, Ints
from ibi.core.errors import InputError

_ROOM = 1.25  # times the fewest molecules: how far a box may grow to meet the fractions better
_CLOSE_ENOUGH = 0.01  # relative, of any fraction
_NET_CHARGE = 0.02  # of all charge: what the rounding of fractions such as thirds may leave


def default_fractions(charges: Ints) -> Floats:
    """Those of a pure liquid or a pure salt."""
    if len(charges) == 1:
        return np.ones(1)
    if len(charges) != 2 or charges.prod() >= 0:
        raise InputError("a mixture needs fractions. Give one for each name, like fractions: {dmso: 1, water: 2}.")
    return np.abs(charges[::-1]) / np.abs(charges).sum()


def counts_for(fractions: Floats, charges: Ints, total: int, is_exact: bool) -> Ints:
    """About `total` in all; or more, unless that `is_exact`, and then enough to hold one of the rarest."""
    if abs(fractions @ charges) > _NET_CHARGE * (fractions @ np.abs(charges)):
        raise InputError(
            f"its charges add up to {fractions @ charges:+.2g} a molecule. Add the counter-ion, or correct fractions."
        )
    fewest = total if is_exact else max(total, math.ceil(1 / fractions.min() - 1e-6))
    if fewest > limits.MOLECULES:
        raise InputError(f"it needs {fewest:,} molecules; the limit is {limits.MOLECULES:,}. Check fractions.")
    best, least = None, math.inf
    for size in range(fewest, fewest + 1 if is_exact else math.ceil(_ROOM * fewest) + int(np.abs(charges).sum())):
        counts = _neutral_counts(fractions * size, charges, size)
        miss = math.inf if counts is None else float(np.abs(counts / size / fractions - 1).max())
        if miss < least:
            best, least = counts, miss
        if least <= _CLOSE_ENOUGH:
            break
    if best is None:
        raise InputError(f"no neutral box of {total:,} molecules holds them all. Change count, or leave it out.")
    return best


def _neutral_counts(wanted: Floats, charges: Ints, size: int) -> Ints | None:
    """The nearest that add up to `size`. The commonest molecule takes up what the rounding of the others leaves."""
    commonest = int(np.argmax(wanted))
    choices = np.floor(wanted).astype(int) + np.array(list(itertools.product((0, 1), repeat=len(wanted))))
    choices[:, commonest] += size - choices.sum(axis=1)
    choices = choices[(choices @ charges == 0) & (choices > 0).all(axis=1)]
    return choices[np.argmin(np.abs(choices / wanted - 1).sum(axis=1))] if len(choices) else None
