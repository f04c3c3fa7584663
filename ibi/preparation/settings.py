"""Defaults for the update rule, the stopping rule and the number of replicas."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ibi.inference.forecast import first_forecast
from ibi.physics.many_body.kinds import LocalDensityTable, TripletTable
from ibi.preparation.checks import check_diffusion
from ibi.preparation.terms import Terms
from ibi.protocols.checks import Tolerance, Tolerances
from ibi.protocols.plan import NEGLIGIBLE_SHARE, Plan, PlannedState, StoppingRule, UpdateRule
from ibi.protocols.problem import Problem

_DAMPING_FOR_MIXTURES = 0.5  # plain IBI corrects each pair for what all of them cause, and would overshoot
_POTENTIAL, _POTENTIAL_OF_A_FORMULA = 0.01, 0.004  # in kT; a few parameters are cheap to know better
# Short sampling leaves the split between triplets and pairs to the prior, which then counts as a systematic error.
_SHARE_FOR_TRIPLETS = 0.25
# Where most of the error hardly moves any g(r): a salt's screened charges, or a ramp that grows with the temperature.
_SHARE_FOR_RAMPS = 1.0
_MOST_MULTIPLIER, _MOST_FOR_A_GLASS = 100, 2
# Standard forms miss their targets by far more than this, in kT; and a solvent makes each frame dear.
_POTENTIAL_OF_STANDARD_FORMS, _MOST_FOR_STANDARD_FORMS = 0.1, 8


def replicas(problem: Problem, workers: int) -> int:
    """Of each state: the fewest that share out evenly."""
    return problem.simulation.replicas or workers // math.gcd(workers, len(problem.states))


def with_settings(plan: Plan, problem: Problem, platform: str, workers: int) -> Plan:
    """With what may change between runs on one folder: when to stop, and where to run."""
    for state in problem.states:
        check_diffusion(Terms(problem), state)
    count = replicas(problem, workers)
    states = tuple(
        replace(state, replicas=count, dynamics=replace(state.dynamics, platform=platform)) for state in plan.states
    )
    return with_quickest_replicas(
        replace(plan, states=states, stopping=stopping_rule(Terms(problem), states)), problem, workers
    )


def with_quickest_replicas(plan: Plan, problem: Problem, workers: int) -> Plan:
    """Fewer, each on several cores, where a box is so large or slow that equilibrating many would take longer."""
    first = plan.states[0]
    if problem.simulation.replicas or first.dynamics.platform != "cpu" or first.is_glass:
        return plan
    counts = [count for count in range(first.replicas, 0, -1) if first.replicas % count == 0]
    plans = [replace(plan, states=tuple(replace(state, replicas=count) for state in plan.states)) for count in counts]
    return min(plans, key=lambda tried: first_forecast(tried, workers).seconds) if len(plans) > 1 else plan


def update_rule(terms: Terms) -> UpdateRule:
    given, several = terms.problem.update, sum(pair.fixed is None for pair in terms.pairs.values()) > 1
    damping = given.damping or (_DAMPING_FOR_MIXTURES if given.method == "ibi" and several else 1.0)
    return UpdateRule(given.method, damping, given.smoothing)


def stopping_rule(terms: Terms, states: Sequence[PlannedState]) -> StoppingRule:
    problem = terms.problem
    given, steps = problem.convergence, states[0].dynamics.steps
    formulas = [table.fit is not None for table in terms.tables.values() if not table.fixed]
    reasons = {
        "a force field": terms.are_atoms,
        "several states": len(states) > 1,
        "a constraint": any(state.is_constrained for state in states),
        "a reference": terms.is_material or any(pair.reference for pair in terms.pairs.values()),
        "a formula in the fit": any(formulas),
    }
    names = [name for state in states for name in state.curves]
    overlaps = _stated(given.overlap if "overlap" in given.model_fields_set else "auto", names)
    overlaps |= {
        table.run_name: overlaps[table.name] for table in problem.all_of(LocalDensityTable) if table.name in overlaps
    }
    off: dict[str, float | None] = {} if problem.update.fits_structure else dict.fromkeys(names)
    tolerances = Tolerances(
        Tolerance(off | _stated(given.rmse_g, names)),
        Tolerance(off | _stated(given.rmse_sq, names)),
        Tolerance(off | {name: overlap and 1 - overlap for name, overlap in overlaps.items()}),
        abs(given.pressure) if given.pressure else None,
        next((reason for reason, holds in reasons.items() if holds), ""),
        Tolerance(_stated(given.r_factor, names)),
        given.signal if problem.update.fits_structure else None,
    )
    usual = _POTENTIAL_OF_A_FORMULA if formulas and all(formulas) else _POTENTIAL
    has_only_standard_forms = not terms.pairs and any(state.model.is_for_standard_forms for state in states)
    usual = _POTENTIAL_OF_STANDARD_FORMS if has_only_standard_forms else usual
    potential = usual if problem.update.method in ("auto", "newton") else None
    # Not a free table: the noise of J keeps its sampling error near a third of its band, however long the run.
    has_triplet_formula = any(table.fit for table in problem.all_of(TripletTable))
    is_salt = terms.is_material and any(bead.charge for bead in terms.bead_types.values())
    has_glass = any(state.is_glass for state in states)
    has_entropy = bool(terms.linear_in_temperature)
    share = _SHARE_FOR_RAMPS if is_salt or has_only_standard_forms or has_entropy else NEGLIGIBLE_SHARE
    most = _MOST_FOR_A_GLASS if has_glass else _MOST_MULTIPLIER
    most = _MOST_FOR_STANDARD_FORMS if has_only_standard_forms else most
    return StoppingRule(
        tolerances,
        potential=potential if given.potential == "auto" else given.potential,
        potential_is_auto=given.potential == "auto",
        max_iterations=given.max_iterations,
        max_multiplier=max((problem.simulation.max_steps or most * steps) / steps, 1.0),
        negligible_share=_SHARE_FOR_TRIPLETS if has_triplet_formula else share,
        is_of_a_glass=all(state.is_glass for state in states),
    )


def _stated(given: float | str | Mapping[str, float | None] | None, names: Iterable[str]) -> dict[str, float | None]:
    if isinstance(given, str):
        return {}
    return dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, given)
