"""The mapping that makes each molecule one bead."""

import re
from collections import Counter
from typing import Any

import numpy as np

from ibi.core import limits
from ibi.core.arrays import members_of
from ibi.core.errors import InputError
from ibi.formats.trajectories.topology import Topology

_AN_ION = 0.3  # in e; a force field may scale its ions' charges


def one_bead_each(topology: Topology) -> dict[str, Any]:
    """Each kind of molecule gives a bead of its residue's name, with its net charge if the topology has charges."""
    molecule = topology.molecules(one_residue=True)
    names = topology.labels("name" if topology.has("names") else None)
    residues = topology.labels("resname") if topology.has("resnames") else np.full(topology.size, "M")
    kinds: dict[tuple[str, ...], list[Any]] = {}
    for atoms in members_of(molecule):
        kinds.setdefault((residues[atoms[0]], *names[atoms]), []).append(atoms)
    if len(molecule) and molecule.max() == 0:
        raise InputError(f"{topology.source} holds one molecule, which as one bead has nothing to fit. Give a mapping.")
    if len(kinds) > limits.WHOLE_MOLECULE_KINDS:
        raise InputError(
            f"{topology.source} has {len(kinds)} kinds of molecule; without a mapping the limit is "
            f"{limits.WHOLE_MOLECULE_KINDS}. Give one."
        )
    stems = [re.sub(r"\W", "", residue) or "M" for residue, *_ in kinds]
    numbered, molecules = Counter[str](), {}
    for stem, members in zip(stems, kinds.values(), strict=True):
        numbered[stem] += 1
        name = stem if stems.count(stem) == 1 else f"{stem}_{numbered[stem]}"
        charge = round(float(topology.universe.atoms.charges[members[0]].sum()), 3) if topology.has("charges") else 0.0
        molecules[name] = {
            "select": "index " + " ".join(str(atoms[0]) for atoms in members),
            "beads": {name: {"atoms": "all", "charge": charge * (abs(charge) > _AN_ION)}},
        }
    return {"molecules": molecules}
