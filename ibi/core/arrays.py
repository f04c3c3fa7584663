"""Names for array types, and the grouping of an array by labels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]


def members_of(group: Ints) -> list[Ints]:
    """The atoms of group 0, 1, 2, …, given each atom's group, such as its molecule."""
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
