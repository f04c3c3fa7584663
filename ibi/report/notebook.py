"""A result in a notebook. It is read from the CSV files and the summary, which every release has."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader

from ibi.core.arrays import Floats
from ibi.core.errors import InputError, suggestion
from ibi.core.formatting import TextTable, UnitNames, number
from ibi.report.charts import Line, Panel, fill
from ibi.runs.csv_files import Columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOTTED = ("rdf", "distributions", "scattering", "potentials")  # the folders of those files
_POPULATED = 0.01  # of a distribution's peak; past that a potential is a wall, and would set the plot's scale
_PANEL = 4.8, 3.1  # inches
_MOST_ROWS = 60
_SYMBOLS = {"theta": "θ", "phi": "φ"}
_FIGURES = {
    "rmse_g": "RMSE(g)",
    "rmse_g_raw": "RMSE(g) against the file",
    "rmse_sq": "RMSE(S)",
    "r_factor": "R",
    "pressure_bar": "Pressure (bar)",
}


def figure(tables: Mapping[Path, Columns], units: str, names: Sequence[str] | None) -> "Figure":
    from matplotlib import pyplot

    from ibi.report.canvas import STYLE

    rows = _rows(tables, UnitNames.of(units))
    if unknown := [name for name in names or () if name not in rows]:
        raise InputError(f"This run has no term '{unknown[0]}'. {suggestion(unknown[0], rows)}")
    if not (shown := [rows[name] for name in names or rows]):
        raise InputError("This run has no curves yet. Run its recipe again to go on.")
    if len(shown) > _MOST_ROWS:
        raise InputError(f"{len(shown)} terms are more than the limit of {_MOST_ROWS} in one figure. Name fewer.")
    columns = max(map(len, shown))
    with pyplot.rc_context(STYLE):
        size = _PANEL[0] * columns, _PANEL[1] * len(shown)
        drawn, grid = pyplot.subplots(len(shown), columns, figsize=size, squeeze=False, layout="constrained")
        for panels, places in zip(shown, grid, strict=True):
            for panel, axes in zip(panels, places, strict=False):
                fill(axes, panel)
                axes.set_xlabel(panel.x_label)
            for axes in places[len(panels) :]:
                axes.remove()
    return drawn


def _label(column: str, units: UnitNames) -> str:
    symbol, _, unit = column.partition("_")
    return _SYMBOLS.get(symbol, symbol) + f" ({unit.replace('per_', '1/').replace('nm', units.length)})" * bool(unit)


def _rows(tables: Mapping[Path, Columns], units: UnitNames) -> dict[str, list[Panel]]:
    curves: dict[str, dict[str, Columns]] = {}  # by term, then by state or model
    for path, columns in tables.items():
        if path.parts[0] in PLOTTED[:-1]:
            owner = path.parent.name if len(path.parts) > 2 else "model"
            curves.setdefault(path.stem, {})[owner] = columns
    rows = {name: [_distribution(name, by_owner, units)] for name, by_owner in curves.items()}
    for path, columns in tables.items():
        if path.parts[0] == "potentials":
            sampled = list(curves.get(path.stem, {}).values())
            rows.setdefault(path.stem, []).append(_potential(path.stem, columns, sampled, units))
    return rows


def _distribution(name: str, curves: Mapping[str, Mapping[str, Floats]], units: UnitNames) -> Panel:
    models, targets = list[Line](), list[Line]()
    for owner, columns in curves.items():
        axis, symbol = list(columns)[:2]
        models.append(Line(columns[axis], columns[symbol], columns[f"{symbol}_error"], owner))
        if (target := columns.get(f"{symbol}_target")) is not None:
            targets.append(Line(columns[axis], target, None, None if targets else "target", "reference"))
    return Panel(_label(axis, units), symbol, [*models, *targets], title=name)


def _potential(
    name: str, columns: Mapping[str, Floats], curves: Sequence[Mapping[str, Floats]], units: UnitNames
) -> Panel:
    x, u, _, error = list(columns.values())[:4]
    reached = [at[y > _POPULATED * y.max()] for at, y, *_ in (own.values() for own in curves) if y.max() > 0]
    low, high = (min(map(min, reached)), max(map(max, reached))) if reached else (x[0], x[-1])
    shown = (x >= low) & (x <= high)
    line = Line(x[shown], u[shown], error[shown], "potential, with its 95% band" if error.any() else "held fixed")
    return Panel(_label(next(iter(columns)), units), f"energy ({units.energy})", [line], title=name, level=0)


def summary_html(summary: Mapping[str, Any], good: bool, folder: Path | None) -> str:
    owners = {row["name"]: row for row in summary.get("models", ())} or summary.get("states") or {"Result": summary}
    keys = [key for key in _FIGURES if any(own.get(key) is not None for own in owners.values())]
    keys = [key for key in keys if key != "pressure_bar" or summary["units"] != "reduced"]
    rows = [[name, *(number(own.get(key), 3) for key in keys)] for name, own in owners.items()]
    tables = [TextTable(["", *(_FIGURES[key] for key in keys)], rows)] * bool(keys)
    if errors := [[name, number(own["error_kt"], 2)] for name, own in (summary.get("potentials") or {}).items()]:
        tables.append(TextTable(["Potential", "Error (kT)"], errors))
    fitted = [
        [f"{owner}.{label}", number(found["value"], 4), number(found["error"], 2)]
        for owner, own in (summary.get("parameters") or {}).items()
        for label, found in own.items()
    ]
    tables += [TextTable(["Parameter", "Value", "Error"], fitted)] * bool(fitted)
    template = Environment(loader=PackageLoader("ibi.report", "."), autoescape=True).get_template("notebook.html")
    return template.render(summary=summary, good=good, tables=tables, report=folder and folder / "report.html")
