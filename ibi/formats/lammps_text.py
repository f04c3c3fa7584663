"""Writing LAMMPS's data files, dumps and pair tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.units import BAR_PER_INTERNAL
from ibi.formats.text import rows

ANGSTROMS = 10.0  # in a nanometre


@dataclass(frozen=True)
class LammpsUnits:
    """How many of each are in a kJ/mol, a ps and a kJ/mol/nm³. Lengths are in Å."""

    energy: float
    time: float
    pressure: float


ATOMIC_UNITS = {
    "metal": LammpsUnits(1 / 96.48533212, 1.0, BAR_PER_INTERNAL),
    "real": LammpsUnits(1 / 4.184, 1e3, BAR_PER_INTERNAL / 1.01325),
}


def pair_section(
    keyword: str,
    energy: Callable[[Floats], Floats],
    force: Callable[[Floats], Floats],
    cutoff: float,
    points: int,
    scales: tuple[float, float],
) -> str:
    """Evenly spaced in r² with the same N as the command, so that LAMMPS takes the points as they are.

    `scales` are LAMMPS's lengths in a nanometre, and its energies in a kJ/mol.
    """
    length, unit = scales
    inner, outer = float(f"{1e-4 * cutoff * length:.10g}"), float(f"{cutoff * length:.10g}")
    r = np.sqrt(np.linspace(inner**2, outer**2, points))
    inside = np.minimum(r / length, cutoff)
    forces = force(inside) * unit / length
    forces[0] = forces[1] * r[0] / r[1]  # LAMMPS interpolates f/r, which would be huge over the first interval
    header = f"\n{keyword}\nN {points} RSQ {inner} {outer}\n\n"
    return header + rows(np.arange(points) + 1, r, energy(inside) * unit, forces)


def atoms_data(
    symbols: Sequence[str], masses: Sequence[float], types: Ints, positions: Floats, box: Floats, charges: Floats | None
) -> str:
    """Free atoms, for `atom_style charge`, or `atomic` without charges. `types` count from 0, and lengths are in nm."""
    cell = ANGSTROMS * box
    lines = ["Written by ibi", "", f"{len(types)} atoms", f"{len(symbols)} atom types", ""]
    lines += [f"0 {cell[k, k]:.12g} {axis}lo {axis}hi" for k, axis in enumerate("xyz")]
    if np.count_nonzero(cell) > 3:
        lines.append(f"{cell[1, 0]:.12g} {cell[2, 0]:.12g} {cell[2, 1]:.12g} xy xz yz")
    lines += ["", "Masses", ""]
    lines += [f"{k + 1} {masses[k]:.12g}  # {symbol}" for k, symbol in enumerate(symbols)]
    wrapped = ((positions @ np.linalg.inv(box) % 1) @ cell).round(5)
    columns = [np.arange(len(types)) + 1, types + 1, *([] if charges is None else [charges]), wrapped]
    lines += ["", f"Atoms # {'atomic' if charges is None else 'charge'}", "", rows(*columns)]
    return "\n".join(lines)


def state_dump(positions: Floats, velocities: Floats, box: Floats) -> str:
    """For `read_dump`, with unwrapped positions. All are in LAMMPS's own units."""
    (lx, _, _), (xy, ly, _), (xz, yz, lz) = box
    bounds = f"pp pp pp\n0 {lx}\n0 {ly}\n0 {lz}"
    if xy or xz or yz:  # a tilted cell is given by the upright box around it
        corners = (0, xy, xz, xy + xz)
        bounds = f"xy xz yz pp pp pp\n{min(corners)} {lx + max(corners)} {xy}\n{min(0, yz)} {ly + max(0, yz)} {xz}"
        bounds += f"\n0 {lz} {yz}"
    header = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(positions)}\nITEM: BOX BOUNDS {bounds}\n"
    return f"{header}ITEM: ATOMS id xu yu zu vx vy vz\n" + rows(np.arange(len(positions)) + 1, positions, velocities)
