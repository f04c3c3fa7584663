"""Reading bonded distributions and tabulated potentials, and writing columns as CSV."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ibi.core import units
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.geometry import GEOMETRIES, Kind
from ibi.formats import labels
from ibi.formats.curves.reader import length_scale
from ibi.formats.curves.series import Series, choose, listing, read_series

_MOST_RADIANS = 6.4  # a turn and a bin
_NEIGHBOURS = "# Angles between the neighbours within "
_NEGATIVE = -0.05  # of the peak: more than smoothing leaves


def _abscissa(series: Series, kind: Kind, unit: str | None, path: Path) -> Floats:
    if kind == "local_density":
        return series.x
    if GEOMETRIES[kind].is_length:
        return series.x * length_scale(series, "bond", unit, None, path)[0]
    if named := unit or next(iter(re.findall(r"deg|rad|°", series.x_name.lower())), None):
        return series.x * units.parse(f"1 {named}", "angle")
    return series.x if np.abs(series.x).max() < _MOST_RADIANS else np.radians(series.x)


def read_distribution(path: Path, kind: Kind, unit: str | None, column: int | str | None) -> tuple[Floats, Floats]:
    """A histogram of lengths (nm), angles (radians) or counts, not normalised."""
    found = read_series(path)
    candidates = [series for series in found if not series.name.endswith("_target")]
    if column is None and len(candidates) != 1:
        raise InputError(f"{path} holds several distributions: {listing(found)}. Choose one with column:.")
    series = candidates[0] if column is None else choose(found, column, path)
    if series.y.max() <= 0 or series.y.min() < _NEGATIVE * series.y.max():
        raise InputError(
            f"{path}: column {series} is not a distribution, which is positive. A potential goes under fixed:."
        )
    return _abscissa(series, kind, unit, path), np.maximum(series.y, 0)


def neighbours_comment(radius: float) -> str:
    return f"{_NEIGHBOURS}{radius:.6g} nm"


def stated_neighbours(path: Path) -> float | None:
    """The radius, in nm, that a file of angles says they were taken within."""
    found = re.search(rf"{_NEIGHBOURS}(\d+\.?\d*(?:e[-+]\d+)?) nm", read_series(path)[0].sheet.preamble)
    return float(found[1]) if found else None


def read_potential(
    path: Path, kind: Kind, unit: str | None, energy_unit: str | None, column: int | str | None, kt: float
) -> tuple[Floats, Floats]:
    """x and u in internal units. The energy is the first column of values unless another is chosen."""
    found = read_series(path)
    series = found[0] if column is None else choose(found, column, path)
    named = energy_unit or labels.energy_unit(series.name) or ("kJ/mol" if series.sheet.program == "votca" else None)
    if named is None:
        raise InputError(
            f"{path} does not say what unit its energies are in. Give energy_unit: kJ/mol, kcal/mol, eV or kT."
        )
    return _abscissa(series, kind, unit, path), series.y * (
        kt if named == "kT" else units.parse(f"1 {named}", "energy")
    )


def csv_text(columns: Mapping[str, Floats | Sequence[object]], comments: Sequence[str] = ()) -> str:
    text = io.StringIO()
    text.writelines(f"{' '.join(comment.split())}\n" for comment in comments)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, columns))
    for row in zip(*columns.values(), strict=True):
        writer.writerow(
            _inert(cell) if isinstance(cell, str) else "" if cell is None else f"{cell:.10g}" for cell in row
        )
    return text.getvalue()


def _inert(text: str) -> str:
    """One line that a spreadsheet will not take for a formula."""
    line = " ".join(text.split())
    return f"'{line}" if line.startswith(("=", "+", "-", "@")) else line
