"""One HTML file that opens offline."""

import base64
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

LANDMARK_LABELS = {
    "first_peak_r_nm": "First peak, r",
    "first_peak_g": "First peak, g",
    "first_minimum_r_nm": "First minimum, r",
    "first_minimum_g": "First minimum, g",
    "second_peak_r_nm": "Second peak, r",
    "second_peak_g": "Second peak, g",
    "coordination": "Coordination number",
}


@dataclass(frozen=True)
class Grid:
    """A table of text."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    figures: Mapping[str, bytes] = field(default_factory=dict)  # PNG by its description
    tables: Sequence[Grid] = ()


def number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:#.{digits}g}".rstrip(".")


def with_error(value: float | None, error: float | None) -> str:
    """'1.234 ± 0.012': two figures of the error, and the value to match."""
    if value is None or not error or not math.isfinite(error):
        return number(value, 4)
    places = 1 - math.floor(math.log10(error))
    if abs(value) < 1e-3 and value:
        power = math.floor(math.log10(max(abs(value), error)))
        return (
            f"({value / 10**power:.{max(places + power, 0)}f} ± {error / 10**power:.{max(places + power, 0)}f})e{power}"
        )
    return f"{value:,.{min(max(places, 0), 8)}f} ± {error:,.{min(max(places, 0), 8)}f}"


def render(title: str, verdict: str, good: bool, sections: Sequence[Section], summary: Mapping[str, Any]) -> str:
    environment = Environment(loader=PackageLoader("ibi.report", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment.get_template("page.html").render(
        title=title, verdict=verdict, good=good, sections=sections, summary=summary
    )


def shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {shown(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return number(value, 4) if value is None or isinstance(value, float) else str(value)


def figure_rows(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Label and text of each figure that has a value; one named x_error is shown as the ± of x."""
    return [
        (
            key.replace("_", " "),
            with_error(value, figures[f"{key}_error"]) if f"{key}_error" in figures else shown(value),
        )
        for key, value in figures.items()
        if value is not None and shown(value) and not (key.endswith("_error") and key.removesuffix("_error") in figures)
    ]


def ranking_table(models: Sequence[Mapping[str, Any]]) -> Grid:
    """The models of a validation, with only the columns that some model fills."""

    def share(value: float | None) -> str:
        return "" if value is None else f"{value:.1%}"

    header = ["Model", "RMSE(g)", "Noise", "RMSE(S)", "Noise", "g/cm³", "Equilibrated", "Passed"]
    rows = [
        [
            row["name"],
            *(
                text
                for key in ("rmse_g", "rmse_sq")
                for text in (with_error(row[key], row[f"{key}_error"]), share(row[f"{key}_noise_share"]))
            ),
            with_error(row["density_g_per_cm3"], row["density_error_g_per_cm3"]) if "density_g_per_cm3" in row else "",
            *("" if row[key] is None else shown(row[key]) for key in ("equilibrated", "passed")),
        ]
        for row in models
    ]
    kept = [k for k in range(len(header)) if any(row[k] for row in rows)]
    return Grid([header[k] for k in kept], [[row[k] for k in kept] for row in rows])
