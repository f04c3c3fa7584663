"""XYZ: plain, extended, and as CP2K and i-PI write it."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.region import Periodic
from ibi.formats.account import Parts
from ibi.formats.trajectories.raw import RawFrame, Source, check_last_row, open_text, take

_CP2K = re.compile(r"\bi\s*=\s*(\d+),\s*time\s*=\s*([-\d.]+)")
_I_PI = re.compile(r"CELL\(abcABC\):((?:\s+[-+\d.eE]+){6})")
_FORCES = ("forces", "force", "ref_forces")  # the first of these wins over any other column of forces
_PROPERTIES = Parts(used="species|type|z|id|pos", harmless="vel|velo|velocities|momenta|masses|mass")
_I_PI_UNITS = {"angstrom": 0.1, "nanometer": 1.0, "atomic_unit": 0.0529177211}


def _value(comment: str, key: str) -> list[str] | None:
    """The words of an extended XYZ key, in any of the quotes and brackets that the format allows."""
    found = re.search(rf"""(?<!\w)["']?{key}["']?\s*=\s*("[^"]*"|'[^']*'|\{{[^}}]*\}}|\[[^=]*\]|\S+)""", comment, re.I)
    return re.findall(r"""[^\s,"'{}\[\]]+""", found[1]) if found else None


def xyz_columns(comment: str) -> dict[str, int]:
    """Where each of the Properties starts."""
    fields = (_value(comment, "Properties") or ["species:S:1:pos:R:3"])[0].lower().split(":")
    return dict(zip(fields[::3], itertools.accumulate([0, *map(int, fields[2::3])]), strict=False))


def xyz_species(comment: str, rows: list[str]) -> Any:
    columns = xyz_columns(comment)
    at = next((columns[name] for name in ("species", "type", "z") if name in columns), 0)
    return np.array([row.split(None, at + 1)[at] for row in rows])[_order(columns, rows)]


def _order(columns: dict[str, int], rows: list[str]) -> Any:
    return (
        np.argsort([float(row.split()[columns["id"]]) for row in rows], kind="stable")
        if "id" in columns
        else slice(None)
    )


def _vectors(columns: dict[str, int], rows: list[str], name: str) -> Floats:
    return np.loadtxt(rows, usecols=range(columns[name], columns[name] + 3), ndmin=2, comments=None)[
        _order(columns, rows)
    ]


def _force_column(comment: str) -> str | None:
    """None if there is none, or if there are several and none has the usual name."""
    fields = (_value(comment, "Properties") or [""])[0].lower().split(":")
    vectors = [name for name, size in zip(fields[::3], fields[2::3], strict=False) if size == "3"]
    named = [name for name in vectors if re.search(r"(?<![a-z])(?:forces?|f)(?![a-z])", name)]
    return next((name for name in _FORCES if name in vectors), named[0] if len(named) == 1 else None)


def xyz_frames(source: Source) -> Iterator[RawFrame]:
    size, read, cells = source.path.stat().st_size, 0, _cp2k_cells(source)
    with open_text(source.path) as file:
        for number, counted in enumerate(line for line in file if line.strip()):
            comment, *rows = take(file, int(counted) + 1)
            check_last_row(rows)
            columns, read = xyz_columns(comment), read + len(rows) * len(rows[0])
            positions, forces = _vectors(columns, rows, "pos"), _force_column(comment)
            cell, unit, periodic = _cell(comment)
            cp2k, clock = _CP2K.search(comment), _value(comment, "(?:time|timestep|step)")
            if cells is not None:
                cell = cells.of_frame(int(cp2k[1]) if cp2k else None, number)
            yield RawFrame(
                positions,
                cell,
                read / size,
                0.1 if cp2k or cells else unit,
                1e-3 * float(cp2k[2]) if cp2k else None,
                float(clock[0]) if clock and re.fullmatch(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", clock[0]) else None,
                periodic,
                labels=partial(xyz_species, comment, rows),
                forces=partial(_vectors, columns, rows, forces) if forces else None,
                unread=_PROPERTIES.others(name for name in columns if name != forces),
            )


def _cell(comment: str) -> tuple[Floats | None, float | None, Periodic | None]:
    """With the unit of the positions, where that is stated."""
    if ipi := _I_PI.search(comment):
        from MDAnalysis.lib.mdamath import triclinic_vectors

        named = (re.search(rf"{key}\{{(\w+)\}}", comment) for key in ("(?:positions|x_centroid)", "cell"))
        unit, cell_unit = (_I_PI_UNITS[each[1] if each else "atomic_unit"] for each in named)
        return triclinic_vectors(np.array(ipi[1].split(), float), dtype=np.float64) * cell_unit / unit, unit, None
    lattice, flags = _value(comment, "Lattice"), [word[0] in "Tt1" for word in _value(comment, "pbc") or []]
    periodic = (flags[0], flags[1], flags[2]) if len(flags) == 3 else None
    return np.array(lattice, dtype=float).reshape(3, 3) if lattice else None, None, periodic


@dataclass
class _Cells:
    """The rows of CP2K's cell file. A run that was appended repeats steps, so they are matched in their order."""

    steps: list[int]
    cells: list[Floats]
    trajectory: Path
    _next: int = 0

    def of_frame(self, step: int | None, number: int) -> Floats:
        if step is None and number < len(self.cells):
            return self.cells[number]
        for row in range(self._next, len(self.steps)):
            if self.steps[row] == step:
                self._next = row + 1
                return self.cells[row]
        possible = [cell for known, cell in zip(self.steps, self.cells, strict=True) if known == step] or self.cells
        if all(np.array_equal(cell, possible[0]) for cell in possible):
            return possible[0]
        raise InputError(
            f"{self.trajectory}: its cell file has no row for frame {number}, and the cell changes. Print the cell as "
            f"often as the positions, or use --stop {number}."
        )


def _cp2k_cells(source: Source) -> _Cells | None:
    """From the file that was given, or from PROJECT-1.cell beside PROJECT-pos-1.xyz."""
    stem = source.path.name.split(".xyz")[0]
    beside = (source.path.with_name(f"{name}.cell") for name in (re.sub(r"-pos(?=-\d+$|$)", "", stem), stem))
    path: Path | None = source.cell_file or next((file for file in beside if file.is_file()), None)
    if path is None:
        return None
    with open_text(path) as file:
        rows = [words for line in file if len(words := line.split("#")[0].split()) >= 11]
    try:
        steps = [int(words[0]) for words in rows]
        cells = [np.array(words[2:11], dtype=float).reshape(3, 3) for words in rows]
    except ValueError:
        steps, cells = [], []
    if source.cell_file and not cells:
        raise InputError(f"{path} is no cell file of CP2K, with a step, a time and nine components in each row.")
    source.notes.extend([f"took the cells from {path.name}"] * bool(cells))
    return _Cells(steps, cells, source.path) if cells else None
