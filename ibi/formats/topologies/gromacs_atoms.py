"""The atoms of a GROMACS topology."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.formats.topologies.atom_table import AtomTable
from ibi.formats.topologies.elements import VIRTUAL, symbol_of
from ibi.formats.topologies.gromacs import Atom, GromacsTopology, MoleculeType


def atoms_of(topology: GromacsTopology, molecules: Sequence[tuple[str, int]], path: Path) -> AtomTable:
    """`molecules` gives each moleculetype with its count, in the order of the atoms."""
    total = sum(count * len(topology.types[name].atoms) for name, count in molecules)
    if not 0 < total <= limits.TOPOLOGY_ATOMS:
        raise InputError(
            f"{path} lists {total:,} atoms, and a topology has from 1 to {limits.TOPOLOGY_ATOMS:,}. Check its "
            "[ molecules ]."
        )
    atoms: list[Atom] = []
    stated, begins_residue, sizes, bonds = list[str](), list[bool](), list[int](), []
    for name, count in molecules:
        template = topology.types[name]
        size = len(template.atoms)
        firsts = len(atoms) + size * np.arange(count)
        bonds.append(firsts[:, None, None] + np.array(template.chemical_bonds(), np.int64).reshape(-1, 2))
        residues = [(atom.residue_number, atom.residue) for atom in template.atoms]
        begins_residue += [k == 0 or residues[k] != residues[k - 1] for k in range(size)] * count
        stated += _stated_elements(template) * count
        atoms += template.atoms * count
        sizes += [size] * count
    masses = [atom.mass for atom in atoms]
    return AtomTable(
        source=str(path),
        names=[atom.name for atom in atoms],
        residue=np.cumsum(begins_residue) - 1,
        resnames=[atom.residue for atom, begins in zip(atoms, begins_residue, strict=True) if begins],
        bonds=np.vstack([block.reshape(-1, 2) for block in bonds]),
        types=[atom.type for atom in atoms],
        masses=None if None in masses else np.array(masses, dtype=float),
        charges=np.array([atom.charge for atom in atoms]),
        stated_elements=stated,
        molecule=np.repeat(np.arange(len(sizes)), sizes),
    )


def _stated_elements(molecule: MoleculeType) -> list[str]:
    """A virtual site is no atom, unless it stands for a hydrogen."""
    elements = [symbol_of(atom.atomic_number) for atom in molecule.atoms]
    for site in (entry.atoms[0] - 1 for entry in molecule.virtual_sites):
        if not elements[site] and not molecule.atoms[site].name.lstrip("0123456789").startswith("H"):
            elements[site] = VIRTUAL
    return elements
