"""The report of a derive or refine run."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.formatting import TextTable, UnitNames, number, with_error
from ibi.core.units import BAR_PER_INTERNAL
from ibi.inference.loop import method_of
from ibi.inference.records import Iteration, last_accepted
from ibi.protocols.comparison import Comparison
from ibi.protocols.observable import CurveObservable
from ibi.protocols.plan import Plan
from ibi.report import figures
from ibi.report.page import Section, render, what_was_read
from ibi.report.text import bulk_figures, checks_table, result_tables, what_errors_cover
from ibi.runs.fit_summary import FitSummary, IterationRow

_WIDEST_SQUARE = 8  # of correlations, that fits on the page


def fit_page(
    title: str, plan: Plan, history: Sequence[Iteration], summary: FitSummary, extra: Sequence[Section] = ()
) -> str:
    units, last = UnitNames.of(summary.provenance.units), last_accepted(history)
    sections = [_overview(summary), *_parameters(summary)]
    for index, state in enumerate(plan.states):
        for name, curve in state.curves.items():
            shown = {"model": last.states[index].comparisons[name]}
            if summary.provenance.task == "refine" or curve.plot == "total":
                shown = {"refined": shown["model"], "before": history[0].states[index].comparisons[name]}
            sections.append(_curve(curve, f"{name} in {state.name}" if state.name else name, shown, units))
    sections += _potentials(plan, history, summary, units)
    sections += extra
    if summary.checks:
        sections.append(Section("Tests", tables=[checks_table(summary.checks)]))
    if method_of(plan).iterates:
        sections.append(_convergence(summary))
    sections += what_was_read(summary.read)
    return render(
        title,
        summary.verdict.message,
        summary.verdict.status == "converged",
        sections,
        summary.provenance,
        summary.warnings,
    )


def _overview(summary: FitSummary) -> Section:
    reduced = summary.provenance.units == "reduced"
    scale, unit = (1 / BAR_PER_INTERNAL, "ε/σ³") if reduced else (1.0, "bar")
    rows = [
        [
            name or "Delivered potential",
            number(state.rmse_g or None, 2),  # it is 0 in a state without a g(r)
            number(state.rmse_g_raw, 2),
            number(state.rmse_sq or None, 2),
            bulk_figures(state).get("pressure", ("",))[0],
            bulk_figures(state).get("compressibility", ("",))[0],
            f"{state.frames:,}",
        ]
        for name, state in summary.by_state.items()
    ]
    if summary.rmse_g_before is not None:
        first = summary.history[0]
        pressure = with_error(first.pressure_bar * scale, first.pressure_error_bar * scale)
        rows.append(
            [
                "Before refinement",
                number(first.rmse_g, 2),
                number(first.rmse_g_raw, 2),
                number(first.rmse_sq, 2),
                pressure,
                "",
                "",
            ]
        )
    paragraphs = [
        f"From fresh samples of the potential of iteration {summary.delivered_iteration}. "
        f"{what_errors_cover(summary)} Shaded bands are 95%."
    ]
    for name, state in summary.by_state.items():
        if density := bulk_figures(state).get("inferred density"):
            paragraphs.append(f"The density{f' of {name}' * bool(name)} was inferred: {' '.join(density)}.")
    if cost := summary.constraint_cost:
        paragraphs.append(
            f"The constraints cost {number(cost.rmse_g_added, 2)} in RMSE(g): without them it is estimated at "
            f"{number(cost.rmse_g_without, 2)}."
        )
    kappa = f"Compressibility ({'σ³/ε' if reduced else '1/bar'})"
    header = ["", "RMSE(g)", "Against the file", "RMSE(S)", f"Pressure ({unit})", kappa, "Frames"]
    header, *rows = (row if summary.rmse_g is not None else [row[0], *row[-3:]] for row in (header, *rows))
    filled = [k for k in range(len(header)) if any(row[k] for row in rows)]
    header, *rows = ([row[k] for k in filled] for row in (header, *rows))
    tables = [] if summary.is_of_lone_molecules else [TextTable(header, rows)]
    tables += result_tables(summary)
    if summary.failed_checks:
        tables.append(checks_table(summary.failed_checks))
    return Section("Result", [*paragraphs, *summary.findings, *summary.notes], tables=tables)


def _parameters(summary: FitSummary) -> list[Section]:
    if not summary.parameters or not summary.correlations:
        return []
    names = summary.correlations.names
    by_name = {
        f"{owner}.{label}": parameter
        for owner, parameters in summary.parameters.items()
        for label, parameter in parameters.items()
    }
    values = [by_name[name] for name in names] if set(names) <= set(by_name) else dict.fromkeys(by_name.values())
    matrix = summary.correlations.matrix - np.eye(len(names))
    square = len(names) <= _WIDEST_SQUARE
    rows = [
        [
            name,
            number(parameter.start, 4),
            with_error(parameter.value, parameter.error) + " (at its bound)" * parameter.at_bound,
            *(
                [f"{c + (other == name):.2f}" for other, c in zip(names, row, strict=True)]
                if square
                else [_strongest(row, names)]
            ),
        ]
        for name, parameter, row in zip(names, values, matrix, strict=True)
    ]
    text = (
        "Values are in nm, radians, kJ/mol and elementary charges, or reduced, with their correlations. The errors "
        "do not cover a formula of the wrong shape."
    )
    return [
        Section(
            "Parameters",
            [text],
            tables=[TextTable(["", "Start", "Value", *(names if square else ["Most correlated with"])], rows)],
        )
    ]


def _strongest(correlations: Floats, names: Sequence[str]) -> str:
    k = int(np.argmax(np.abs(correlations)))
    return f"{names[k]}: {correlations[k]:.2f}"


def _curve(curve: CurveObservable, heading: str, shown: Mapping[str, Comparison], units: UnitNames) -> Section:
    measured = next(iter(shown.values()))
    about = curve.describe(measured, units)
    plots: dict[str, tuple[str, Callable[..., bytes]]] = {
        "distribution": ("Distribution of {} against its target", partial(_distribution, curve)),
        "total": ("The total {} against its measurement", figures.total),
        "prediction": ("g(r) of {} with its band", figures.predicted_pair),
    }
    caption, draw = plots[curve.plot]
    images = {caption.format(heading): draw(shown, heading, units)}
    if measured.spectrum:
        images[f"S(q) of {heading} against its target"] = figures.structure_factor(shown, about.spectrum_title, units)
    origin = [f"Target: {'; '.join([Path(curve.source).name, *curve.notes])}."] if curve.source else []
    return Section(f"{about.topic} of {heading}", [*about.paragraphs, *origin], images, about.tables)


def _distribution(curve: CurveObservable, shown: Mapping[str, Comparison], heading: str, units: UnitNames) -> bytes:
    return figures.distribution(shown, heading, curve.axis, curve.label, units, curve.given_points())


def _potentials(plan: Plan, history: Sequence[Iteration], summary: FitSummary, units: UnitNames) -> list[Section]:
    last, images = last_accepted(history), {}
    for name, interaction in plan.fitted.items():
        if interaction.sampled is None:
            continue
        functions = [plan.function(name, i.parameters) for i in history[: last.number] if i.accepted]
        images[f"Potential {name} over the iterations"] = figures.potential(
            functions, last.accuracy[name].error, interaction.sampled, plan.kt, name, units
        )
    rows = [
        [
            name,
            *(number(value, 2) for value in (potential.error_kt, potential.sampling_error_kt, potential.last_step_kt)),
            f"{potential.prior_share:.0%}",
        ]
        for name, potential in (summary.potentials or {}).items()
    ]
    table = TextTable(["RMS, in kT", "Error", "From sampling", "Next step", "Variance left to the prior"], rows)
    return [Section("Potentials", [method_of(plan).band], images, [table])] if images else []


def _limit(summary: FitSummary, test: str) -> float | None:
    return max((check.limit for check in summary.checks if check.name.startswith(test)), default=None)


def _convergence(summary: FitSummary) -> Section:
    columns: dict[str, Callable[[IterationRow], str]] = {}
    if summary.rmse_g is not None:
        columns = {"RMSE(g)": lambda row: number(row.rmse_g, 2), "RMSE(S)": lambda row: number(row.rmse_sq, 2)}
    elif summary.history[0].overlap is not None:
        columns = {"Least overlap": lambda row: f"{row.overlap:.1%}"}
    if summary.r_factor is not None:
        columns["R"] = lambda row: f"{row.r_factor:.2e}"
    if summary.history[-1].gain_left is not None:
        columns["Left to gain"] = lambda row: number(row.gain_left, 2)
        columns["Actual over predicted gain"] = lambda row: number(row.agreement, 2)
    rows = [
        [
            f"{row.iteration}: {row.method}" + ("" if row.accepted else ", rolled back"),
            *(column(row) for column in columns.values()),
            f"{row.steps:,}",
            f"{row.seconds:.1f}",
        ]
        for row in summary.history
    ]
    image = {
        "RMSE and step size by iteration": figures.convergence(
            summary.history, *(_limit(summary, f"RMSE({symbol})") for symbol in "gS")
        )
    }
    return Section(
        "Convergence",
        (),
        image,
        [TextTable(["Iteration", *columns, "Steps", "Seconds"], rows)],
    )
