"""Tables of particle positions, as tracking programs write them from a microscope's images."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.formats import labels
from ibi.formats.text import decode, read_bytes
from ibi.formats.trajectories.detection import position_columns
from ibi.formats.trajectories.raw import RawFrame, Source


def table_frames(source: Source) -> Iterator[RawFrame]:
    """The cell is the field of view, as far as the particles of all frames show it."""
    header, *lines = decode(read_bytes(source.path, limits.DATA_FILE_BYTES), source.path).strip("\n").split("\n")
    names = position_columns(header) or []
    stems = [re.split(r"[ _(\[]", name.lower())[0] for name in names]
    axes = [stems.index(axis) for axis in "xyz" if axis in stems]
    keys = [stems.index(name) for name in ("frame", "particle" if "particle" in stems else "id") if name in stems]
    delimiter = next((mark for mark in ";\t," if mark in header), None)
    rows = [line if delimiter == "," else line.replace(",", ".") for line in lines if line.strip(" ,;\t")]
    table = np.loadtxt(rows, delimiter=delimiter, usecols=[*axes, *keys], ndmin=2, quotechar='"')
    if not np.isfinite(table).all():
        raise InputError(f"{source.path} has a position that is no number. Remove that row.")
    table = table[np.lexsort(table[:, len(axes) :].T[::-1])] if keys else table
    positions = np.pad(table[:, : len(axes)], ((0, 0), (0, 3 - len(axes))))
    clock = table[:, len(axes)] if "frame" in stems else np.zeros(len(table))
    unit = labels.length_unit(names[axes[0]])
    cell = np.diag(np.ptp(positions, axis=0) * (len(table) + 1) / max(len(table) - 1, 1))
    starts = np.flatnonzero(np.r_[True, np.diff(clock) != 0, True])
    tracked = len(keys) > ("frame" in stems)
    for first, last in itertools.pairwise(starts):
        who = table[first:last, -1].astype(str) if tracked else None
        yield RawFrame(
            positions[first:last],
            cell,
            last / len(table),
            (unit and labels.nanometres(unit)) or None,
            step=float(clock[first]),
            periodic=(False, False, False),
            is_flat=len(axes) == 2 or None,
            labels=None if who is None else who.copy,
        )
