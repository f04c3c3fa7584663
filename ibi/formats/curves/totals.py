"""The reader of scattering totals: Gudrun's, PDFgetX's, and any table of q and a total."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.core.total import FORMS, IN_REAL_SPACE, Form, Total
from ibi.formats import labels
from ibi.formats.curves.series import Series, choose, listing, read_series
from ibi.formats.curves.total_forms import (
    BY_SUFFIX,
    FEWEST_POINTS,
    WRITTEN,
    check_limits,
    form_of,
    from_real_space,
    reduced_from_t,
)
from ibi.structure.scatter import local_noise

METADATA_PREFIX = "# ibi total: "
_GUDRUN = (".mint01", ".int01")
_TIME_OF_FLIGHT = 0.02  # Δq/q of the instruments that Gudrun serves
_LARGEST_ERROR = 0.5  # of a column's RMS; a larger positive column is another total


def is_total_file(path: Path) -> bool:
    """Whether it can only be a total. A `.sq` or `.gr` may also be one pair's curve."""
    if path.suffix.lower() in (*_GUDRUN, ".fq"):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return METADATA_PREFIX.encode() in file.read(4096)


def read_total(
    path: Path,
    form: Form | None = None,
    unit: str | None = None,
    column: int | str | None = None,
    q_range: tuple[float, float] | None = None,
) -> Total:
    """`q_range` is needed only for a G(r) whose header lacks the range that it was made from."""
    suffix, columns = path.suffix.lower(), read_series(path)
    series = _one_series(columns, column, path)
    recorded, notes = _metadata(series, path), list(series.notes)
    form, told_by = form_of(form, recorded, series, path)
    notes.insert(0, f"read as {WRITTEN[form]}, {told_by}")
    size, x, y, error = _unit_size(unit, series, "qr"[form in IN_REAL_SPACE], path), series.x, series.y, series.error
    series.record(path, columns, WRITTEN[form], "/" * (form not in IN_REAL_SPACE) + labels.length_name(size))
    if form in ("tr", "jr"):
        x, y, density = reduced_from_t(x[x > 0], y[x > 0] / x[x > 0] ** (form == "jr"), path)
        notes.append(f"its slope gives a density of {density / size**3:.3g} /nm³, if it is normalised")
        form, error = "gr", None
    if suffix in _GUDRUN and not recorded:
        x = x + np.r_[np.diff(x), x[-1] - x[-2]] / 2
        notes.append("Gudrun writes each bin's left edge, so q was moved to its middle")
    kept = x > 0 if error is None or suffix not in _GUDRUN else (x > 0) & (error > 0)  # Gudrun pads with errors of 0
    kept &= np.cumsum(y != 0) * np.cumsum(y[::-1] != 0)[::-1] > 0
    if kept.sum() < FEWEST_POINTS:
        raise InputError(f"{path} has {kept.sum()} measured points; a total needs {FEWEST_POINTS}. Check the column.")
    x, y, error = x[kept], y[kept], None if error is None or not error[kept].any() else error[kept]
    check_limits(x, y, form, path)
    if form == "gr":
        x, y, error = *from_real_space(x * size, y / size**2, q_range or _q_range(series, size, path), path), None
        notes.append(f"its G(r) was transformed back to q from {x[0]:.3g} to {x[-1]:.3g} /nm")
    else:
        divisor = x if form == "q(sq-1)" else 1.0
        x, y, error = x / size, y / divisor - (form == "sq"), None if error is None else error / divisor
    reach = float(recorded["background_reach_nm"]) if recorded else None
    resolution = _TIME_OF_FLIGHT * (suffix == ".mint01")
    return _merged(Total(x, y, error, form != "interference", str(path), tuple(notes), resolution, reach, form))


