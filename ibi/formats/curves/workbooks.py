"""Any file as sheets of numbers, decided by its content: text, xlsx, npy or npz."""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.formats.curves import programs
from ibi.formats.curves.cells import Row, parse_rows, to_cell
from ibi.formats.curves.sheet import FEWEST_ROWS, Sheet, find_sheets
from ibi.formats.text import decode, read_bytes


def read_sheets(path: Path) -> list[Sheet]:
    content = read_bytes(path, limits.CURVE_FILE_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old Excel file. Save it as xlsx or CSV.")
    if not content.startswith((b"PK\x03\x04", b"\x93NUMPY")):
        return _from_text(decode(content, path), str(path))
    try:
        if content.startswith(b"PK"):
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            if sum(member.file_size for member in members) > limits.CURVE_FILE_BYTES:
                raise InputError(
                    f"{path} unpacks to more than {limits.CURVE_FILE_BYTES / 1e6:g} MB, the limit for a curve."
                )
            if any(member.filename.startswith("xl/") for member in members):
                return _from_xlsx(content, str(path))
        return _from_numpy(np.load(io.BytesIO(content), allow_pickle=False), str(path))
    except InputError:
        raise
    except Exception as error:  # each of these libraries has its own errors for a damaged file
        raise InputError(f"{path} cannot be read as xlsx, npy or npz ({error}). Save it again, or as CSV.") from None


def _from_text(text: str, source: str) -> list[Sheet]:
    if text.count("\n") > limits.CURVE_LINES:
        raise InputError(
            f"{source} has more than {limits.CURVE_LINES:,} lines, the limit for a curve. Is it a trajectory?"
        )
    rows, delimiter = parse_rows(text)
    if sheets := programs.lammps_blocks(rows, source) or programs.dl_poly(rows):
        return sheets
    sheets = find_sheets(rows, delimiter, source)
    if re.search(r"^@", text, re.M):
        return programs.with_grace_labels(sheets, "\n".join(row.text for row in rows if row.text.startswith("@")))
    return [programs.with_epsr_names(sheet) for sheet in sheets]


def _from_xlsx(content: bytes, source: str) -> list[Sheet]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        pages = {page.title: list(page.iter_rows(values_only=True)) for page in book.worksheets}
    sheets = []
    for title, page in pages.items():
        rows = []
        for number, values in enumerate(page, 1):
            words = ["" if value is None else " ".join(str(value).split()) for value in values]
            if any(words):
                rows.append(
                    Row(
                        number,
                        "\t".join(words),
                        [to_cell(word, "," if "," in word else ".") for word in words],
                    )
                )
        if sum(row.numbers >= 2 for row in rows) >= FEWEST_ROWS:
            sheets += [replace(sheet, title=title) for sheet in find_sheets(rows, "\t", f"{source}, sheet '{title}'")]
    if not sheets:
        raise InputError(
            f"{source} has no sheet with two columns of numbers. If they are formulas, save it from a "
            "spreadsheet program."
        )
    return sheets


def _from_numpy(loaded: Any, source: str) -> list[Sheet]:
    arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    for name, array in list(arrays.items()):
        if isinstance(array, np.ndarray) and array.dtype.names:
            del arrays[name]
            arrays |= {field: array[field] for field in array.dtype.names}
    numeric = {
        name: np.squeeze(a).astype(float)
        for name, a in arrays.items()
        if isinstance(a, np.ndarray) and a.dtype.kind in "fiu"
    }
    sheets = [
        Sheet(a if len(a) > a.shape[1] else a.T, [""] * min(a.shape), title=name)
        for name, a in numeric.items()
        if a.ndim == 2 and max(a.shape) >= FEWEST_ROWS
    ]
    columns = {name: a for name, a in numeric.items() if a.ndim == 1 and len(a) >= FEWEST_ROWS}
    for name, edges in list(columns.items()):
        if any(len(a) == len(edges) - 1 for a in columns.values()) and (np.diff(edges) > 0).all():
            del columns[name]
            if not any(
                len(a) == len(edges) - 1 and np.allclose(a, (edges[1:] + edges[:-1]) / 2) for a in columns.values()
            ):
                columns = {f"r ({name})": (edges[1:] + edges[:-1]) / 2, **columns}
    for length in dict.fromkeys(map(len, columns.values())):
        same = {name: a for name, a in columns.items() if len(a) == length}
        if len(same) >= 2:
            sheets.append(Sheet(np.column_stack(list(same.values())), list(same)))
    if not sheets:
        raise InputError(f"{source} holds neither a two-dimensional table nor two arrays of equal length.")
    return [replace(s, values=np.where(np.abs(s.values) < 1e100, s.values, np.nan)) for s in sheets]
