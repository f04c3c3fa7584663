"""A run's result and a recipe's plan, on the terminal."""

import shlex
import textwrap
from pathlib import Path

from ibi.cli.output import print_table, say
from ibi.core.formatting import duration, number, with_error
from ibi.report.text import bulk_figures, checks_table, ranking_table, result_tables, what_errors_cover
from ibi.runs.fit_summary import FitSummary
from ibi.runs.validation_summary import ValidationSummary
from ibi.workflows.check import Outline

_WIDEST_LINE = 100


def print_summary(summary: FitSummary | ValidationSummary, folder: Path) -> None:
    if isinstance(summary, FitSummary):
        _print_fit(summary, folder)
        paths = sorted(folder.glob("potentials/*.csv"))
        if paths:
            say(f"Potential: {paths[0]}" + (f", and {len(paths) - 1} more beside it" if paths[1:] else ""))
        for program in ("OpenMM", "GROMACS", "LAMMPS", "ASE"):
            if (folder / program.lower()).is_dir():
                say(f"{program + ':':<11}{folder / program.lower()}")
        return
    say(summary.message)
    say(f"Next: look at the report, {folder / 'report.html'}.\n")
    table = ranking_table(summary.models)
    print_table(table.header, table.rows)
    for name, reference in summary.references.items():
        say("RMSE(g) of {} is from {:.3g} to {:.3g} nm.".format(name, *reference.window_nm))


def _print_fit(summary: FitSummary, folder: Path) -> None:
    """The verdict, any reason to doubt it, and what to do. Then the figures."""
    say(summary.verdict.message)
    for warning in summary.warnings:
        say(f"Warning: {warning}")
    say(f"Next: {_what_to_do(summary, folder)}\n")
    tables = result_tables(summary)
    if summary.failed_checks:
        tables.insert(0, checks_table(summary.failed_checks))
    for table in tables:
        print_table(table.header, table.rows)
        say()
    for name, state in () if summary.is_of_lone_molecules else summary.by_state.items():
        raw = "" if state.rmse_g_raw is None else f" (raw {state.rmse_g_raw:.4f})"
        parts = [f"RMSE(g) {state.rmse_g:.4f}{raw}", f"RMSE(S) {state.rmse_sq:.4f}"] if state.rmse_g else []
        parts += [f"{label} {text} {unit}" for label, (text, unit) in bulk_figures(state).items()]
        if line := ", ".join(parts):
            say(f"{name}{': ' if name else ''}{line[0].upper()}{line[1:]}")
    if summary.by_state and not summary.is_of_lone_molecules:
        if summary.rmse_g:
            say("RMSE is the typical miss of a curve; raw is against your file as it is.")
        say(what_errors_cover(summary))
    reduced = summary.provenance.units == "reduced"
    if summary.rmse_g_before is not None:
        pressure = with_error(summary.pressure_bar_before, summary.pressure_error_bar_before)
        say(f"Before: RMSE(g) {summary.rmse_g_before:.4f}" + ("" if reduced else f", pressure {pressure} bar"))
    if cost := summary.constraint_cost:
        say(f"The constraints cost {cost.rmse_g_added:.4f} in RMSE(g).")
    errors = (f"{name} {number(potential.error_kt, 2)} kT" for name, potential in (summary.potentials or {}).items())
    if summary.potentials:
        say(f"Error of the potential: {', '.join(errors)}")
    if summary.parameters:
        say(f"Parameters, in {'reduced units' if reduced else 'nm, radians, kJ/mol and elementary charges'}:")
    for name, parameters in (summary.parameters or {}).items():
        values = (
            f"{k} = {with_error(p.value, p.error)}" + " (at its bound)" * p.at_bound for k, p in parameters.items()
        )
        say(f"  {name}: {', '.join(values)}")
    for text in summary.findings:
        say(text)


def _what_to_do(summary: FitSummary, folder: Path) -> str:
    look = f"look at the plots in {folder / 'report.html'}"
    if summary.verdict.status != "converged" or summary.warnings:
        return f"{look}, and see to the above before you use this model."
    if summary.provenance.task == "refine":
        return f"{look}. The refined model is in that folder."
    format = "itp" if summary.is_of_lone_molecules or summary.timestep_trial else "lammps"
    return f"{look}. To run the model elsewhere: ibi export {shlex.quote(str(folder))} --format {format}"


def print_outline(outline: Outline) -> None:
    length, time, per_ps, rate = (
        ("σ", "τ", 1, "τ") if outline.recipe["units"] == "reduced" else ("nm", "fs", 1000, "ps")
    )
    for place, line in enumerate(outline.read):
        label = "\n  Read       " if place == 0 else " " * 13
        say(label + textwrap.fill(line, _WIDEST_LINE, subsequent_indent="  ").replace("\n", "\n" + " " * 13))
    for simulation in outline.simulations:
        say(f"\n{simulation.name}".rstrip())
        sides = " × ".join(f"{side:.4g}" for side in simulation.box_nm)
        say(f"  Box        {simulation.particles:,} particles in {sides} {length}")
        say(f"  Time step  {simulation.timestep_ps * per_ps:g} {time}, friction {simulation.friction_per_ps:g} /{rate}")
        say(
            f"  Sampling   {simulation.steps:,} steps, a frame every {simulation.stride}; "
            f"{simulation.replicas} replicas on {simulation.platform}"
        )
        for name, target in simulation.targets.items():
            low, high = target.window
            say(f"  Target     {name}: {target.source}")
            say(f"             {target.bins} bins of {target.bin_width:.4g}; scored from {low:.4g} to {high:.4g}")
            for text in target.notes:
                say(f"             {text}")
    for name, reference in (outline.references or {}).items():
        low, high = reference.window
        say(f"\n  Reference  {name}: {reference.source}, from {low:.3g} to {high:.3g} {reference.unit}")
    if outline.coefficients:
        limits = (f"{key} {'off' if value is None else value}" for key, value in outline.recipe["convergence"].items())
        say(f"\n  Update     {outline.recipe['update']['method']}, {sum(outline.coefficients.values())} coefficients")
        if outline.recipe["update"]["method"] != "force-matching":
            say(f"  Stop at    {', '.join(limits)}")
    if outline.estimated_seconds:
        say(f"  Time       about {duration(outline.estimated_seconds)}; some fits need twice that, or more")

    for text in (*outline.notes, *(f"Warning: {warning}" for warning in outline.warnings)):
        say(f"\n{text}")
