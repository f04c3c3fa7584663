"""How much a periodic box slows diffusion, through the shear flows that are too long for it.

A shear wave k moves each particle as if it had the diffusion ⅔·kT/(η·k² + ζ)/V, with η the viscosity and ζ any friction
against a background. A box has only some of the waves. Without ζ, a cube lacks 2.837·kT/(6πηL), as Yeh and Hummer found
(J. Phys. Chem. B 108, 15873, 2004).
"""

import itertools

import numpy as np
from scipy import special

from ibi.core.arrays import Floats
from ibi.core.box import Box

_BLUR = 1 / 30  # of the box's width: shorter waves are the same in any box
_REACH = 3.5  # in k times that blur


def longest_waves(box: Box) -> Floats:
    """The wave vectors (3, 3) along the box's three directions."""
    return 2 * np.pi * box.reduced.inverse.T


def lacking_diffusion(box: Box, fluidity: float, screening: float = 0.0) -> float:
    """D of an infinite box, less that of this one. `fluidity` is kT/η, and `screening` is √(ζ/η)."""
    blur = _BLUR * float(box.widths.min())
    orders = np.ceil(_REACH / blur * box.reduced.lengths / (2 * np.pi)).astype(int)
    whole = np.array(list(itertools.product(*(range(-order, order + 1) for order in orders))))
    squares = ((whole[whole.any(axis=1)] @ longest_waves(box)) ** 2).sum(axis=1) + screening**2
    in_the_box = np.sum(np.exp(-squares * blur**2) / squares) / box.volume
    reach = screening * blur
    in_bulk = (np.exp(-(reach**2)) / np.sqrt(np.pi) - reach * special.erfc(reach)) / (4 * np.pi * blur)
    uniform = blur**2 * special.exprel(-(reach**2)) / box.volume  # what the blur took from the wave that is left out
    return float(2 / 3 * fluidity * (in_bulk - in_the_box + uniform))
