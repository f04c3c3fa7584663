"""Where the Coulomb sum is split between real and reciprocal space. That is a matter of speed alone."""

import math

import numpy as np

from ibi.system.particles import BeadModel

# α·r_c, and k_max/2α. Both truncations then drop 10⁻³ of their terms, as OpenMM's default tolerance does.
EWALD_DECAY = 2.63
_EWALD_BALANCE = 1.5  # N·(r_c³/V)², where the kernels' two halves take about equally long
_MESH_RANGE = 3.0  # in mean spacings of the charges: about 60 pairs and 20 mesh points for each
_HALF_BOX = 0.49


def ewald_range(model: BeadModel) -> float:
    """For the plain Ewald sum of the CPU kernels."""
    share = math.sqrt(_EWALD_BALANCE / np.count_nonzero(model.charges))
    return min((share * model.box.volume) ** (1 / 3), _HALF_BOX * float(model.box.widths.min()))


def mesh_range(model: BeadModel, cutoff: float) -> float:
    """For PME and PPPM. Pairs within the tables' `cutoff` are listed anyway."""
    spacing = (model.box.volume / np.count_nonzero(model.charges)) ** (1 / 3)
    return max(cutoff, float(f"{min(_MESH_RANGE * spacing, _HALF_BOX * model.box.widths.min()):.3g}"))
