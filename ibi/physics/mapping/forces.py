"""Which forces on atoms make the force on a bead."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ibi.core.arrays import Ints
from ibi.formats.trajectories.topology import Topology

_DEPENDENT = 1e8  # a condition number


def force_matrix(centres: Any, layouts: Sequence[tuple[Ints, list[list[int]]]], topology: Topology) -> Any:
    """B (beads, atoms) with B·Cᵀ = 1, where C gives the beads' `centres`; None if there is none.

    Any such B gives the mean force (Noid and others, J. Chem. Phys. 128, 244114, 2008). This one sums
    over a bead's atoms, with each atom that is in no bead given to that of its nearest atom. So the forces of
    constraints within a bead, which no trajectory holds, cancel. `layouts` has each species' atoms (molecules, atoms),
    and each of its beads' places among them.
    """
    from MDAnalysis.lib.distances import distance_array

    parts, first = [], 0
    for table, beads in layouts:
        owned = np.zeros((len(beads), table.shape[1]))
        for bead, places in enumerate(beads):
            owned[bead, places] = 1
        if len(loose := np.flatnonzero(~owned.any(axis=0))):
            atoms, mapped = topology.universe.atoms[table[0]], np.flatnonzero(owned.any(axis=0))
            distances = distance_array(atoms.positions[loose], atoms.positions[mapped], box=atoms.dimensions)
            owned[:, loose] = owned[:, mapped[distances.argmin(axis=1)]]
        shares = sparse.csr_array(owned / owned.sum(axis=0))
        overlaps = (shares @ centres[first : first + len(beads)][:, table[0]].T).toarray()
        if not np.allclose(overlaps, np.eye(len(beads))):  # some atoms are shared
            if np.linalg.cond(overlaps) > _DEPENDENT:
                return None
            shares = sparse.csr_array(np.linalg.solve(overlaps, shares.toarray()))
        picked = sparse.csr_array(
            (np.ones(table.size), (np.arange(table.size), table.ravel())), (table.size, topology.size)
        )
        parts.append(sparse.kron(sparse.eye_array(len(table)), shares, format="csr") @ picked)
        first += len(table) * len(beads)
    return sparse.vstack(parts, format="csr")
