"""A benchmark's output is the Markdown of its tables. Progress goes to the standard error."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

STEPS_PER_SECOND = "Case | `ibi` (steps/s) | Peer | Its steps/s | Times faster"


def table(header: str, rows: Iterable[Sequence[Any]]) -> None:
    """`header` has its cells between bars. Short rows are filled with empty cells."""
    width, lines = header.count("|") + 1, []
    for row in rows:
        cells = [re.sub(r"(?<![\w.])-(?=\d)", "−", str(cell)) for cell in (*row, *[""] * (width - len(row)))]
        lines.append(f"| {' | '.join(cells)} |".replace("|  ", "| "))
        progress(lines[-1])
    print(f"| {header} |", "|---" * width + "|", *lines, "", sep="\n", flush=True)


def race(case: str, ours: float, peer: str, theirs: float) -> list[str]:
    """A row under `STEPS_PER_SECOND`."""
    return [case, f"{ours:,.0f}", peer, f"{theirs:,.0f}", f"{ours / theirs:.{2 if ours < 2 * theirs else 1}f}"]


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def span(values: Iterable[float], form: str) -> str:
    low, *_, high = sorted(2 * list(values))
    return " to ".join(dict.fromkeys((format(low, form), format(high, form))))


def with_error(value: float, error: float, form: str) -> str:
    return f"{value:z{form}} ± {error:{form}}"


def iterations(*summaries: dict[str, Any]) -> str:
    """With the verdict of any run that did not converge."""
    failed = [f"one ends as `{each['cause']}`" for each in summaries if each["status"] != "converged"]
    return "; ".join([span((each["iterations"] for each in summaries), "d"), *failed])
