"""From a fit's iterations to its summary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.manual import see
from ibi.core.units import AVOGADRO, BAR_PER_INTERNAL
from ibi.inference.records import Iteration, StateResult, last_accepted
from ibi.inference.stopping import Verdict
from ibi.inference.tolerances import all_checks
from ibi.protocols.comparison import MoleculeSize
from ibi.protocols.plan import Plan, PlannedState, ReferenceSize
from ibi.runs import advice
from ibi.runs.fit_summary import (
    CheckRow,
    ConstantPressure,
    ConstraintCost,
    Correlations,
    FitSummary,
    ForceMatchingSummary,
    InferredDensity,
    IterationRow,
    LengthSummary,
    MoleculeSummary,
    ParameterSummary,
    PotentialSummary,
    PropertySummary,
    ReducedFigures,
    StateSummary,
    TermSummary,
)
from ibi.runs.headline import Headline
from ibi.runs.provenance import Provenance


def summarise(plan: Plan, history: Sequence[Iteration], verdict: Verdict) -> FitSummary:
    if verdict.cause != "converged":
        verdict = replace(verdict, message=f"{verdict.message} {see(verdict.cause.replace('_', '-'))}")
    summary = FitSummary(
        provenance=Provenance.of(plan.task, plan.units, plan.seed), verdict=verdict, iterations=len(history)
    )
    if not history:
        return summary
    last = last_accepted(history)
    plan = plan.at(last.parameters)
    rows = [IterationRow.of(plan, iteration) for iteration in history]
    headline = Headline.of(plan.states, last.states)
    states = {}
    for state, result, first in zip(plan.states, last.states, history[0].states, strict=True):
        states[state.name] = _state(state, result, first, plan.units)
    first_state, are_named = states[plan.states[0].name], bool(plan.states[0].name)
    if headline.rmse_g is not None and any(state.is_constrained for state in plan.states):
        free = last.unconstrained_rmse_g
        summary = replace(summary, constraint_cost=ConstraintCost(free, max(headline.rmse_g - free, 0.0)))
    if plan.task == "refine":
        summary = replace(
            summary,
            rmse_g_before=None if headline.rmse_g is None else rows[0].rmse_g,
            pressure_bar_before=rows[0].pressure_bar,
            pressure_error_bar_before=rows[0].pressure_error_bar,
        )
    return replace(
        _with_parameters(summary, plan, last),
        first_state=replace(first_state, terms=None) if are_named else first_state,
        rmse_g=headline.rmse_g,
        rmse_g_raw=headline.rmse_g_raw,
        rmse_sq=headline.rmse_sq,
        pressure_bar=first_state.pressure_bar if any(state.model.pairs for state in plan.states) else None,
        r_factor=headline.r_factor,
        r_factor_before=rows[0].r_factor,
        delivered_iteration=last.number,
        states=states if are_named else None,
        potentials={name: PotentialSummary.of(accuracy) for name, accuracy in last.accuracy.items()},
        force_matching=_force_matching(plan),
        checks=[CheckRow.of(check) for check in all_checks(plan, last)],
        warnings=advice.warnings(plan, last) + ([] if are_named else advice.on_sizes(first_state.molecules or {})),
        findings=advice.findings(plan, last),
        notes=[f"Iteration {iteration.number}: {note}" for iteration in history for note in iteration.notes],
        read=plan.read,
        history=rows,
    )


def _force_matching(plan: Plan) -> ForceMatchingSummary | None:
    if (matched := plan.matched) is None:
        return None
    return ForceMatchingSummary(matched.frames, matched.rms_force, matched.rms_residual, matched.temperature_ratio)


def with_constant_pressure(summary: FitSummary, outcomes: Sequence[ConstantPressure]) -> FitSummary:
    said = [(result.stays_fluid, advice.on_constant_pressure(result, summary.provenance.units)) for result in outcomes]
    findings, warnings = ([text for stays, text in said if stays is wanted] for wanted in (True, False))
    return replace(
        summary, npt=outcomes, findings=[*summary.findings, *findings], warnings=[*summary.warnings, *warnings]
    )


def _state(state: PlannedState, result: StateResult, first: StateResult, units: str) -> StateSummary:
    properties = {}
    for name, scalar in state.scalars.items():
        measured, before, scale = result.properties[name], first.properties[name], scalar.scale
        properties[name] = PropertySummary(
            scale * measured.value,
            scale * measured.error,
            scale * scalar.target,
            scalar.unit,
            scale * before.value,
            scalar.target_error and scale * scalar.target_error,
        )
    sections: dict[str, dict[str, TermSummary]] = {"terms": {}, "scattering": {}}
    for name, curve in state.curves.items():
        figures = curve.figures(result.comparisons[name], first.comparisons[name])
        sections[curve.section][name] = TermSummary(figures=figures, target_notes=curve.notes)
    terms = sections["terms"]
    for name, curve in state.curves.items():
        if curve.alias in terms:
            terms[curve.alias] = replace(terms[curve.alias], overlap=result.comparisons[name].overlap)
        elif curve.alias:
            terms[curve.alias] = terms[name]
    molecules = {
        name: _molecule(size, state.reference_sizes.get(name, ReferenceSize())) for name, size in result.sizes.items()
    }
    headline, pressure, kappa = Headline.of([state], [result]), result.pressure, result.compressibility
    whole = result.uncertainty
    reduced = ReducedFigures(
        pressure.value,
        pressure.error,
        kappa.value,
        kappa.error,
        whole.pressure if whole else None,
        whole.compressibility if whole else None,
    )
    return StateSummary(
        rmse_g=headline.rmse_g or 0.0,
        rmse_g_raw=headline.rmse_g_raw,
        rmse_sq=headline.rmse_sq or 0.0,
        pressure_bar=pressure.value * BAR_PER_INTERNAL,
        pressure_error_bar=pressure.error * BAR_PER_INTERNAL,
        compressibility_per_bar=kappa.value / BAR_PER_INTERNAL,
        compressibility_error_per_bar=kappa.error / BAR_PER_INTERNAL,
        pressure_uncertainty_bar=whole.pressure * BAR_PER_INTERNAL if whole else None,
        compressibility_uncertainty_per_bar=whole.compressibility / BAR_PER_INTERNAL if whole else None,
        density=_density(state, whole.density) if whole and whole.density else None,
        reduced=reduced if units == "reduced" else None,
        phase=result.phase,
        frames=result.frames,
        configurations=result.configurations,
        melt_temperature_k=result.melt_temperature,
        terms=terms,
        scattering=sections["scattering"] or None,
        properties=properties or None,
        molecules=molecules or None,
        slowest_relaxation_ps=result.slowest_time or None,
    )


def _density(state: PlannedState, relative_error: float) -> InferredDensity:
    number = state.model.density
    by_mass = number * float(state.model.masses.mean()) * 1e21 / AVOGADRO
    return InferredDensity(number, number * relative_error, by_mass, by_mass * relative_error)


def _molecule(size: MoleculeSize, entry: ReferenceSize) -> MoleculeSummary:
    gyration, ends = (
        LengthSummary.of(size.gyration, entry.radius_of_gyration),
        LengthSummary.of(size.end_to_end, entry.end_to_end),
    )
    return MoleculeSummary(gyration, ends, size.gyration.value, size.gyration.error, size.relaxation_time)


def _with_parameters(summary: FitSummary, plan: Plan, last: Iteration) -> FitSummary:
    """The parameters that have labels, with their standard errors and correlations."""
    if last.covariance is None or not plan.parameters.has_labels:
        return summary
    errors = np.sqrt(np.maximum(np.diag(last.covariance), 0))
    by_interaction: dict[str, dict[str, ParameterSummary]] = {}
    places = {}
    for name, interaction in plan.fitted.items():
        for block in (block for block in interaction.blocks if block.label):
            k = places[block.name] = int(plan.parameters.indices([block])[0])
            at_bound = bool(np.isclose(last.parameters[k], block.bounds, rtol=1e-6, atol=0).any())
            value, error, start = last.parameters[k], errors[k], block.start[0]
            if block.is_logarithm:
                value, error, start = np.exp(value), np.exp(value) * error, np.exp(start)
            owner = name if interaction.sampled else block.name.removesuffix(f".{block.label}")
            by_interaction.setdefault(owner, {})[block.label] = ParameterSummary(value, error, at_bound, start)
    kept = list(places.values())
    correlation = last.covariance[np.ix_(kept, kept)] / np.maximum(np.outer(errors[kept], errors[kept]), 1e-300)
    return replace(
        summary, parameters=by_interaction, correlations=Correlations(list(places), np.clip(correlation, -1, 1))
    )
