"""The curves in a file: which columns are abscissae, values and errors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.formats import account, labels
from ibi.formats.curves.columns import error_columns, is_named_error
from ibi.formats.curves.sheet import FEWEST_ROWS, TRACED_ABSCISSA, Sheet
from ibi.formats.curves.workbooks import read_sheets

_ORDERLY, _DISORDERLY = 0.99, 0.7  # a traced abscissa steps back now and then; a g(r) or S(q) goes up and down
_IN_ORDER = 0.9  # for each block of a file that holds several
_LEVEL = 0.4  # of its whole range: what a g(r) or S(q) still swings by in its last third


@dataclass(frozen=True, eq=False)
class Series:
    """One column against its abscissa, sorted, in the file's own units."""

    x: Floats
    y: Floats
    error: Floats | None
    x_name: str
    name: str
    number: int  # of the column, from 1; later blocks of a file count on
    sheet: Sheet
    notes: tuple[str, ...]
    columns: tuple[int, int, int | None]  # of the sheet: those of x, y and any error

    def __str__(self) -> str:
        return f"{self.number} ({self.name})" if self.name else str(self.number)

    def record(self, path: Path, beside: Sequence["Series"], read_as: str, unit: str = "") -> None:
        """File the account of reading it, from among all the series of its file."""
        sheet, (x_column, _, error_column) = self.sheet, self.columns

        def named(column: int) -> str:
            return f"{column + 1} ({sheet.names[column]})" if sheet.names[column] else str(column + 1)

        filled = np.flatnonzero(np.isfinite(sheet.values).any(axis=0)).tolist()
        unread = [f"column {named(column)}" for column in filled if column not in self.columns]
        unread += [f"column {series}" for series in beside if series.sheet is not sheet]
        span = f"{len(self.x):,} rows from {self.x[0]:.4g} to {self.x[-1]:.4g} {unit}".strip()
        errors = (
            "no error column"
            if self.error is None or error_column is None
            else f"errors in column {named(error_column)}"
        )
        left_out = [note for note in self.notes if note.startswith("left out")]
        account.record(
            path,
            f"column {self} as {read_as}, against column {named(x_column)}",
            span,
            errors,
            *left_out,
            unread=unread,
        )


def read_series(path: Path) -> list[Series]:
    sheets = _regrouped([_with_header_mended(sheet) for sheet in read_sheets(path)])
    found: list[Series] = []
    offset = 0
    for sheet in sheets:
        prefix = sheet.title if len(sheets) > 1 else ""
        found += [replace(s, number=s.number + offset, name=f"{prefix} {s.name}".strip()) for s in _series_of(sheet)]
        offset += len(sheet.names) - 1
    if not found:
        raise InputError(f"{path} has no column that could be r or q beside a column of at least {FEWEST_ROWS} values.")
    return found


def choose(found: Sequence[Series], column: int | str, path: Path) -> Series:
    """The series with that number or name. Case, punctuation and a 'g(...)' around a name do not count."""

    def plain(name: str) -> str:
        return re.sub(r"[\W_]+", "", name.lower())

    def cores(name: str) -> set[str]:
        bare = re.sub(r"\s+[(\[].*|\([rq]\)", "", name, flags=re.I)
        return {plain(name), plain(bare), plain(re.sub(r"^[gs](?=[_(])|\s[gs]$", "", bare, flags=re.I))}

    wanted = str(column).strip()
    for test in (
        lambda s: str(s.number) == wanted,
        lambda s: s.name == wanted,
        lambda s: plain(wanted) in cores(s.name) - {""},
        lambda s: wanted in s.name.split(),  # a name from one of several header rows
    ):
        if len(matches := [series for series in found if test(series)]) == 1:
            return matches[0]
    raise InputError(
        f"{path} has no single column of values '{wanted}'. Choose from {listing(found)}; the file's first column is 1."
    )


def listing(found: Sequence[Series]) -> str:
    return ", ".join(map(str, found[:40])) + (", ..." if len(found) > 40 else "")


def _orderliness(values: Floats) -> float:
    """Near 1 for a column that keeps rising or keeps falling."""
    steps = np.sign(np.diff(values[np.isfinite(values)]))
    return float(abs(steps.sum()) / len(steps)) if len(steps) else 0.0


def _is_row_number(values: Floats) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _abscissae(sheet: Sheet) -> list[int]:
    values = sheet.values
    filled = [k for k in range(values.shape[1]) if np.isfinite(values[:, k]).any()]
    if len(filled) > 2 and _is_row_number(values[:, filled[0]]) and (np.diff(values[:, filled[1]]) > 0).all():
        filled = filled[1:]
    if named := [k for k in filled if labels.abscissa(sheet.names[k]) or sheet.names[k] == TRACED_ABSCISSA]:
        return named
    if len(filled) > 1 and _is_the_abscissa(values[:, filled[1]], values[:, filled[0]]):
        return filled[1:2]
    return filled[:1]


def _is_the_abscissa(column: Floats, rival: Floats) -> bool:
    return _orderliness(column) > _ORDERLY and _orderliness(rival) < _DISORDERLY


