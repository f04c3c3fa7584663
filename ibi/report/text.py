"""A summary's figures as text, for the terminal and the page."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ibi.core.formatting import TextTable, UnitNames, number, with_error
from ibi.core.units import BAR_PER_INTERNAL

if TYPE_CHECKING:  # `ibi curve` needs none of a run's slow imports
    from ibi.core.estimate import Estimate
    from ibi.runs.fit_summary import CheckRow, FitSummary, StateSummary
    from ibi.runs.validation_summary import ModelRow


def shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {shown(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return number(value, 4) if value is None or isinstance(value, float) else str(value)


def figure_rows(figures: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Label and text of each figure that has a value. The ± of x is x_uncertainty, or else x_error."""
    rows = []
    for key, value in figures.items():
        is_an_error = any(key.endswith(end) and key.removesuffix(end) in figures for end in ("_error", "_uncertainty"))
        if value is not None and shown(value) and not is_an_error:
            error = figures.get(f"{key}_uncertainty") or figures.get(f"{key}_error")
            rows.append((key.replace("_", " "), with_error(value, error) if error else shown(value)))
    return rows


def bulk_figures(state: "StateSummary") -> dict[str, tuple[str, str]]:
    """The text and the unit of each, with its whole uncertainty where that is known."""
    pressure, kappa = state.pressure_bar, state.compressibility_per_bar
    pressure_error = state.pressure_uncertainty_bar or state.pressure_error_bar
    kappa_error = state.compressibility_uncertainty_per_bar or state.compressibility_error_per_bar
    scale, units = (BAR_PER_INTERNAL, ("ε/σ³", "σ³/ε", "/σ³")) if state.reduced else (1.0, ("bar", "/bar", "/nm³"))
    figures = {
        "pressure": (with_error(pressure / scale, pressure_error / scale), units[0]),
        "compressibility": (with_error(kappa * scale, kappa_error * scale), units[1]),
    }
    # A glass's long waves are frozen in, and its pressure is that of a quench. A layer's box is no bulk fluid.
    if state.phase == "glass" or "thickness" in (state.properties or {}):
        figures = {}
    if state.density:
        density = with_error(state.density.density_per_nm3, state.density.density_uncertainty_per_nm3)
        figures["inferred density"] = density, units[2]
    return figures


def what_errors_cover(summary: "FitSummary") -> str:
    if all(state.pressure_uncertainty_bar for state in summary.by_state.values()):
        return "± is one standard error, with all that the data leave open in the potentials."
    return "± is one standard error of this model's sampling. It leaves out how far the model itself is uncertain."


def checks_table(checks: Sequence["CheckRow"]) -> TextTable:
    header = ["Test", "Value", "Limit", "Passed", "Limit widened"][: 4 + any(check.widened for check in checks)]
    rows = [
        [c.name[0].upper() + c.name[1:], number(c.value, 2), number(c.limit, 2), shown(c.passed), c.widened or ""]
        for c in checks
    ]
    return TextTable(header, [row[: len(header)] for row in rows])


def sizes_table(summary: "FitSummary") -> TextTable | None:
    units, rows = UnitNames.of(summary.provenance.units), []
    for state, of_state in summary.by_state.items():
        for name, molecule in (of_state.molecules or {}).items():
            for label, size in (
                ("radius of gyration", molecule.radius_of_gyration_nm),
                ("end to end", molecule.end_to_end_nm),
            ):
                mapped = with_error(size.reference, size.reference_error) if size.reference else ""
                rows.append(
                    [f"{name}{f' in {state}' if state else ''}: {label}", with_error(size.value, size.error), mapped]
                )
    header = [f"RMS size ({units.length})", "Model", "Mapped"][: 2 + any(row[2] for row in rows)]
    return TextTable(header, [row[: len(header)] for row in rows]) if rows else None


def _in(name: str, state: str) -> str:
    return f"{name} in {state}" if state else name


def properties_table(summary: "FitSummary") -> TextTable | None:
    rows = [
        [
            f"{_in(name, state)} ({p.unit})",
            number(p.before, 4),
            with_error(p.value, p.error),
            with_error(p.target, p.target_error),
        ]
        for state, of_state in summary.by_state.items()
        for name, p in (of_state.properties or {}).items()
    ]
    return TextTable(["Property", "Before", "As sampled", "Target"], rows) if rows else None


def curve_tables(summary: "FitSummary") -> list[TextTable]:
    """One for each kind of curve that has figures to show side by side."""
    units = UnitNames.of(summary.provenance.units)
    rows: dict[tuple[str, ...], list[list[str]]] = {}
    for state, of_state in summary.by_state.items():
        for name, term in {**(of_state.scattering or {}), **(of_state.terms or {})}.items():
            if row := term.figures.row(units):
                heading, cells = row
                rows.setdefault((heading, *cells), []).append([_in(name, state), *cells.values()])
    return [TextTable(list(header), cells) for header, cells in rows.items()]


def virial_table(summary: "FitSummary") -> TextTable | None:
    rows = [
        [name, with_error(potential.second_virial_nm3, potential.second_virial_uncertainty_nm3)]
        for name, potential in (summary.potentials or {}).items()
        if potential.second_virial_nm3 is not None
    ]
    length = UnitNames.of(summary.provenance.units).length
    return TextTable(["Pair", f"Second virial coefficient ({length}³)"], rows) if rows else None


def before_and_after_table(summary: "FitSummary") -> TextTable | None:
    rows = [
        [
            f"{_in(row.quantity, row.state)} ({row.unit})",
            with_error(row.before, row.before_error),
            with_error(row.after, row.after_error),
        ]
        for row in summary.before_and_after or ()
    ]
    return TextTable(["Beside the structure", "Base", "Corrected"], rows) if rows else None


def result_tables(summary: "FitSummary") -> list[TextTable]:
    others = properties_table, before_and_after_table, sizes_table, virial_table
    return [*curve_tables(summary), *filter(None, (table(summary) for table in others))]


def ranking_table(models: Sequence["ModelRow"]) -> TextTable:
    """The models of a validation, with only the columns that some model fills."""

    def share(value: float | None) -> str:
        return "" if value is None or np.isnan(value) else f"{value:.1%}"

    def measured(score: "Estimate | None") -> str:
        return "" if score is None else with_error(score.value, score.error)

    header = ["Model", "RMSE(g)", "Noise", "r·(g − 1), nm", "RMSE(S)", "Noise", "R", "g/cm³", "Equilibrated", "Passed"]
    rows = [
        [
            row.name + " (not ranked)" * (not row.ranked),
            measured(row.scores.of("rmse_g")),
            share(row.scores.rmse_g_noise_share),
            measured(row.scores.of("rmse_rg")),
            measured(row.scores.of("rmse_sq")),
            share(row.scores.rmse_sq_noise_share),
            measured(row.scores.of("r_factor")),
            with_error(row.density_g_per_cm3, row.density_error_g_per_cm3) if row.density_g_per_cm3 else "",
            *("" if answer is None else shown(answer) for answer in (row.equilibrated, row.passed)),
        ]
        for row in models
    ]
    kept = [k for k in range(len(header)) if any(row[k] for row in rows)]
    return TextTable([header[k] for k in kept], [[row[k] for k in kept] for row in rows])