def read_intensity(path: Path, unit: str | None, column: int | str | None) -> tuple[Floats, Floats, Floats]:
    """q in 1/nm, I and its error. Small-angle files hold q, I, its error, and often the resolution."""
    columns = read_series(path)
    values = [series for series in columns if not labels.is_error(series.name)] or columns
    series = values[0] if column is None else choose(columns, column, path)
    error = series.error
    for other in (other for other in columns if other is not series and error is None and other.y.min() >= 0):
        if labels.is_error(other.name) or (not other.name and other.number == series.number + 1):
            error = np.interp(series.x, other.x, other.y)
            series = replace(series, error=error, columns=(*series.columns[:2], other.columns[1]))
    if error is None:
        error = local_noise(series.x, series.y)
    kept = series.x > 0
    size = _unit_size(unit, series, "q", path)
    series.record(path, columns, "I(q)", f"/{labels.length_name(size)}")
    return series.x[kept] / size, series.y[kept], error[kept]


def _unit_size(unit: str | None, series: Series, axis: str, path: Path) -> float:
    stated = labels.length_unit(series.x_name) or labels.unit_in_preamble(series.sheet.preamble, axis)
    if not (unit := unit or stated or ("A" if path.suffix.lower() in BY_SUFFIX else None)):
        raise InputError(
            f"{path} does not say what unit {axis} is in (it runs to {series.x[-1]:.4g}). Give the unit: "
            "1/A or 1/nm (unit: in a recipe, or --unit)."
        )
    return labels.nanometres(unit)


def _one_series(columns: list[Series], column: int | str | None, path: Path) -> Series:
    """A total swings about 0, so an unnamed column after it that is small and never negative is its error."""
    columns = [column_read for column_read in columns if not labels.is_error(column_read.name)] or columns
    first = columns[0]
    if len(columns) == 2 and first.error is None and np.array_equal(first.x, columns[1].x):
        errors = columns[1].y
        small = not columns[1].name and np.median(errors) < _LARGEST_ERROR * np.sqrt(np.mean(first.y**2))
        if errors.min() >= 0 and (small or path.suffix.lower() in _GUDRUN) and str(column) != str(columns[1].number):
            columns = [replace(first, error=errors, columns=(*first.columns[:2], columns[1].columns[1]))]
    if column is not None:
        return choose(columns, column, path)
    if len(columns) > 1 and not first.name == "total":
        raise InputError(
            f"{path} holds several curves: {listing(columns)}. Choose one by its number or name, as column."
        )
    return columns[0]


def _metadata(series: Series, path: Path) -> dict[str, str]:
    for line in series.sheet.preamble.split("\n"):
        if line.startswith(METADATA_PREFIX):
            try:
                recorded = dict(json.JSONDecoder().raw_decode(line.removeprefix(METADATA_PREFIX))[0])
                if recorded["form"] in set(FORMS) - set(IN_REAL_SPACE) and float(recorded["background_reach_nm"]) >= 0:
                    return recorded
            except (ValueError, KeyError, TypeError, RecursionError):
                pass
            raise InputError(f"{path}: the line '{line[:60]}' is damaged. Remove it, or write the file again.")
    return {}


def _q_range(series: Series, size: float, path: Path) -> tuple[float, float]:
    matches = (re.search(rf"\b{key} *[=:] *(\d+\.?\d*)", series.sheet.preamble, re.I) for key in ("qmin", "qmax"))
    low, high = (float(match[1]) / size if match else None for match in matches)
    if high is None:
        raise InputError(
            f"{path} is a G(r), and does not say what range of q it was made from. Give it, like "
            "q_range: [0.5 /A, 25 /A]."
        )
    return low or 0.0, high


def _merged(total: Total) -> Total:
    if (group := -(-len(total.q) // limits.TOTAL_POINTS)) == 1:
        return total

    def means(values: Floats) -> Floats:
        return values[: len(values) // group * group].reshape(-1, group).mean(axis=1)

    error = None if total.error is None else np.sqrt(means(total.error**2) / group)
    notes = (*total.notes, f"averaged in groups of {group} points")
    return replace(total, q=means(total.q), values=means(total.values), error=error, notes=notes)
