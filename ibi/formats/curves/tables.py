"""Writing columns as CSV."""

import csv
import io
from collections.abc import Mapping, Sequence

from ibi.core.arrays import Floats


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
