"""A picture of a box of atoms."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import to_rgba_array

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.report.canvas import COLOURS, canvas

_TURN, _TILT = 0.42, 0.3  # in radians
_FADING = 0.55  # of the furthest atoms' colour, toward white


def box_picture(positions: Floats, box: Box, kinds: Ints, names: Sequence[str], radii: Floats) -> bytes:
    """`names` and `radii` are those of the kinds."""
    turn = np.array([[np.cos(_TURN), 0, np.sin(_TURN)], [0, 1, 0], [-np.sin(_TURN), 0, np.cos(_TURN)]])
    tilt = np.array([[1, 0, 0], [0, np.cos(_TILT), -np.sin(_TILT)], [0, np.sin(_TILT), np.cos(_TILT)]])
    to_view = box.vectors @ (tilt @ turn).T
    seen = (positions @ box.inverse % 1) @ to_view
    order = np.argsort(seen[:, 2])
    seen, kinds = seen[order], kinds[order]
    distance = ((seen[-1, 2] - seen[:, 2]) / np.ptp(seen[:, 2]))[:, None]
    colours = to_rgba_array(COLOURS)[kinds % len(COLOURS)]
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    edges = [
        (np.array([a, b]) @ to_view)[:, :2] for a, b in itertools.combinations(corners, 2) if abs(a - b).sum() == 1
    ]
    with canvas(size=(5.4, 4.8)) as drawing:
        (axes,) = drawing.axes
        axes.add_collection(LineCollection(edges, colors="0.45", linewidths=0.7, zorder=0))
        atoms = EllipseCollection(
            2 * radii[kinds],
            2 * radii[kinds],
            0,
            units="xy",
            offsets=seen[:, :2],
            offset_transform=axes.transData,
            facecolors=colours + _FADING * distance * (1 - colours),
            edgecolors="0.2",
            linewidths=0.3,
        )
        axes.add_collection(atoms)
        for kind in np.unique(kinds):
            axes.plot([], [], "o", color=COLOURS[kind % len(COLOURS)], label=names[kind])
        axes.set(aspect="equal", title=f"{len(kinds):,} atoms, in a box {box.lengths[0]:.3g} nm wide")
        axes.margins(0.05)
        axes.set_axis_off()
        axes.legend(loc="upper left", bbox_to_anchor=(0.98, 1))
    return drawing.image
