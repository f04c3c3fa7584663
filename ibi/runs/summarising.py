"""From a fit's iterations to its summary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.manual import see
from ibi.core.units import BAR_PER_INTERNAL
from ibi.inversion.problem import Problem, State
from ibi.inversion.records import Iteration, StateResult
from ibi.inversion.stopping import Verdict, checks, last_accepted, precision_checks
from ibi.observables.records import MoleculeSize
from ibi.recipe.many_body_schema import DENSITY_SUFFIX
from ibi.recipe.schema import Molecule, Recipe
from ibi.runs import advice
from ibi.runs.fit_summary import (
    CheckRow,
    ConstantPressure,
    ConstraintCost,
    Correlations,
    FitSummary,
    ForceMatchingSummary,
    IterationRow,
    LengthSummary,
    MoleculeSummary,
    ParameterSummary,
    PotentialSummary,
    PropertySummary,
    ReducedFigures,
    StateSummary,
    TermSummary,
    TotalSummary,
)
from ibi.runs.provenance import Provenance


def summarise(recipe: Recipe, problem: Problem, history: Sequence[Iteration], verdict: Verdict) -> FitSummary:
    if verdict.cause != "converged":
        verdict = replace(verdict, message=f"{verdict.message} {see(verdict.cause.replace('_', '-'))}")
    summary = FitSummary(provenance=Provenance.of(recipe), verdict=verdict, iterations=len(history))
    if not history:
        return summary
    last, rows = last_accepted(history), [IterationRow.of(iteration) for iteration in history]
    sampled = zip(problem.states, last.states, history[0].states, strict=True)
    states = {each.name: _state(recipe, each, seen, first) for each, seen, first in sampled}
    has_g = any(seen.pairs for seen in last.states)
    made = [*checks(problem, last.states), *precision_checks(problem, last)]
    first, free = next(iter(states.values())), last.unconstrained_rmse_g
    if has_g and any(state.is_constrained for state in problem.states):
        summary = replace(summary, constraint_cost=ConstraintCost(free, max(last.rmse_g - free, 0.0)))
    if recipe.task == "refine":
        summary = replace(
            summary,
            rmse_g_before=rows[0].rmse_g if has_g else None,
            pressure_bar_before=rows[0].pressure_bar,
            pressure_error_bar_before=rows[0].pressure_error_bar,
        )
    return replace(
        _with_parameters(summary, problem, last),
        first_state=replace(first, terms=None) if recipe.states else first,
        rmse_g=last.rmse_g if has_g else None,
        rmse_g_raw=last.rmse_g_raw,
        rmse_sq=last.rmse_sq if has_g else None,
        pressure_bar=first.pressure_bar if recipe.pairs else None,
        r_factor=last.r_factor,
        r_factor_before=history[0].r_factor,
        delivered_iteration=last.number,
        states=states if recipe.states else None,
        potentials={name: PotentialSummary.of(a) for name, a in last.accuracy.items()},
        force_matching=_force_matching(problem),
        checks=[CheckRow(c.label, c.value, c.limit, bool(c.passed), c.widened or None) for c in made],
        warnings=advice.warnings(problem, last) + ([] if recipe.states else advice.on_sizes(first.molecules or {})),
        findings=advice.findings(problem, last),
        notes=[f"Iteration {iteration.number}: {note}" for iteration in history for note in iteration.notes],
        history=rows,
    )


def _force_matching(problem: Problem) -> ForceMatchingSummary | None:
    if (found := problem.matched) is None:
        return None
    return ForceMatchingSummary(found.frames, found.rms_force, found.rms_residual, found.temperature_ratio)


def with_constant_pressure(summary: FitSummary, found: Sequence[ConstantPressure]) -> FitSummary:
    said = [(each.stays_fluid, advice.on_constant_pressure(each, summary.provenance.units)) for each in found]
    findings, warnings = ([text for stays, text in said if stays is wanted] for wanted in (True, False))
    return replace(summary, npt=found, findings=[*summary.findings, *findings], warnings=[*summary.warnings, *warnings])


def _state(recipe: Recipe, state: State, result: StateResult, first: StateResult) -> StateSummary:
    pressure, kappa, properties = result.pressure, result.compressibility, {}
    for name, scalar in state.scalars.items():
        found = result.properties[name].value, result.properties[name].error, scalar.target
        value, error, target = (scalar.scale * each for each in found)
        properties[name] = PropertySummary(
            value, error, target, scalar.unit, scalar.scale * first.properties[name].value
        )
    terms = {
        name: TermSummary(figures=curve.figures(result.comparisons[name]), target_notes=curve.notes)
        for name, curve in state.curves.items()
        if name not in result.totals
    }
    for name in (name for name in recipe.local_densities if name + DENSITY_SUFFIX in terms):
        own, overlap = terms[name + DENSITY_SUFFIX], result.comparisons[name + DENSITY_SUFFIX].overlap
        terms[name] = replace(terms[name], overlap=overlap) if name in terms else own
    return StateSummary(
        rmse_g=result.rmse_g,
        rmse_g_raw=result.rmse_g_raw,
        rmse_sq=result.rmse_sq,
        pressure_bar=pressure.value * BAR_PER_INTERNAL,
        pressure_error_bar=pressure.error * BAR_PER_INTERNAL,
        compressibility_per_bar=kappa.value / BAR_PER_INTERNAL,
        compressibility_error_per_bar=kappa.error / BAR_PER_INTERNAL,
        reduced=ReducedFigures(pressure.value, pressure.error, kappa.value, kappa.error) if recipe.is_reduced else None,
        phase=result.phase,
        frames=result.frames,
        terms=terms,
        scattering={
            name: TotalSummary.of(seen, first.comparisons[name], state.curves[name].notes)
            for name, seen in result.totals.items()
        }
        or None,
        properties=properties or None,
        molecules={name: _molecule(size, recipe.molecules[name]) for name, size in result.sizes.items()} or None,
        slowest_relaxation_ps=result.slowest_time or None,
    )


def _molecule(size: MoleculeSize, entry: Molecule) -> MoleculeSummary:
    gyration, ends = (
        LengthSummary.of(size.gyration, entry.radius_of_gyration),
        LengthSummary.of(size.end_to_end, entry.end_to_end),
    )
    return MoleculeSummary(gyration, ends, size.gyration.value, size.gyration.error, size.relaxation_time)


def _with_parameters(summary: FitSummary, problem: Problem, last: Iteration) -> FitSummary:
    """The parameters that have labels, with their standard errors and correlations."""
    if last.covariance is None:
        return summary
    errors = np.sqrt(np.maximum(np.diag(last.covariance), 0))
    found: dict[str, dict[str, ParameterSummary]] = {}
    places = {}
    for name, interaction in problem.fitted.items():
        for block in (block for block in interaction.blocks if block.label):
            k = places[block.name] = int(problem.parameters.indices([block])[0])
            at_bound = bool(np.isclose(last.parameters[k], block.bounds, rtol=1e-6, atol=0).any())
            value, error, start = last.parameters[k], errors[k], block.start[0]
            if block.is_logarithm:
                value, error, start = np.exp(value), np.exp(value) * error, np.exp(start)
            owner = name if interaction.sampled else block.name.removesuffix(f".{block.label}")
            found.setdefault(owner, {})[block.label] = ParameterSummary(value, error, at_bound, start)
    kept = list(places.values())
    correlation = last.covariance[np.ix_(kept, kept)] / np.maximum(np.outer(errors[kept], errors[kept]), 1e-300)
    return replace(summary, parameters=found, correlations=Correlations(list(places), np.clip(correlation, -1, 1)))
