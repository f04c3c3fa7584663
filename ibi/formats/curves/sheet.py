"""A block of numbers with its column names, found among titles, comments and footers."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.formats.curves.cells import Row, split, to_cell
from ibi.formats.labels import abscissa, is_error

FEWEST_ROWS = 5
TRACED_ABSCISSA = "traced X"

_ODD_NUMBER = re.compile(r"\([\d.,]{1,30}\)|[\d.,]{1,30}-")
_UNIT_WORD = re.compile(
    r"[(\[].*[)\]]|-*|1|(?:1/)?(?:nm|pm|å|a|ang\w*|deg\w*|rad\w*)(?:\^?-1)?|kj/mol|kcal/mol|a\.u\.|unitless|dimensionless",
    re.I,
)


@dataclass(frozen=True, eq=False)
class Sheet:
    values: Floats  # NaN where a cell is empty or holds text
    names: list[str]  # one for each column; empty where there is none
    preamble: str = ""
    title: str = ""  # tells this block from the others in its file
    notes: list[str] = field(default_factory=list)
    unit: str | None = None  # of the abscissa, where the format fixes it
    program: str = ""


def find_sheets(rows: Sequence[Row], delimiter: str, source: str) -> list[Sheet]:
    candidates = [row for row in rows if row.numbers >= 2]
    if len(candidates) < FEWEST_ROWS:
        raise InputError(
            f"{source} holds no table: it needs at least {FEWEST_ROWS} rows of two or more numbers, "
            "separated by spaces, tabs, commas or semicolons."
        )
    numeric = _numeric_columns(candidates)
    sheets: list[Sheet] = []
    header: list[Row] = []
    body: list[Row] = []
    for row in [*rows, None]:
        if row and _is_data(row, numeric, bool(body), source):
            body.append(row)
            continue
        # A few numbers above the first table are counts or settings.
        if len(body) >= FEWEST_ROWS or (body and sheets and len(body[0].cells) == sheets[-1].values.shape[1]):
            sheets.append(_sheet(header, body, delimiter, source))
            header = []
        elif body and _continues(body, rows, numeric):
            continue
        elif body:
            header += body
        body = []
        header += [row] if row else []
    if not sheets:
        raise InputError(f"{source} holds no table of at least {FEWEST_ROWS} unbroken rows of numbers.")
    first = sheets[0]
    return [
        replace(
            s,
            names=s.names if any(s.names) or len(s.names) != len(first.names) else first.names,
            preamble=first.preamble,
        )
        for s in sheets
    ]


def _continues(body: Sequence[Row], rows: Sequence[Row], numeric: set[int]) -> bool:
    """Whether a few rows followed by a comment are the start of the table after it."""
    after = next((row for row in rows if row.line > body[-1].line and row.cells), None)
    return after is not None and len(after.cells) == len(body[-1].cells) and after.numbers >= len(numeric)


def _numeric_columns(rows: Sequence[Row]) -> set[int]:
    numbers: Counter[int] = Counter()
    words: Counter[int] = Counter()
    for row in rows:
        for column, cell in enumerate(row.cells):
            if isinstance(cell, str):
                words[column] += 1
            elif not math.isnan(cell):
                numbers[column] += 1
    return {column for column, count in numbers.items() if count >= 3 and count > words[column]}


def _is_data(row: Row, numeric: set[int], in_table: bool, source: str) -> bool:
    wrong = [(k, cell) for k, cell in enumerate(row.cells) if k in numeric and isinstance(cell, str)]
    if not wrong:
        return row.numbers >= (1 if in_table else 2)
    k, cell = wrong[0]
    # A header or footer starts with a word; a damaged row starts with a number, or nearly one.
    if in_table and (k > min(numeric) or re.match(r"[-+.]?\d\S*$", cell)) and (row.numbers or len(wrong) > 1):
        raise InputError(f"{source}, line {row.line}: '{cell[:40]}' is not a number. Correct it or remove the line.")
    return False


def _sheet(header: list[Row], body: list[Row], delimiter: str, source: str) -> Sheet:
    notes = []
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    if delimiter == " ":  # without delimiters, a missing cell would shift the others unseen
        while len(body[0].cells) != width and len(body) > 1 and len(body[1].cells) != len(body[0].cells):
            header, body = [*header, body[0]], body[1:]
        for row, following in itertools.pairwise(body):
            if row.numbers < following.numbers and len(row.cells) < len(following.cells):
                odd = row if len(row.cells) != width else following
                raise InputError(
                    f"{source}, line {odd.line}: {len(odd.cells)} values where the other rows have {width}. "
                    "Complete the line or remove it."
                )
    if len(body) > 1 and len(body[-1].cells) < len(body[-2].cells) and body[-1].numbers < body[-2].numbers:
        notes.append(f"left out the incomplete line {body[-1].line}")
        body = body[:-1]
    width = max(len(row.cells) for row in body)
    if width * len(body) > 50 * sum(len(row.cells) for row in body):
        raise InputError(f"{source}: the rows differ too much in length to be one table.")
    _refuse_rows_of_odd_numbers(header, width, source)
    values = np.full((len(body), width), np.nan)
    for k, row in enumerate(body):
        values[k, : len(row.cells)] = [cell if isinstance(cell, float) else np.nan for cell in row.cells]
    if (
        header
        and header[-1].numbers
        and len(header[-1].cells) == width
        and not any(map(abscissa, map(str, header[-1].cells)))
    ):
        notes.append(f"left out line {header[-1].line}, which is neither names nor all numbers")
        header = header[:-1]
    flags = [row.cells[-1] for row in body]
    votca = all(flag in ("i", "o", "u") for flag in flags)
    if votca and "u" in flags:
        values = values[[flag != "u" for flag in flags]]
        notes.append(f"left out {flags.count('u')} rows flagged as undefined")
    names = column_names([row.text for row in header], width, delimiter)
    title = "" if any(names) or not header else re.sub(r"^[\s#!%&;]+|^@.*", "", header[-1].text).strip()
    return Sheet(
        values,
        names,
        "\n".join(row.text for row in header),
        title[:40],
        notes,
        program="votca" if votca else "",
    )


def _refuse_rows_of_odd_numbers(header: Sequence[Row], width: int, source: str) -> None:
    """Rows just above a table may be its own, with numbers like (0.5) or 0.5- that would pass for a title."""
    rows = [row for row in header[-2:] if len(row.cells) == width]
    odd = [next((cell for cell in row.cells if _ODD_NUMBER.fullmatch(str(cell))), None) for row in rows]
    if len(odd) == 2 and all(odd):
        raise InputError(
            f"{source}, line {rows[-1].line}: '{odd[-1]}' is not a number. Write the sign before it, without brackets."
        )


def column_names(lines: Sequence[str], width: int, delimiter: str) -> list[str]:
    """Names from the last header line that has one for each column, joined with a row of units under it."""
    units = [""] * width
    for line in reversed([line for line in lines if not line.lstrip().startswith("@")][-4:]):
        words = next((w for w in _readings(line, delimiter) if _fits(w, width, delimiter)), None)
        if words is None:
            continue
        if all(isinstance(to_cell(word), float) for word in words) and any("." in word for word in words):
            break  # settings, as in Gudrun's header, and no names
        words = [*words, *[""] * width][:width]
        if not any(units) and all(_UNIT_WORD.fullmatch(word) for word in words):
            units = [f"({word.strip('()[]')})" if word.strip("-") else " " for word in words]
            continue
        if len(words) > 2 and [word.upper() for word in words] == ["X", "Y"] * (width // 2):
            return _traced_names(lines[: lines.index(line)], width, delimiter)
        names = [f"{word} {unit}".strip() for word, unit in zip(words, units, strict=True)]
        return _with_upper_rows(names, lines[: lines.index(line)], delimiter)
    return [unit.strip() for unit in units]


def _with_upper_rows(names: list[str], above: Sequence[str], delimiter: str) -> list[str]:
    """Joined with the header rows above, as far as those tell columns apart, name the abscissa or mark errors."""
    width, curves = len(names), [name for name in names if not is_error(name)]
    for count in (1, 2):  # there may be a row of units between
        rows = above[-count:]
        if len(rows) < count or not _fits(_readings(rows[0], delimiter)[0], width, delimiter):
            continue
        upper = column_names(rows, width, delimiter)
        names_abscissa = any(map(abscissa, upper)) and not any(map(abscissa, names))
        marks_errors = delimiter != " " and any(map(is_error, upper[1:])) and len(curves) == width
        is_units = all(_UNIT_WORD.fullmatch(name) for name in upper)
        if not is_units and (len(set(curves)) < len(curves) or names_abscissa or marks_errors):
            return _joined(upper, names, names_abscissa)
    return names


def _joined(upper: list[str], lower: list[str], upper_leads: bool) -> list[str]:
    """A merged cell's text stands over its first column only."""
    names, heading = [], ""
    for above, below in zip(upper, lower, strict=True):
        heading = above or heading
        if abscissa(below) or abscissa(above):
            names.append(below if abscissa(below) else above)
        else:
            names.append((f"{heading} {below}" if upper_leads else f"{below} {heading}").strip())
    return names


