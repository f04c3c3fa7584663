"""Pairs of particles left out of both forces and g(r)."""

from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Ints
from ibi.core.bond_graph import bond_graph


@dataclass(frozen=True, eq=False)
class Exclusions:
    """Particle i excludes `partners[start[i]:start[i + 1]]`, or with `whole` all of its molecule."""

    molecule: Ints
    start: Ints
    partners: Ints
    whole: bool = False

    @classmethod
    def none(cls, count: int) -> "Exclusions":
        return cls(np.arange(count, dtype=np.int32), np.zeros(count + 1, np.int32), np.zeros(0, np.int32))

    @classmethod
    def same_molecule(cls, molecule: Ints) -> "Exclusions":
        labels = np.unique(molecule, return_inverse=True)[1].astype(np.int32)
        return cls(labels, np.zeros(len(labels) + 1, np.int32), np.zeros(0, np.int32), whole=True)

    @classmethod
    def within_bonds(cls, count: int, bonds: Ints, distance: int) -> "Exclusions":
        """Pairs joined by a path of at most `distance` bonds."""
        if distance == 0 or len(bonds) == 0:
            return cls.none(count)
        from scipy import sparse

        graph = bond_graph(count, bonds).astype(bool)
        step = graph + graph.T + sparse.eye_array(count, dtype=bool, format="csr")
        reach = step.copy()
        for _ in range(distance - 1):
            reach, before = reach @ step, reach.nnz
            if reach.nnz == before:
                break
        reach.setdiag(False)
        reach.eliminate_zeros()
        molecule = sparse.csgraph.connected_components(graph, directed=False)[1]
        return cls(molecule.astype(np.int32), reach.indptr.astype(np.int32), reach.indices.astype(np.int32))

    @classmethod
    def of_pairs(cls, molecule: Ints, pairs: Ints) -> "Exclusions":
        """These pairs, in either order."""
        ordered = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)
        start = np.searchsorted(ordered[:, 0], np.arange(len(molecule) + 1))
        return cls(molecule.astype(np.int32), start.astype(np.int32), ordered[:, 1].astype(np.int32))

    @property
    def any(self) -> bool:
        return self.whole or len(self.partners) > 0

    def pairs(self) -> Ints:
        """The listed ordered pairs, shaped (pairs, 2)."""
        return np.column_stack([np.repeat(np.arange(len(self.molecule)), np.diff(self.start)), self.partners])

    def unordered_pairs(self) -> Ints:
        pairs = self.pairs()
        return pairs[pairs[:, 0] < pairs[:, 1]]

    def subset(self, kept: Ints) -> "Exclusions":
        """The exclusions among the particles `kept` (ascending), renumbered."""
        number = np.full(len(self.molecule), -1)
        number[kept] = np.arange(len(kept))
        pairs = number[self.pairs()]
        pairs = pairs[(pairs >= 0).all(axis=1)]
        start = np.searchsorted(pairs[:, 0], np.arange(len(kept) + 1)).astype(np.int32)
        return Exclusions(self.molecule[kept], start, pairs[:, 1].astype(np.int32), self.whole)

    def allowed_pairs(self, first: Ints, second: Ints) -> int:
        """Ordered pairs from two sets of particles, less self pairs and excluded ones."""
        if first is second and not self.any:
            return len(first) * (len(first) - 1)
        size = len(self.molecule)
        in_first, in_second = np.zeros(size, bool), np.zeros(size, bool)
        in_first[first], in_second[second] = True, True
        if self.whole:
            bins = int(self.molecule.max()) + 1
            left_out = np.bincount(self.molecule[first], minlength=bins) @ np.bincount(
                self.molecule[second], minlength=bins
            )
        else:
            listed = self.pairs()
            left_out = (in_first & in_second).sum() + (in_first[listed[:, 0]] & in_second[listed[:, 1]]).sum()
        return len(first) * len(second) - int(left_out)
