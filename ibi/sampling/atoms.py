"""Atoms with their positions: read from a structure file, or copied to fill a box."""

import io
import itertools
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app, unit
from scipy.spatial.transform import Rotation

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.errors import InputError

_PLACEHOLDER_BOX = 0.002  # in nm³: a PDB file without a box often states a cube of 1 Å


@dataclass(frozen=True, eq=False)
class Atoms:
    """An OpenMM topology with positions in nm. A lone molecule has no box yet."""

    topology: Any
    positions: Floats
    box: Box | None

    def pdb_text(self) -> str:
        assert self.box is not None
        self.topology.setPeriodicBoxVectors([openmm.Vec3(*row) for row in self.box.vectors])
        text = io.StringIO()
        app.PDBFile.writeFile(self.topology, 10 * self.positions, text)
        return text.getvalue()


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """OpenMM reports a bad file with any exception it likes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"OpenMM cannot use {source}: {str(error).strip()[:400] or type(error).__name__}") from None


def box_of(vectors: Any) -> Box | None:
    return (
        None
        if vectors is None
        else Box.of([list(row.value_in_unit(unit.nanometer)) for row in vectors]).as_openmm_wants()
    )


def in_nm(positions: Any) -> Floats:
    return np.array(positions.value_in_unit(unit.nanometer), dtype=float)


def read_structure(path: Path) -> Atoms:
    """PDB and PDBx files bring a topology; Amber coordinates do not."""
    suffix = path.suffix.lower()
    with blaming(path):
        if suffix in (".inpcrd", ".rst7", ".rst", ".crd", ".ncrst"):
            coordinates = app.AmberInpcrdFile(str(path))
            return Atoms(None, in_nm(coordinates.positions), box_of(coordinates.boxVectors))
        file = (app.PDBxFile if suffix in (".cif", ".pdbx") else app.PDBFile)(str(path))
        box = box_of(file.topology.getPeriodicBoxVectors())
        return Atoms(file.topology, in_nm(file.positions), None if box and box.volume < _PLACEHOLDER_BOX else box)


def water_molecule() -> Atoms:
    topology = app.Topology()
    residue = topology.addResidue("HOH", topology.addChain())
    oxygen = topology.addAtom("O", app.element.oxygen, residue)
    for name in ("H1", "H2"):
        topology.addBond(oxygen, topology.addAtom(name, app.element.hydrogen, residue))
    return Atoms(topology, np.array([[0, 0, 0], [0.0757, 0.0586, 0], [-0.0757, 0.0586, 0]]), None)


def filled_box(molecule: Atoms, count: int, side: float) -> Atoms:
    """Copies turned at random, on a random choice of the sites of a close-packed lattice."""
    random, cells = np.random.default_rng(0), int(np.ceil((count / 4) ** (1 / 3)))
    corners = np.array(list(itertools.product(range(cells), repeat=3)))
    sites = (corners[:, None] + [[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]]).reshape(-1, 3) * side / cells
    centred = molecule.positions - molecule.positions.mean(axis=0)
    turned = centred @ Rotation.from_quat(random.normal(size=(count, 4))).as_matrix()
    topology = app.Topology()
    chain = topology.addChain()
    for _ in range(count):
        residues = {residue: topology.addResidue(residue.name, chain) for residue in molecule.topology.residues()}
        atoms = {
            atom: topology.addAtom(atom.name, atom.element, residues[atom.residue])
            for atom in molecule.topology.atoms()
        }
        for a, b in molecule.topology.bonds():
            topology.addBond(atoms[a], atoms[b])
    return Atoms(topology, (turned + random.permutation(sites)[:count, None]).reshape(-1, 3), Box.of(side))