def _traced_names(above: Sequence[str], width: int, delimiter: str) -> list[str]:
    """WebPlotDigitizer gives each curve its own X and Y, and puts its name above them."""
    titles = [word for word in _readings(above[-1], delimiter)[0] if word] if above else []
    titles = titles if len(titles) == width // 2 else [""] * (width // 2)
    return [name for title in titles for name in (TRACED_ABSCISSA, title)]


def _fits(words: list[str], width: int, delimiter: str) -> bool:
    filled = [word for word in words if word]
    if all(_UNIT_WORD.fullmatch(word) for word in words):
        return bool(filled) and len(filled) <= width
    return len(filled) >= 2 and (len(words) == width or (delimiter != " " and len(filled) <= width <= len(words) + 1))


def _readings(line: str, delimiter: str) -> list[list[str]]:
    """The ways a header line may divide into names."""
    line = re.sub(r"^ *(?:#L\b|[#!%]+|//) *(?:columns?\s*:)?", "", line[:100_000], flags=re.I)
    spaced = re.sub(r"(?<=\S) +(?=[(\[/])|(?<=/) +| +in +", "\0", line.replace('"', "'"))
    words = [word.strip("',").replace("\0", " ") for word in re.findall(r"'[^']*'|(?:\([^)]*\)|\S)+", spaced)]
    readings = [words, re.split(r"\s{2,}|\t", line.strip()), split(line, ","), split(line, ";"), line.split()]
    if delimiter != " ":
        readings.insert(0, split(line, delimiter))
    return [[word.strip() for word in reading] for reading in readings]
