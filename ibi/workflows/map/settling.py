"""Leaving out the frames in which a simulation was still leaving its start."""

import itertools
from collections.abc import Iterator

import numpy as np

from ibi.core.frames import Frame
from ibi.core.geometry import BONDED
from ibi.kernels.bonded import bonded_coordinates
from ibi.structure.transients import unsettled
from ibi.system.composition import Composition

_FRAMES_LOOKED_AT = 200


def unsettled_frames(frames: Iterator[Frame], layout: Composition) -> int:
    """By the volume, and by the mean of each bonded term. A dihedral's is too slow and too lopsided to judge by."""
    terms = []
    for kind in (kind for kind in BONDED if kind != "dihedral"):
        names = dict.fromkeys(name for molecule in layout.species.values() for name in getattr(molecule, f"{kind}s"))
        terms += [layout.members(kind, name) for name in names]
    series = []
    for frame in itertools.islice(frames, _FRAMES_LOOKED_AT):
        means = [bonded_coordinates(frame.positions, members).mean() for members in terms]
        series.append([frame.box.volume, *means])
    return unsettled(np.array(series))
