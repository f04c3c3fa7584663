"""Splitting lines of text into cells, whatever the delimiter and decimal mark."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

Cell = float | str  # NaN stands for an empty cell

_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf"}
_NUMBER = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdD]([-+]?\d+))?")
_FORTRAN_TINY = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")
_COMMENT = re.compile(r"\s*\"?(?:[#@!%&]|//|;(?!\s*[-+;\d]))")


@dataclass(frozen=True)
class Row:
    line: int
    text: str
    cells: Sequence[Cell]  # empty for a comment

    @property
    def numbers(self) -> int:
        return sum(isinstance(cell, float) and not math.isnan(cell) for cell in self.cells)


def to_cell(text: str, decimal: str = ".") -> Cell:
    word = text.strip().lstrip("'").replace("−", "-")
    if word.lower() in _MISSING:
        return math.nan
    if decimal == ",":
        word = word.translate({44: ".", 46: ","})
    if match := _NUMBER.fullmatch(word) or _FORTRAN_TINY.fullmatch(word):
        value = float(f"{match[1]}e{match[2] or 0}")
        return value if abs(value) < 1e100 else text.strip()
    return text.strip()


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # Fixed-width Fortran columns run together before a minus sign.
        return re.sub(r"(?<=\d)(?=-\d*\.\d)", " ", line).replace('"', " ").split()
    if '"' in line and len(line) < 100_000:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _cells(line: str, delimiter: str, decimal: str) -> list[Cell]:
    if _COMMENT.match(line):
        return []
    return [to_cell(word, decimal) for word in split(re.sub(r"\s[#!](?!N/A).*", "", line), delimiter)]


def parse_rows(text: str) -> tuple[list[Row], str]:
    """The lines that are not blank, and the delimiter under which most of them are numbers."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    sample = lines[:: max(len(lines) // 300, 1)]

    def score(dialect: tuple[str, str]) -> int:
        rows = [Row(0, line, _cells(line, *dialect)) for _, line in sample]
        return sum(4 - any(isinstance(cell, str) for cell in row.cells) for row in rows if row.numbers >= 2)

    # On a tie the first wins: tabs before spaces, since they keep empty cells in place.
    delimiter, decimal = max(((d, mark) for d in ";\t|, " for mark in ".,"), key=score)
    return [Row(number, line, _cells(line, delimiter, decimal)) for number, line in lines], delimiter
