"""Tables of particle positions, as tracking programs write them from a microscope's images."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.formats import labels
from ibi.formats.curves.cells import split, to_cell
from ibi.formats.text import decode, read_bytes
from ibi.formats.trajectories.detection import column_stem, position_header
from ibi.formats.trajectories.raw import RawFrame, Source


def _numbers(path: Path, lines: list[str], header: int, columns: list[int]) -> tuple[Floats, list[str]]:
    """Those columns of the rows below the `header`, and the first one's cells in any further rows of names or units."""
    delimiter = next((mark for mark in ";\t," if mark in lines[header]), " ")
    rows: list[list[Any]] = []
    captions = []
    for number, line in enumerate(lines[header + 1 :], header + 2):
        if not line.strip(" ,;\t`"):
            continue
        cells = split(line, delimiter)
        row = [to_cell(cells[k] if delimiter == "," else cells[k].replace(",", ".")) for k in columns if k < len(cells)]
        known = [isinstance(cell, float) and math.isfinite(cell) for cell in row]
        if not rows and not any(known):
            captions += [str(cell).strip("()[]") for cell in row[:1]]
        elif sum(known) < len(columns):
            raise InputError(f"{path}, line {number}: a position, frame or particle is no number. Remove that row.")
        else:
            rows.append(row)
    if not rows:
        raise InputError(f"{path} has no positions below its header. Export it again.")
    return np.array(rows), captions


def table_frames(source: Source) -> Iterator[RawFrame]:
    """The cell is the field of view, as far as the particles of all frames show it."""
    text = decode(read_bytes(source.path, limits.DATA_FILE_BYTES), source.path)
    (line, names), lines = position_header(text) or (0, []), text.split("\n")
    stems = list(map(column_stem, names))
    axes = [stems.index(axis) for axis in "xyz" if axis in stems]
    keys = [stems.index(name) for name in ("frame", "particle" if "particle" in stems else "id") if name in stems]
    table, captions = _numbers(source.path, lines, line, [*axes, *keys])
    table = table[np.lexsort(table[:, len(axes) :].T[::-1])] if keys else table
    positions = np.pad(table[:, : len(axes)], ((0, 0), (0, 3 - len(axes))))
    clock = table[:, len(axes)] if "frame" in stems else np.zeros(len(table))
    unit = next(filter(None, map(labels.length_unit, [names[axes[0]], *(f"({each})" for each in captions)])), None)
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
