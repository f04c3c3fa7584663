"""A fit to structure and properties, by Newton's method or iterative Boltzmann inversion."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.estimate import Estimate
from ibi.core.linear_algebra import variance_of
from ibi.core.statistics import rms
from ibi.inference.expected_scores import rmse_g_after, scores_after
from ibi.inference.glasses import as_if_quenched
from ibi.inference.lacking import lacking_energies
from ibi.inference.method import Assessment, Method, observed
from ibi.inference.objective import Objective
from ibi.inference.records import BulkUncertainty, EarlierFrames, Iteration, Proposal, StateResult
from ibi.inference.response import respond
from ibi.inference.slow_modes import relaxation_of
from ibi.inference.steering import Steering
from ibi.inference.stopping import Verdict, verdict_on
from ibi.inference.tearing import margins_of, tearing_pressures
from ibi.inference.uncertainty import Uncertainty
from ibi.protocols.plan import Plan
from ibi.system.samples import Samples

# Density and potential trade along a curved ridge, on which linear steps stop short by about this share of their way.
_STOPS_SHORT = 0.5


class StructuralFit(Method):
    iterates = True
    band = (
        "The band covers sampling noise, the target's noise and systematic errors, the finite-size correction, and "
        "any distance still to go. It does not cover a wrong temperature, or a density or cutoff that was stated "
        "as exact and is wrong."
    )

    def assess(
        self, plan: Plan, proposal: Proposal, previous: Iteration | None, samples: Sequence[Samples]
    ) -> Assessment:
        theta, networks, quenched = proposal.parameters, proposal.networks, None
        if networks:
            melts = zip(samples, networks.melt_temperatures, strict=True)
            samples = [replace(sample, melt_temperature=temperature) for sample, temperature in melts]
            quenched = _objective(plan, theta, as_if_quenched(samples, networks), [], {})
            plan = replace(plan, prior_centre=networks.parameters)  # or the prior would undo what the quenches showed
        if _has_slopes(plan, theta):
            proposal = replace(proposal, tore_at=tearing_pressures(plan, proposal, previous, samples))
        objective = _objective(plan, theta, samples, proposal.earlier, proposal.tore_at)
        uncertainty = Uncertainty(objective, proposal.inherited, quenched)
        results = [_result(index, sample, uncertainty) for index, sample in enumerate(samples)]
        steering = Steering(proposal, previous, samples, results, uncertainty)
        following = steering.next_proposal()
        return Assessment(
            states=results,
            accuracy=uncertainty.accuracy,
            covariance=uncertainty.covariance if plan.keeps_covariance else None,
            next=following,
            accepted=steering.is_accepted,
            unconstrained_rmse_g=rmse_g_after(objective.peak_given([]).step, objective, results),
            gain=steering.gain,
            agreement=steering.agreement,
            expected=scores_after(following.parameters - theta, objective, samples, results),
        )

    def verdict(self, plan: Plan, history: Sequence[Iteration]) -> Verdict | None:
        return verdict_on(plan, history)


def _has_slopes(plan: Plan, theta: Floats) -> bool:
    """A force field's own parameters act through the engine, which does not say how they move the virial or S(0)."""
    return not any(function.changes_the_model for function in plan.functions(theta).values())


def _objective(
    plan: Plan,
    theta: Floats,
    samples: Sequence[Samples],
    earlier: Sequence[EarlierFrames | None],
    tore_at: Mapping[str, float],
) -> Objective:
    of_states = zip_longest(plan.states, samples, earlier)
    responses = [respond(plan, state, theta, sample, frames) for state, sample, frames in of_states]
    return Objective(plan, theta, responses, margins_of(plan, samples, tore_at))


def _result(index: int, samples: Samples, uncertainty: Uncertainty) -> StateResult:
    """Of one state, with the bands of its curves and its bulk figures."""
    objective, covariance = uncertainty.quenched or uncertainty.objective, uncertainty.covariance
    plan, response = objective.plan, objective.responses[index]
    state = plan.states[index]
    result = observed(state, samples, objective.posterior.corrections[index])

    def whole_error(estimate: Estimate, slope: Floats) -> float:
        return float(np.sqrt(estimate.error**2 + variance_of(slope[None], covariance)[0]))

    has_slopes = _has_slopes(plan, objective.theta)
    lacking = lacking_energies(plan, objective.theta, response) if uncertainty.gain.is_small else {}
    for name, curve in state.curves.items():
        measured = replace(result.comparisons[name], lacking=lacking.get(name))
        if (jacobian := response.predicted.get(name)) is not None:
            without_data = curve.with_band(state.model, measured, jacobian @ objective.posterior.prior @ jacobian.T)
            measured = curve.with_band(state.model, measured, jacobian @ covariance @ jacobian.T)
            if measured.band is not None and without_data.band is not None:
                measured = replace(measured, prior_share=min(rms(measured.band) / rms(without_data.band), 1.0))
        if measured.kirkwood_buff and has_slopes:
            error = whole_error(measured.kirkwood_buff, response.bulk.kirkwood_buff[name])
            measured = replace(measured, kirkwood_buff_uncertainty=error)
        result.comparisons[name] = measured
    bulk = BulkUncertainty(
        pressure=whole_error(result.pressure, response.bulk.pressure),
        compressibility=whole_error(result.compressibility, result.compressibility.value**2 * response.bulk.modulus),
    )
    if (k := plan.density_index(state)) is not None:
        error, noise = np.sqrt([covariance[k, k], objective.noise[k, k]]).tolist()
        error = float(np.hypot(error, _STOPS_SHORT * (objective.theta[k] - plan.parameters.start[k])))
        bulk = replace(bulk, density=error, density_step=float(objective.peak.step[k]), density_step_noise=noise)
    return replace(
        result,
        relaxation=relaxation_of(response.slow, samples),
        uncertainty=bulk if has_slopes else None,
        is_held_together=index in objective.posterior.held_states,
    )
