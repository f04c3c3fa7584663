"""The report of a derive or refine run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ibi.core.units import BAR_PER_INTERNAL
from ibi.inversion.problem import Problem, State
from ibi.inversion.records import Iteration
from ibi.inversion.stopping import delivered
from ibi.report import figures
from ibi.report.page import LANDMARK_LABELS, Grid, Section, number, render, with_error


def fit_page(
    title: str,
    problem: Problem,
    history: Sequence[Iteration],
    summary: Mapping[str, Any],
    extra: Sequence[Section] = (),
) -> str:
    units = figures.Units("σ", "ε") if summary["units"] == "reduced" else figures.Units()
    last = delivered(history)
    by_state = summary.get("states", {"": summary})
    sections = [_overview(summary, by_state), *_parameters(summary)]
    for index, state in enumerate(problem.states):
        for name in last.states[index].comparisons:
            shown = {"model": last.states[index].comparisons[name]}
            if summary["task"] == "refine":
                shown = {"refined": shown["model"], "before": history[0].states[index].comparisons[name]}
            sections.append(_structure(state, name, shown, by_state[state.name]["terms"][name], units))
    sections += [
        _potentials(problem, history, summary, units),
        _convergence(problem, history, summary),
        *extra,
    ]
    return render(title, summary["message"], summary["status"] == "converged", sections, summary)


def _overview(summary: Mapping[str, Any], by_state: Mapping[str, Any]) -> Section:
    reduced = summary["units"] == "reduced"
    scale, unit = (1 / BAR_PER_INTERNAL, "ε/σ³") if reduced else (1.0, "bar")

    def pressure(found: Mapping[str, Any], suffix: str = "") -> str:
        value, error = found[f"pressure_bar{suffix}"], found[f"pressure_error_bar{suffix}"]
        return with_error(value and value * scale, error and error * scale)

    rows = [
        [
            name or "Delivered potential",
            number(found["rmse_g"], 2),
            number(found["rmse_sq"], 2),
            pressure(found),
            with_error(found["compressibility_per_bar"] / scale, found["compressibility_error_per_bar"] / scale),
            f"{found['frames']:,}",
        ]
        for name, found in by_state.items()
    ]
    if "rmse_g_before" in summary:
        rows.append(
            [
                "Before refinement",
                number(summary["rmse_g_before"], 2),
                number(summary["history"][0]["rmse_sq"], 2),
                pressure(summary, "_before"),
                "",
                "",
            ]
        )
    paragraphs = [
        f"From fresh samples of the potential of iteration {summary['delivered_iteration']}. ± is one standard "
        "error; shaded bands are 95%."
    ]
    if cost := summary.get("constraint_cost"):
        paragraphs.append(
            f"The constraints cost {number(cost['rmse_g_added'], 2)} in RMSE(g): without them it is estimated at "
            f"{number(cost['rmse_g_without'], 2)}."
        )
    header = [
        "",
        "RMSE(g)",
        "RMSE(S)",
        f"Pressure ({unit})",
        f"Compressibility ({'σ³/ε' if reduced else '1/bar'})",
        "Frames",
    ]
    return Section("Result", [*paragraphs, *summary["notes"]], tables=[Grid(header, rows)])


def _parameters(summary: Mapping[str, Any]) -> list[Section]:
    if "parameters" not in summary:
        return []
    names, matrix = summary["correlations"]["names"], summary["correlations"]["matrix"]
    values = [found for term in summary["parameters"].values() for found in term.values()]
    rows = [
        [
            name,
            with_error(found["value"], found["error"]) + (" (at its bound)" if found["at_bound"] else ""),
            *(f"{c:.2f}" for c in row),
        ]
        for name, found, row in zip(names, values, matrix, strict=True)
    ]
    text = (
        "Values are in nm and kJ/mol, or reduced; the square is their correlation. The errors do not cover a "
        "formula of the wrong shape."
    )
    return [Section("Parameters", [text], tables=[Grid(["", "Value", *names], rows)])]


def _structure(
    state: State, name: str, shown: Mapping[str, Any], found: Mapping[str, Any], units: figures.Units
) -> Section:
    target, heading = state.targets[name], f"{name} in {state.name}" if state.name else name
    origin = f"Target: {Path(target.source).name}; {'; '.join(target.notes)}."
    images = {f"Distribution of {heading} against its target": figures.distribution(shown, heading, units)}
    if found["kind"] != "pair":
        return Section(
            f"Distribution of {heading}",
            [f"Overlap with the target: {found['overlap']:.1%}.", origin],
            images,
        )
    images[f"S(q) of {heading} against its target"] = figures.structure_factor(
        shown, "Both through the same Lorch window and range", units
    )
    low, high = found["window_nm"]
    fit = (
        f"RMSE(g) is {number(found['rmse_g'], 2)} from {low:.3g} to {high:.3g} {units.length} (grey), where "
        "noise alone gives "
        f"{number(found['rmse_g_noise'], 2)}. Kirkwood-Buff integral: "
        f"{with_error(found['kirkwood_buff_nm3'], found['kirkwood_buff_error_nm3'])} {units.length}³."
    )
    rows = [
        [label, number(found["landmarks"][key]), number(found["target_landmarks"][key])]
        for key, label in LANDMARK_LABELS.items()
    ]
    return Section(
        f"Structure of {heading}",
        [fit, origin],
        images,
        [Grid([f"Landmark (r in {units.length})", "Model", "Target"], rows)],
    )


def _potentials(
    problem: Problem, history: Sequence[Iteration], summary: Mapping[str, Any], units: figures.Units
) -> Section:
    last = delivered(history)
    images = {}
    for name, form in problem.forms.items():
        tables = [form.table(i.coefficients[problem.slices[name]]) for i in history[: last.number] if i.accepted]
        window = next(result.comparisons[name].window for result in last.states if name in result.comparisons)
        images[f"Potential {name} over the iterations"] = figures.potential(
            tables, last.accuracy[name].error, window, problem.kt, name, units
        )
    rows = [
        [name, *(number(found[key], 2) for key in ("error_kt", "sampling_error_kt", "last_step_kt"))]
        for name, found in summary["potentials"].items()
    ]
    text = (
        "The band covers sampling noise, the target's stated or visible errors, the finite-size correction, and any "
        "distance still to go. It does not cover a wrong density, normalisation or cutoff."
    )
    return Section("Potentials", [text], images, [Grid(["RMS, in kT", "Error", "From sampling", "Next step"], rows)])


def _convergence(problem: Problem, history: Sequence[Iteration], summary: Mapping[str, Any]) -> Section:
    rows = [
        [
            f"{row['iteration']}: {row['method']}" + ("" if row["accepted"] else ", rolled back"),
            number(row["rmse_g"], 2),
            number(row["rmse_sq"], 2),
            f"{row['steps']:,}",
            f"{row['seconds']:.1f}",
        ]
        for row in summary["history"]
    ]
    image = {"RMSE and step size by iteration": figures.convergence(history, problem.tolerances)}
    return Section("Convergence", (), image, [Grid(["Iteration", "RMSE(g)", "RMSE(S)", "Steps", "Seconds"], rows)])
