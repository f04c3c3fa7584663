"""Boxes of water and of 1-butanol as GROMACS topologies, in three force fields."""

import itertools
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from ibi.core.arrays import Floats

# The folder of each force field, its water, and its types for CH₃, H on C, CH₂, CH₂-O, H on that, O and H on O.
FORCE_FIELDS = {
    "Amber": ("amber99sb-ildn", "tip3p", "CT HC CT CT H1 OH HO"),
    "OPLS": ("oplsaa", "tip4p", "opls_135 opls_140 opls_136 opls_157 opls_140 opls_154 opls_155"),
    "CHARMM": ("charmm27", "tips3p", "CT3 HA CT2 CT2 HA OH1 H"),
}
_FUNCTIONS = {"Amber": (1, 9), "OPLS": (1, 3), "CHARMM": (5, 9)}  # of angles and of dihedrals
_CHARGES = -0.18, 0.06, -0.12, 0.145, 0.06, -0.683, 0.418  # OPLS's, for all three: they do not bear on speed
_BUTANOL_ROLES = 0, 2, 2, 3, 5, 6, 1, 1, 1, 1, 1, 1, 1, 4, 4
_BUTANOL_BONDS = [(k, k + 1) for k in range(5)] + [(0, 6), *((k // 2, 7 + k) for k in range(8))]
_WATER = np.array([[0, 0, 0], [0.0757, 0.0586, 0], [-0.0757, 0.0586, 0], [0, 0.015, 0]])
_PER_NM3 = {"water": 33.3, "butanol": 6.55}


def _butanol_shape() -> Floats:
    """All trans."""
    chain = np.array([[0.125 * k, 0.043 * (-1) ** k, 0] for k in range(6)])
    chain[5] = chain[4] + 0.63 * (chain[5] - chain[4])
    sides = [chain[k // 2] + [0, 0.063 * (-1) ** (k // 2), 0.089 * (-1) ** k] for k in range(8)]
    return np.vstack([chain, [-0.09, -0.018, 0], sides])


def _butanol_itp(field: str) -> str:
    types, (angle, dihedral) = FORCE_FIELDS[field][2].split(), _FUNCTIONS[field]
    both_ways = _BUTANOL_BONDS + [bond[::-1] for bond in _BUTANOL_BONDS]
    angles = [(i, j, m) for (i, j), (k, m) in itertools.product(both_ways, repeat=2) if j == k and i != m]
    dihedrals = [(*a, b[2]) for a, b in itertools.product(angles, repeat=2) if a[1:] == b[:2] and a[0] < b[2]]
    lines = ["[ moleculetype ]", "BUT 3", "[ atoms ]"]
    for number, role in enumerate(_BUTANOL_ROLES, 1):
        lines.append(f"{number} {types[role]} 1 BUT {'CHCCHOH'[role]}{number} {number} {_CHARGES[role]}")
    sections = {
        "bonds": (_BUTANOL_BONDS, 1),
        "pairs": ([(row[0], row[3]) for row in dihedrals], 1),
        "angles": ([row for row in angles if row[0] < row[2]], angle),
        "dihedrals": (dihedrals, dihedral),
    }
    for section, (rows, function) in sections.items():
        lines += [f"[ {section} ]", *(f"{' '.join(str(atom + 1) for atom in row)} {function}" for row in rows)]
    return "\n".join(lines)


def write_gro(path: Path, positions: Floats, side: float) -> None:
    atoms = "".join(
        f"    1MOL      X{k % 99999:5d}{x:10.5f}{y:10.5f}{z:10.5f}\n" for k, (x, y, z) in enumerate(positions)
    )
    path.write_text(f"box\n{len(positions)}\n{atoms}{side:.5f} {side:.5f} {side:.5f}\n")


def write_liquid(folder: Path, liquid: str, field: str, atoms: int, library: Path) -> None:
    """topol.top and conf.gro, with the molecules turned at random on a lattice. Virtual sites count as no atoms."""
    name, water, _ = FORCE_FIELDS[field]
    if liquid == "water":
        shape, count, residue = _WATER[: 4 if water == "tip4p" else 3], atoms // 3, "SOL"
        molecule = f'#include "{library}/{name}.ff/{water}.itp"'
    else:
        shape, count, residue, molecule = _butanol_shape(), atoms // 15, "BUT", _butanol_itp(field)
    random, side, cells = (
        np.random.default_rng(1),
        (count / _PER_NM3[liquid]) ** (1 / 3),
        int(np.ceil(count ** (1 / 3))),
    )
    sites = random.permutation(np.indices((cells,) * 3).reshape(3, -1).T)[:count] * side / cells
    turned = (shape - shape.mean(axis=0)) @ Rotation.from_quat(random.normal(size=(count, 4))).as_matrix()
    folder.mkdir(parents=True, exist_ok=True)
    write_gro(folder / "conf.gro", (turned + sites[:, None]).reshape(-1, 3), side)
    header = f'#include "{library}/{name}.ff/forcefield.itp"'
    (folder / "topol.top").write_text(f"{header}\n{molecule}\n[ system ]\n{liquid}\n[ molecules ]\n{residue} {count}\n")
