"""Undoing periodic wrapping within molecules, and reducing atoms to centres."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ibi.core.arrays import Floats, Ints
from ibi.core.bond_graph import bond_graph
from ibi.core.box import Box


@dataclass(frozen=True, eq=False)
class BondTree:
    """For each particle, the one it hangs from. A molecule's root hangs from itself."""

    parent: Ints

    @classmethod
    def of(cls, count: int, bonds: Ints) -> "BondTree":
        graph = bond_graph(count, bonds)
        roots = np.unique(sparse.csgraph.connected_components(graph, directed=False)[1], return_index=True)[1]
        parent = sparse.csgraph.dijkstra(graph, directed=False, indices=roots, min_only=True, return_predecessors=True)[
            1
        ]
        return cls(np.where(parent < 0, np.arange(count), parent))

    @classmethod
    def in_order(cls, molecule: Ints) -> "BondTree":
        """Without bonds: each atom hangs from the one before it in its molecule."""
        order = np.argsort(molecule, kind="stable")
        parent = np.arange(len(molecule))
        follows = molecule[order[1:]] == molecule[order[:-1]]
        parent[order[1:][follows]] = order[:-1][follows]
        return cls(parent)

    def make_whole(self, positions: Floats, box: Box) -> Floats:
        """Right for molecules of any length, as long as each link is shorter than half the box."""
        ancestor = self.parent
        offsets = box.minimum_image(positions - positions[ancestor])
        while not np.array_equal(further := ancestor[ancestor], ancestor):
            offsets, ancestor = offsets + offsets[ancestor], further
        return positions[ancestor] + offsets


def centre_matrix(groups: Ints, atoms: Ints, weights: Floats, count: int) -> Any:
    """The sparse matrix that takes `count` positions to the weighted centre of each group."""
    shares = weights / np.bincount(groups, weights)[groups]
    return sparse.csr_array((shares, (groups, atoms)), shape=(groups.max() + 1, count))
