"""Where the Coulomb sum is split between real and reciprocal space. That is a matter of speed alone."""

import numpy as np

from ibi.system.particles import BeadModel

_MESH_RANGE = 3.0  # in mean spacings of the charges: about 60 pairs and 20 mesh points for each
_HALF_BOX = 0.49


def mesh_range(model: BeadModel, cutoff: float) -> float:
    """For PME and PPPM. Pairs within the tables' `cutoff` are listed anyway."""
    spacing = (model.box.volume / np.count_nonzero(model.charges)) ** (1 / 3)
    return max(cutoff, float(f"{min(_MESH_RANGE * spacing, _HALF_BOX * model.box.widths.min()):.3g}"))
