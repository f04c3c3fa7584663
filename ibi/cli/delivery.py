"""Showing a measurement and writing its files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ibi.cli.groups import OutputOptions
from ibi.cli.output import note, print_json, print_table, say
from ibi.core.errors import InputError

if TYPE_CHECKING:
    from ibi.measure.findings import Findings

_PLOT_KINDS = ("png", "svg", "pdf")


def deliver(
    findings: "Findings",
    output: OutputOptions,
    inputs: Sequence[Path | str],
    default: str | None = None,
    notes: Sequence[str] = (),
) -> None:
    """`default` names the CSV of a command that is run for its file; --json alone writes nothing."""
    from ibi.formats.atomic import write_file
    from ibi.formats.curves.tables import csv_text
    from ibi.report.charts import draw

    out, plot, json = output.out, output.plot, output.json
    out = out or (Path(default) if default and not json else None)
    if out and (out.is_dir() or out.suffix[1:] in _PLOT_KINDS):
        raise InputError(f"-o {out}: name the CSV file to write. A picture goes to --plot.")
    plot = plot or (out and out.with_suffix(".png"))
    files: dict[Path, str | bytes] = {}
    if out:
        files[out] = csv_text(findings.columns, findings.comments)
        files |= {out.with_suffix(suffix): text for suffix, text in findings.files.items()}
    if plot:
        if plot.suffix[1:].lower() not in _PLOT_KINDS:
            raise InputError(f"--plot {plot}: the name must end in .png, .svg or .pdf.")
        files[plot] = draw(findings.panels, plot.suffix[1:].lower())
    for path in files:
        if any(path.resolve() == Path(given).resolve() for given in inputs):
            raise InputError(f"{path} is an input, and is left as it is. Choose another name.")
    for path, content in files.items():
        write_file(path, content)
    notes = [*notes, *findings.notes]
    for text in notes:
        note(f"Note: {text}.")
    if json:
        print_json(
            {
                **findings.columns,
                **findings.figures,
                **findings.details,
                "notes": notes,
                "files": list(files),
            }
        )
        return
    _print_figures(findings.figures)
    if files:
        say(f"Wrote {', '.join(map(str, files))}")


def _print_figures(figures: Mapping[str, Any]) -> None:
    from ibi.report.text import figure_rows, shown

    tables = {key: value for key, value in figures.items() if _is_table(value)}
    rows = figure_rows({key: value for key, value in figures.items() if key not in tables})
    for label, text in rows:
        say(f"{label.ljust(max(len(row[0]) for row in rows))}  {text}")
    for key, value in tables.items():
        entries = value if isinstance(value, dict) else dict(enumerate(value, 1))
        say()
        print_table(
            [key, *next(iter(entries.values()))],
            ([str(name), *map(shown, row.values())] for name, row in entries.items()),
        )


def _is_table(value: Any) -> bool:
    rows = list(value.values()) if isinstance(value, dict) else value
    return isinstance(rows, list) and bool(rows) and all(isinstance(row, dict) for row in rows)
