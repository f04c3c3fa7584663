"""Mappings that a GROMACS index file gives."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.errors import InputError
from ibi.formats.gromacs_index import read_index_groups
from ibi.formats.trajectories.topology import Topology
from ibi.inputs.fields import checked_name
from ibi.physics.mapping.schema import MappedBead


def beads_from_index(path: Path, first_atom: int = 0) -> dict[str, MappedBead]:
    beads = {}
    for name, atoms in read_index_groups(path).items():
        times = Counter(atom - first_atom for atom in atoms)
        weights = list(map(float, times.values())) if len(times) < len(atoms) else None
        beads[checked_name(re.sub(r"\s+", "_", name))] = MappedBead(atoms=list(map(str, times)), weights=weights)
    return beads


def mapping_from_index(path: Path, topology: Topology) -> dict[str, Any]:
    """The whole mapping of one kind of molecule, whose atoms are numbered within it or within the whole system."""
    atoms = np.concatenate(list(read_index_groups(path).values())) - 1
    if atoms.max() >= topology.size:
        raise InputError(
            f"{path} names atom {atoms.max() + 1}, and {topology.source} has {topology.size}. Give its own."
        )
    ids = topology.molecules(one_residue=True)
    firsts, sizes = np.unique(ids, return_index=True, return_counts=True)[1:]
    large = firsts[sizes > atoms.max()]
    if len(set(ids[atoms])) == 1:
        first = offset = int(np.argmax(ids == ids[atoms[0]]))
    else:
        first, offset = int(large.min()) if len(large) else -1, 0
    name = "molecule"
    molecule: dict[str, Any] = {"select": f"index {max(first, 0)}"}
    if first < 0:  # several residues, and no bonds to join them
        molecule = {"select": f"index 0:{atoms.max()}", "atoms_per_molecule": int(atoms.max()) + 1}
    elif topology.has("resnames") and len(residue_names := set(topology.labels("resname")[ids == ids[first]])) == 1:
        name = re.sub(r"^\W|[^\w+.-]", "_", str(*residue_names))
        molecule["select"] = f"same resname as index {first}"
    beads = {label: bead.model_dump(exclude_defaults=True) for label, bead in beads_from_index(path, offset).items()}
    return {"centre": "geometry", "molecules": {name: {**molecule, "beads": beads, "bonds": "auto", "angles": "auto"}}}
