"""Whether frames hold a layer: from the longest density waves of each type."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.system.particles import BeadModel, Configuration

FRAMES_LOOKED_AT = 20
_ORDERS = 4  # of the waves along each axis, so that a stack of layers is seen too
# A wave's amplitude is 1 if all beads are in phase. Chance gives it 1/√molecules, and it must be far above that.
_STRONG, _OVER_CHANCE = 0.15, 3.5
_FLAT = 0.4  # the most that a wave along the layer may have, of the one across it
_MAIN_SHARE = 0.1  # of the beads of the layered types; a rarer type would mark the middle poorly


@dataclass(frozen=True)
class Layering:
    normal: int  # the axis
    anchor: int  # the bead type whose mean place marks the layer's middle
    is_one_flat_layer: bool  # and not a drop, a cylinder or a stack


def longest_wave(positions: Floats, box: Box, axis: int) -> complex:
    """Its phase is their mean place along that axis."""
    return complex(np.exp(2j * np.pi * positions @ box.inverse[:, axis]).mean())


def layering_of(frames: Sequence[Configuration], model: BeadModel) -> Layering | None:
    """None for a homogeneous fluid. A wave must be there in nearly every frame."""
    amplitudes: dict[int, Floats] = {}
    for kind in np.unique(model.kinds).tolist():
        beads = np.flatnonzero(model.kinds == kind)
        of_waves = np.quantile([_amplitudes(frame, beads) for frame in frames], 0.2, axis=0)
        molecules = len(np.unique(model.molecules.of_particle[beads]))
        if of_waves.max() > max(_STRONG, _OVER_CHANCE / np.sqrt(molecules)):
            amplitudes[kind] = of_waves
    if not amplitudes:
        return None
    counts = np.bincount(model.kinds)
    common = [kind for kind in amplitudes if counts[kind] >= _MAIN_SHARE * counts[list(amplitudes)].sum()]
    anchor = max(common or amplitudes, key=lambda kind: amplitudes[kind].max())
    waves = amplitudes[anchor]
    normal, order = np.unravel_index(np.argmax(waves), waves.shape)
    is_flat = np.delete(waves, normal, axis=0).max() < _FLAT * waves.max()
    vectors = frames[0].box
    is_upright = not (np.delete(vectors[normal], normal).any() or np.delete(vectors[:, normal], normal).any())
    return Layering(int(normal), anchor, bool(is_flat and is_upright and order == 0))


def _amplitudes(frame: Configuration, beads: Ints) -> Floats:
    """Shaped (axes, orders)."""
    phases = 2 * np.pi * frame.positions[beads] @ Box(frame.box).inverse
    return np.asarray(np.abs(np.exp(1j * phases[:, :, None] * np.arange(1, _ORDERS + 1)).mean(axis=0)))
