"""Bonds as a graph, for SciPy's searches."""

from typing import Any

import numpy as np

from ibi.core.arrays import Ints


def bond_graph(count: int, bonds: Ints) -> Any:
    """A sparse matrix over `count` particles, with each bond in the one direction in which it is given."""
    from scipy import sparse

    first, second = np.asarray(bonds, dtype=np.int32).reshape(-1, 2).T  # SciPy 1.13 searches no wider index
    return sparse.csr_array((np.ones(len(first)), (first, second)), shape=(count, count))
