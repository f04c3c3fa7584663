"""Configurations of free atoms, for other programs to read. Lengths are in Å."""

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.protocols.bundle import rows
from ibi.system.particles import BeadModel, Configuration


def _wrapped(configuration: Configuration) -> Floats:
    box = Box(configuration.box)
    return 10 * (configuration.positions @ box.inverse % 1) @ box.vectors


def extended_xyz(model: BeadModel, configuration: Configuration) -> str:
    lattice = " ".join(f"{component:.6f}" for component in 10 * configuration.box.ravel())
    lines = [str(len(model.kinds)), f'Lattice="{lattice}" Properties=species:S:1:pos:R:3 pbc="T T T"']
    for kind, (x, y, z) in zip(model.kinds, _wrapped(configuration), strict=True):
        lines.append(f"{model.bead_types[kind]} {x:.5f} {y:.5f} {z:.5f}")
    return "\n".join(lines) + "\n"


def lammps_data(model: BeadModel, configuration: Configuration) -> str:
    """For `atom_style atomic`, in `metal` or `real` units."""
    cell, (kinds, first, types) = 10 * configuration.box, np.unique(model.kinds, return_index=True, return_inverse=True)
    lines = ["Written by ibi", "", f"{len(types)} atoms", f"{len(kinds)} atom types", ""]
    lines += [f"0 {cell[k, k]:.12g} {axis}lo {axis}hi" for k, axis in enumerate("xyz")]
    if np.count_nonzero(cell) > 3:
        lines.append(f"{cell[1, 0]:.12g} {cell[2, 0]:.12g} {cell[2, 1]:.12g} xy xz yz")
    lines += ["", "Masses", ""]
    lines += [f"{k + 1} {model.masses[atom]:.12g}  # {model.bead_types[kinds[k]]}" for k, atom in enumerate(first)]
    lines += ["", "Atoms # atomic", "", rows(np.arange(len(types)) + 1, types + 1, _wrapped(configuration).round(5))]
    return "\n".join(lines)
