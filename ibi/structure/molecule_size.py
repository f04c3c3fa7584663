"""How large molecules are."""

import numpy as np

from ibi.core.arrays import Floats

FEWEST_BEADS = 3  # of a molecule whose size says more than its bond does
_MOST_GROUPS = 64  # the molecules of a group are averaged, which bounds the memory and keeps their autocorrelation


def squared_sizes(molecules: Floats, masses: Floats) -> Floats:
    """Rg² = Σ m·|r − r_cm|²/Σ m, and R² from the first bead to the last, shaped (groups, 2).

    `molecules` (molecules, beads, 3) are whole, and `masses` is (beads,).
    """
    shares = masses / masses.sum()
    centred = molecules - (shares @ molecules)[:, None]
    sizes = np.column_stack([(centred**2).sum(axis=2) @ shares, ((centred[:, -1] - centred[:, 0]) ** 2).sum(axis=1)])
    each = -(-len(sizes) // _MOST_GROUPS)
    return sizes[: len(sizes) // each * each].reshape(-1, each, 2).mean(axis=1)
