"""The reference potentials of atoms. Each is only a sound place to begin: the fitted table makes up the rest."""

import math

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.units import COULOMB
from ibi.physics.materials.chemistry import neighbours_of_cation

_BORN = 8  # how steep the repulsion between ions is, as Born's exponent: midway in Pauling's range
# The Madelung constant of a crystal with so many neighbours, for each bond: what one bond's repulsion must balance.
_MADELUNG_PER_BOND = {3: 0.5, 4: 0.45, 6: 0.33}
_LIKE_IONS = 0.04  # their repulsion at contact over Coulomb's there, as in Tosi and Fumi's salts
_METAL_STEEPNESS, _METAL_AT_CONTACT = 10, 0.7  # in kT, that puts a dense liquid's first peak at contact
# A covalent bond is a well inside a ledge that keeps second neighbours out. Energies are in kT, and lengths in bonds.
_LEDGE, _LEDGE_END, _WELL, _WELL_WIDTH = 3.0, 1.45, 2.5, 0.13
_PAULING = 96.5  # in kJ/mol: what an unlike bond gains, for each squared difference of electronegativity
_MOST_GAIN = 2.0  # in kT


def screened_coulomb(r: Floats, charge_product: float, cutoff: float) -> Floats:
    """Coulomb's law, brought smoothly to zero (Fanourgakis, J. Phys. Chem. B 119, 1974, 2015).

    A dense melt screens its charges within a few shells, so this gives it the structure of the full sum.
    """
    x = np.minimum(r / cutoff, 1)
    return COULOMB * charge_product / r * (1 - x) ** 4 * (1 + 9 / 4 * x + 3 * x**2 + 5 / 2 * x**3)


def ionic_wall(r: Floats, charges: tuple[float, float], radii: tuple[float, float], kt: float) -> Floats:
    """Born and Mayer's repulsion. Between a cation and an anion it holds them apart at the sum of their radii."""
    contact = sum(radii)
    coulomb = COULOMB * abs(math.prod(charges)) / contact
    at_contact = _LIKE_IONS * coulomb
    if math.prod(charges) < 0:
        cation, anion = radii if charges[0] > 0 else radii[::-1]
        at_contact = _MADELUNG_PER_BOND[neighbours_of_cation(cation, anion)] * coulomb / _BORN
    return max(at_contact, _METAL_AT_CONTACT * kt) * np.exp(_BORN * (1 - r / contact))


def soft_spheres(r: Floats, contact: float, kt: float) -> Floats:
    """Repulsion alone gives a dense metal most of its structure."""
    return _METAL_AT_CONTACT * kt * np.exp(_METAL_STEEPNESS * (1 - r / contact))


def covalent_well(r: Floats, length: float, electronegativity_gap: float, kt: float) -> Floats:
    ledge = _LEDGE / (1 + (r / (_LEDGE_END * length)) ** 12)
    depth = _WELL + min(_PAULING * electronegativity_gap**2 / kt, _MOST_GAIN)
    well = depth * np.exp(-(((r / length - 1) / _WELL_WIDTH) ** 2))
    return kt * (ledge - well)
