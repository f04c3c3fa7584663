"""Configurations of free atoms, for other programs to read. Lengths are in Å."""

from collections.abc import Sequence

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.formats.lammps_text import atoms_data
from ibi.system.particles import BeadModel, Configuration


def _wrapped(configuration: Configuration) -> Floats:
    box = Box(configuration.box)
    return 10 * (configuration.positions @ box.inverse % 1) @ box.vectors


def extended_xyz(symbols: Sequence[str], configuration: Configuration) -> str:
    lattice = " ".join(f"{component:.6f}" for component in 10 * configuration.box.ravel())
    lines = [str(len(symbols)), f'Lattice="{lattice}" Properties=species:S:1:pos:R:3 pbc="T T T"']
    for symbol, (x, y, z) in zip(symbols, _wrapped(configuration), strict=True):
        lines.append(f"{symbol} {x:.5f} {y:.5f} {z:.5f}")
    return "\n".join(lines) + "\n"


def lammps_data(model: BeadModel, configuration: Configuration) -> str:
    """For `atom_style atomic`, in `metal` or `real` units."""
    kinds, first, types = np.unique(model.kinds, return_index=True, return_inverse=True)
    symbols = [model.bead_types[kind] for kind in kinds]
    return atoms_data(symbols, model.masses[first].tolist(), types, configuration.positions, configuration.box, None)