def _with_header_mended(sheet: Sheet) -> Sheet:
    """A header may name its columns in the wrong order. The abscissa is the one that keeps rising.

    Rows sorted by their values have such a column too, so the other must also level off as a g(r) or S(q) does.
    """
    names, values = list(sheet.names), sheet.values
    named = [k for k, name in enumerate(names) if labels.abscissa(name)]
    if len(named) != 1 or not np.isfinite(said := values[:, named[0]]).all() or len(said) < FEWEST_ROWS:
        return sheet
    tail = said[2 * len(said) // 3 :]
    levels_off = np.ptp(tail) < _LEVEL * np.ptp(said) and abs(np.median(tail) - 1) < _LEVEL
    for k, name in enumerate(names):
        if (
            levels_off
            and labels.ordinate(name) in ("g", "sq")
            and _orderliness(values[:, k]) > max(_ORDERLY, _orderliness(said))
        ):
            names[k], names[named[0]] = names[named[0]], name
            note = f"its header is in the wrong order: took column {k + 1}, which keeps rising, as {names[k]}"
            return replace(sheet, names=names, notes=[*sheet.notes, note])
    return sheet


def _regrouped(sheets: Sequence[Sheet]) -> list[Sheet]:
    """Cut a table where its abscissa starts again, and join pieces that carry on from each other."""
    pieces: list[Sheet] = []
    for sheet in sheets:
        parts = [sheet.values]
        for k in _abscissae(sheet)[:1]:
            x = sheet.values[:, k]
            cuts = np.flatnonzero(np.diff(x) < -0.5 * (np.nanmax(x) - np.nanmin(x))) + 1
            if all(
                len(part) >= FEWEST_ROWS and (_orderliness(part) > _IN_ORDER or not part.any())
                for part in np.split(x, cuts)
            ):
                parts = [
                    part
                    for part in np.split(sheet.values, cuts)
                    if np.nan_to_num(part[:, k]).any() or len(_abscissae(sheet)) > 1
                ]
            parts = parts if len(_abscissae(sheet)) == 1 else [sheet.values]
        for number, part in enumerate(parts, 1):
            piece = replace(sheet, values=part, title=sheet.title if len(parts) == 1 else f"block {number}")
            if pieces and _carries_on(pieces[-1], piece):
                pieces[-1] = replace(
                    pieces[-1],
                    values=np.vstack([pieces[-1].values, part]),
                    notes=pieces[-1].notes + piece.notes,
                )
            else:
                pieces.append(piece)
    return pieces


def _carries_on(first: Sheet, second: Sheet) -> bool:
    if first.names != second.names or not (columns := _abscissae(first)):
        return False
    a, b = (x[np.isfinite(x)] for x in (first.values[:, columns[0]], second.values[:, columns[0]]))
    return len(b) > 0 and (b.min() >= a.max() or b.max() <= a.min())


def _series_of(sheet: Sheet) -> list[Series]:
    values, names = sheet.values, sheet.names
    abscissae = _abscissae(sheet)
    if not abscissae:
        return []
    axes, skipped = {k: values[:, k] for k in abscissae}, set(abscissae)
    first = abscissae[0]
    if first + 2 < len(names) and np.allclose(values[1:, first], values[:-1, first + 1], rtol=1e-6):
        axes.pop(first + 1, None)  # lower and upper edges of bins
        axes[first] = values[:, first : first + 2].mean(axis=1)
        skipped.add(first + 1)
    columns = [
        k
        for k in range(len(names))
        if k not in skipped
        and not labels.is_error_of_abscissa(names[k])
        and np.isfinite(values[:, k]).sum() >= FEWEST_ROWS
        and not (k < first and _is_row_number(values[:, k]))
    ]
    errors = error_columns(values, names, columns)
    found = []
    for k in columns:
        if k not in errors.values() and not (is_named_error(names, k) and len(columns) > 1):
            axis = max((a for a in axes if a < k), default=first)
            error = np.abs(values[:, errors[k]]) if k in errors else None
            x, y, error, notes = _tidied(axes[axis], values[:, k], error)
            if error is not None and not names[errors[k]]:
                notes.append(f"took column {errors[k] + 1} as its error")
            if len(x) >= FEWEST_ROWS:
                taken = axis, k, errors.get(k)
                found.append(Series(x, y, error, names[axis], names[k], k + 1, sheet, (*sheet.notes, *notes), taken))
    return found


def _tidied(x: Floats, y: Floats, error: Floats | None) -> tuple[Floats, Floats, Floats | None, list[str]]:
    notes = []
    table = np.column_stack([x, y, np.zeros_like(x) if error is None else error])
    present = np.isfinite(table[:, :2]).all(axis=1)
    if gaps := int((~present & np.isfinite(table[:, :2]).any(axis=1)).sum()):
        notes.append(f"left out {gaps} rows without a value")
    table = table[present]
    used = np.flatnonzero(table[:, 0] != 0)
    if len(used) and used[-1] < len(table) - 2 and not table[used[-1] + 1 :, 1].any():
        table = table[: used[-1] + 1]  # padding with zeros
    if len(table) < FEWEST_ROWS:
        return x[:0], y[:0], None, notes
    steps = np.diff(table[:, 0])
    if (steps < 0).any():
        notes.append("sorted the rows")
    elif (steps == 0).any() and steps.any():
        even = np.linspace(table[0, 0], table[-1, 0], len(table))
        if np.abs(table[:, 0] - even).max() <= steps[steps > 0].min() and (steps == 0).sum() > 2:
            table[:, 0] = even
            notes.append(
                f"rounding had repeated {(steps == 0).sum()} values of the abscissa; restored its even spacing"
            )
    x, group, repeats = np.unique(table[:, 0], return_inverse=True, return_counts=True)
    if len(x) < len(table):
        notes.append(f"averaged {len(table) - len(x)} rows that repeat an abscissa")
    known = np.isfinite(table[:, 2])
    table[~known, 2] = table[known, 2].max(initial=0)
    y, spread = (np.bincount(group, table[:, k]) / repeats for k in (1, 2))
    return x, y, spread if spread.any() else None, notes
