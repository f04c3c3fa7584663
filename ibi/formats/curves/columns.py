"""Which columns of a table are errors, and of what."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from ibi.core.arrays import Floats
from ibi.formats import labels
from ibi.formats.curves.sheet import FEWEST_ROWS

_LARGEST_ERROR = 0.25  # of the values; a larger unnamed column is another curve


def error_columns(values: Floats, names: Sequence[str], columns: Sequence[int]) -> dict[int, int]:
    """The column that holds the error of each that has one. `columns` are those that are no abscissa.

    A name that says whose error it is comes first, then the column before it, and then the column after it.
    """
    by_owner = {names[k].replace("_error", "", 1): k for k in columns if "_error" in names[k]}
    errors = {k: by_owner[names[k]] for k in columns if names[k] in by_owner}
    for k in columns:
        if match := re.fullmatch(r"error of column (\d+)", names[k]):
            errors[int(match[1]) - 1] = k

    def are_free(*pair: int) -> bool:
        return not set(pair) & {*errors, *errors.values()}

    named = [k for k in columns if is_named_error(names, k)]
    plain = [k for k in columns if k not in named]
    if len(plain) == len(named) > 1 and (max(plain) < min(named) or named[0] < plain[0]) and not errors:
        return dict(zip(plain, named, strict=True))  # all values and then all errors, or each error before its value
    for before, k in itertools.pairwise(columns):
        is_error = k in named or (not names[k] and _could_be_error(values[:, k], values[:, before]))
        if is_error and before not in named and are_free(before, k):
            errors[before] = k
    for k, after in itertools.pairwise(columns):
        if k in named and after not in named and are_free(k, after):
            errors[after] = k
    return errors


def is_named_error(names: Sequence[str], column: int) -> bool:
    """Mantid's E follows its Y; on its own an E is more likely an energy."""
    follows_y = column > 0 and re.fullmatch(r"Y\d* E\d*", " ".join(names[column - 1 : column + 1]), re.I)
    return labels.is_error(names[column]) or bool(follows_y)


def _could_be_error(column: Floats, before: Floats) -> bool:
    both = np.isfinite(column) & np.isfinite(before)
    if both.sum() < FEWEST_ROWS or column[both].min() < 0:
        return False
    outer = slice(both.sum() // 2, None)
    return bool(column[both][outer].max() < _LARGEST_ERROR * np.median(np.abs(before[both][outer])))
