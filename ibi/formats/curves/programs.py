"""Text layouts that are particular to one program."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.errors import InputError
from ibi.core.statistics import standard_error
from ibi.formats.curves.cells import Row
from ibi.formats.curves.sheet import FEWEST_ROWS, Sheet

# A running average's changes fall as 1/n: the first is about n times the last, and the second still clearly above it.
_FIRST_CHANGE, _SECOND_CHANGE = 0.5, 1.3


def _is_count(row: Row) -> bool:
    return len(row.cells) == row.numbers == 2 and all(float(cell).is_integer() for cell in row.cells)


def lammps_blocks(rows: Sequence[Row], source: str) -> list[Sheet] | None:
    """fix ave/time in vector mode: 'timestep rows', then numbered rows, again and again."""
    data = [row for row in rows if any(cell == cell for cell in row.cells)]
    data = [replace(row, cells=[cell for cell in row.cells if cell == cell or row.numbers > 2]) for row in data]
    if (
        len(data) <= FEWEST_ROWS
        or not _is_count(data[0])
        or data[1].numbers < 3
        or [r.cells[0] for r in data[1:4]] != [1, 2, 3]
    ):
        return None
    length, width = int(data[0].cells[1]), len(data[1].cells)
    blocks, notes = list[list[object]](), []
    for first in range(0, len(data), max(length, 0) + 1):
        block = data[first + 1 : first + 1 + length]
        wrong = [
            r for k, r in enumerate(block, 1) if len(r.cells) != width or r.cells[0] != k or str in map(type, r.cells)
        ]
        if blocks and first + 1 + length >= len(data) and (len(block) < length or wrong == block[-1:]):
            notes.append("left out an incomplete last block")
        elif wrong or len(block) < max(length, 1):
            line = (wrong[0] if wrong else data[-1]).line
            raise InputError(
                f"{source}, line {line}: this LAMMPS block of {length} rows is broken. Correct or remove the block."
            )
        else:
            blocks.append([row.cells for row in block])
    values = np.array(blocks, dtype=float)
    if not np.allclose(values[:, :, 1], values[0, :, 1], rtol=1e-4):
        raise InputError(f"{source}: its blocks have different r, so they cannot be averaged. Keep those of one run.")
    changes = np.linalg.norm(np.diff(values[:, :, 2], axis=0), axis=1)
    if (
        len(changes) >= 4
        and changes[0] > _FIRST_CHANGE * len(changes) * changes[-1]
        and changes[1] > _SECOND_CHANGE * changes[-1]
    ):
        values, notes = values[-1:], [*notes, "the blocks are a running average, so the last was taken"]
    elif len(values) > 1:
        notes.append(f"averaged {len(values)} blocks")
    header = next((row.text.lstrip("# ").split() for row in rows if re.match(r"#\s*Row\b", row.text)), [])
    names = ["row", "r", *(header[2:] if len(header) == width else [""] * (width - 2))]
    mean = values.mean(axis=0)
    if len(values) >= 8:  # errors go after the file's own columns, whose numbers then still hold
        mean = np.hstack([mean, standard_error(values[None])[:, 2:]])
        names += [f"error of column {k + 1}" for k in range(2, width)]
    return [Sheet(mean, names, notes=notes, program="lammps")]


def dl_poly(rows: Sequence[Row]) -> list[Sheet] | None:
    """RDFDAT: a title, 'pairs points', then two atom names above each table. Always in Å.

    Later versions add the running coordination number as a third column.
    """
    start = next((k for k, row in enumerate(rows[:2]) if _is_count(row)), None)
    if start is None or len(rows) < start + 2 + FEWEST_ROWS:
        return None
    pairs, points = (int(cell) for cell in rows[start].cells)
    rest = rows[start + 1 :]
    if points < FEWEST_ROWS or len(rest) != pairs * (points + 1) or rest[0].numbers or len(rest[0].cells) != 2:
        return None
    tables = [rest[k : k + points + 1] for k in range(0, len(rest), points + 1)]
    if any(not 2 <= row.numbers == len(row.cells) <= 3 for table in tables for row in table[1:]):
        return None
    return [
        Sheet(np.array([row.cells[:2] for row in table[1:]]), ["r", "-".join(table[0].text.split())], unit="Å")
        for table in tables
    ]


def with_grace_labels(sheets: list[Sheet], text: str) -> list[Sheet]:
    """Names from the axis labels and legends of an xvg or Grace file."""

    def quoted(pattern: str) -> str:
        match = re.search(rf'^@\s*{pattern}\s+"(.*)"', text, re.M | re.I)
        return re.sub(r"\\[SsN]|\\f\{[^}]*\}", "", match[1].replace(r"\cE\C", "Å")) if match else ""

    with_errors = re.search(r"^@\s*type\s+xydy\b", text, re.M | re.I)
    labelled, number = [], 0
    for sheet in sheets:
        names = [quoted(r"xaxis\s+label") or sheet.names[0]]
        for column in range(1, len(sheet.names)):
            if with_errors and column == 2:
                names.append("error")
                continue
            legend = quoted(rf"(?:s{number}\s+legend|legend\s+string\s+{number})")
            names.append(legend or quoted(r"yaxis\s+label") or sheet.names[column])
            number += 1
        labelled.append(replace(sheet, names=names))
    return labelled


def with_epsr_names(sheet: Sheet) -> Sheet:
    """EPSR and Dissolve name each pair once, above a value and its error."""
    words = sheet.preamble.split("\n")[-1].lstrip("# ").split()
    if (
        any(sheet.names)
        or len(words) < 2
        or 2 * len(words) - 1 != len(sheet.names)
        or words[0].lower() not in ("r", "q")
    ):
        return sheet
    if not all("-" in word for word in words[1:]):
        return sheet
    return replace(sheet, names=[words[0], *(name for word in words[1:] for name in (word, "error"))])
