"""What a run gives of its potentials that depend on the temperature: files, pictures, and any other temperature."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.formatting import UnitNames
from ibi.core.units import BOLTZMANN
from ibi.inference.records import Iteration
from ibi.physics.temperature.linear import LinearInTemperature
from ibi.physics.temperature.parts import EnergyAndEntropy
from ibi.protocols.plan import Plan
from ibi.report.charts import Line, Panel, draw
from ibi.report.page import Section
from ibi.runs.csv_files import Columns, write_tables
from ibi.runs.fit_summary import FitSummary, TemperatureRange
from ibi.workflows.final_model import FinalModel


def _linear_tables(plan: Plan) -> dict[str, LinearInTemperature]:
    return {name: table for name, table in plan.fitted.items() if isinstance(table, LinearInTemperature)}


def _estimate_of(name: str, plan: Plan, last: Iteration) -> tuple[Floats, Floats]:
    """That table's parameters, and their covariance."""
    assert last.covariance is not None
    own = plan.indices[name]
    return last.parameters[own], last.covariance[np.ix_(own, own)]


def errors_at(final: FinalModel) -> dict[str, Floats]:
    """The standard error of each table that depends on the temperature, at the model's."""
    errors = {}
    for name, table in _linear_tables(final.plan).items():
        theta, covariance = _estimate_of(name, final.plan, final.last)
        errors[name] = table.in_state(final.state.model).error(theta, covariance, table.at(theta).x)
    return errors


def on_the_temperature(final: FinalModel) -> list[str]:
    """What to say of a model that was moved from its state point."""
    if final.temperature is None:
        return []
    fitted = [state.model.temperature for state in final.plan.states]
    span = _in_words(min(fitted), max(fitted), final.plan.units)
    sentences = []
    if not _linear_tables(final.plan):
        sentences.append(f"These potentials do not depend on the temperature, and were fitted at {span}.")
    elif not min(fitted) <= final.temperature <= max(fitted):
        sentences.append(f"This temperature is outside the fitted range, {span}.")
    if final.density is None and final.temperature != fitted[final.index]:
        state = f" {final.state.name}" * bool(final.state.name)
        sentences.append(f"The box has the density of the state{state}. --density gives it another.")
    return sentences


def _in_words(lowest: float, highest: float, units: str) -> str:
    scale, unit = (BOLTZMANN, "ε/k") if units == "reduced" else (1.0, "K")
    ends = dict.fromkeys(f"{scale * temperature:.5g}" for temperature in (lowest, highest))
    return f"{' to '.join(ends)} {unit}"


def with_energy_and_entropy(
    summary: FitSummary, plan: Plan, last: Iteration, folder: Path | None
) -> tuple[FitSummary, list[Section]]:
    """Also writes them into the folder."""
    tables = _linear_tables(plan)
    if not tables:
        return summary, []
    parts = {name: EnergyAndEntropy.of(table, *_estimate_of(name, plan, last)) for name, table in tables.items()}
    ranges = {
        name: TemperatureRange(table.temperature, min(table.fitted_at), max(table.fitted_at))
        for name, table in tables.items()
    }
    first = next(iter(ranges.values()))
    finding = (
        f"The potentials of {', '.join(tables)} are linear in the temperature, fitted from "
        f"{_in_words(first.lowest_k, first.highest_k, plan.units)}. Their files are for "
        f"{_in_words(first.given_at_k, first.given_at_k, plan.units)}; ibi export --temperature gives any other."
    )
    summary = replace(summary, temperature_dependence=ranges, findings=[*summary.findings, finding])
    if folder is None:
        return summary, []
    write_tables(folder, {Path("entropy", f"{name}.csv"): _columns(plan, last, name, parts[name]) for name in tables})
    return summary, [_section(plan, last, tables[name], parts[name]) for name in tables]


def _columns(plan: Plan, last: Iteration, name: str, parts: EnergyAndEntropy) -> Columns:
    return {
        plan.function(name, last.parameters).axis.column: parts.x,
        "energy_kj_per_mol": parts.energy,
        "energy_error_kj_per_mol": parts.energy_error,
        "entropy_kj_per_mol_k": parts.entropy,
        "entropy_error_kj_per_mol_k": parts.entropy_error,
    }


def _section(plan: Plan, last: Iteration, table: LinearInTemperature, parts: EnergyAndEntropy) -> Section:
    assert table.sampled is not None
    theta, covariance = _estimate_of(table.name, plan, last)
    units, axis, well_sampled = UnitNames.of(plan.units), table.at(theta).axis, table.sampled.x[table.sampled.bulk]
    shown = (parts.x >= well_sampled[0]) & (parts.x <= well_sampled[-1])
    x, label, middle = parts.x[shown], axis.labelled(units), table.middle
    at_the_ends = []
    for temperature in (min(table.fitted_at), max(table.fitted_at)):
        there = replace(table, temperature=temperature)
        name = _in_words(temperature, temperature, plan.units)
        at_the_ends.append(Line(x * axis.scale, there.at(theta).energy(x), there.error(theta, covariance, x), name))
    split = [
        Line(x * axis.scale, parts.energy[shown], parts.energy_error[shown], "energy"),
        Line(x * axis.scale, -middle * parts.entropy[shown], middle * parts.entropy_error[shown], "−T·entropy"),
    ]
    panels = [
        Panel(label, f"u ({units.energy})", at_the_ends, title=table.name, level=0),
        Panel(label, f"its two parts ({units.energy})", split, level=0),
    ]
    text = (
        f"u = energy − T·entropy, with the second part shown at {_in_words(middle, middle, plan.units)}. Where the "
        "states differ in density too, the entropy also holds what that does to the potential. Bands are 95%."
    )
    title = f"Energy and entropy of {table.name}"
    return Section(title, [text], {title: draw(panels)})
