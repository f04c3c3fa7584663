"""Small liquids whose potentials are another engine's."""

from pathlib import Path

import numpy as np

POTENTIALS = Path("/usr/share/lammps/potentials")
EV = 96.48533212  # in kJ/mol

# Gupta's copper, whose root makes it no pair potential. It has no stress.
CALCULATOR = """
import numpy as np
from ase.calculators.calculator import Calculator


class Gupta(Calculator):
    implemented_properties = ("energy", "forces")

    def __init__(self, steepness=10.96):
        super().__init__()
        self.steepness = steepness

    def calculate(self, atoms=None, properties=(), system_changes=()):
        self.atoms = atoms.copy()
        side = atoms.cell[0, 0]
        offsets = atoms.positions[:, None] - atoms.positions
        offsets -= side * np.round(offsets / side)
        squares = np.einsum("ijk,ijk->ij", offsets, offsets)
        i, j = np.nonzero(np.triu(squares < 4.6**2, 1))
        r, count = np.sqrt(squares[i, j]), len(atoms)
        fading = np.clip(4.6 - r, 0, 1)
        switch, slope = fading**2 * (3 - 2 * fading), -6 * fading * (1 - fading)
        wall = 2 * 0.0855 * np.exp(-self.steepness * (r / 2.556 - 1))
        hopping = 1.224**2 * np.exp(-2 * 2.278 * (r / 2.556 - 1))
        band = np.sqrt(np.bincount(i, hopping * switch, count) + np.bincount(j, hopping * switch, count))
        pull = wall * (slope - self.steepness / 2.556 * switch)
        pull -= (0.5 / band[i] + 0.5 / band[j]) * hopping * (slope - 2 * 2.278 / 2.556 * switch)
        along = (pull / r)[:, None] * offsets[i, j]
        forces = [np.bincount(j, part, count) - np.bincount(i, part, count) for part in along.T]
        self.results = {"energy": wall @ switch - band.sum(), "forces": np.transpose(forces)}


def make():
    return Gupta()


def softer():
    return Gupta(10.0)
"""


def aluminium(**changes):
    """Quick, and not meant to converge."""
    lammps = {"units": "metal", "pair_style": "eam", "pair_coeff": ["* * Al_jnp.eam"]}
    recipe = {"task": "refine", "composition": "Al", "temperature": 1000, "density": "53 /nm^3"}
    recipe |= {"model": {"lammps": lammps, "count": 128}}
    recipe |= {"scattering": {"xray": {"file": "aluminium-xray", "radiation": "xray"}}}
    return recipe | changes


def copper(function="make", **changes):
    """With its calculator written here."""
    Path("gupta.py").write_text(CALCULATOR)
    recipe = {"task": "refine", "composition": "Cu", "temperature": 1500, "density": "75 /nm^3"}
    return recipe | {"model": {"ase": f"gupta:{function}", "count": 72}} | changes


def jittered_lattice(box, count, seed=0):
    random, side = np.random.default_rng(seed), int(np.ceil(count ** (1 / 3)))
    sites = random.permutation(np.indices((side,) * 3).reshape(3, -1).T)[:count]
    return (sites + 0.05 * random.standard_normal(sites.shape)) / side @ box


def pair_sums(positions, box, elements, tables):
    """The energy and the virial pressure of these tables, by brute force."""
    i, j = np.triu_indices(len(positions), 1)
    r = np.linalg.norm(box.minimum_image(positions[i] - positions[j]), axis=1)
    energy = virial = 0.0
    for name, table in tables.items():
        is_pair = [sorted(ends) == sorted(name.split("-")) for ends in zip(elements[i], elements[j], strict=True)]
        energy += table.energy(r[is_pair]).sum()
        virial += (r[is_pair] * table.force(r[is_pair])).sum()
    return energy, virial / (3 * box.volume)
