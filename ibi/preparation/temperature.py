"""The tables that a problem asks to depend on the temperature."""

from collections.abc import Sequence
from dataclasses import replace

from ibi.physics.tables.spline import SplineInteraction
from ibi.physics.temperature.linear import LinearInTemperature
from ibi.physics.thermodynamics.constraints import Constraint
from ibi.preparation.terms import Terms, needs_no_target, targets_of
from ibi.protocols.checks import Tolerances
from ibi.protocols.interaction import Interaction
from ibi.protocols.plan import PlannedState

_SLACK = 0.4  # of a constraint's tolerance
_NARROWEST = 1.01  # the hottest state's temperature over the coldest's


def with_temperature_dependence(terms: Terms, interactions: Sequence[Interaction]) -> tuple[Interaction, ...]:
    changed = []
    for interaction in interactions:
        stated = terms.plain.get(interaction.name)
        if stated and getattr(stated, "temperature_dependence", "none") == "linear":
            interaction = _linear(terms, interaction)
        changed.append(interaction)
    return tuple(changed)


def with_slack(states: Sequence[PlannedState], interactions: Sequence[Interaction]) -> tuple[PlannedState, ...]:
    """A line in T has two ramps to meet constraints with. To meet a third exactly, it would be bent out of shape."""
    is_linear = any(isinstance(interaction, LinearInTemperature) for interaction in interactions)
    if not is_linear or sum(state.is_constrained for state in states) <= 2:
        return tuple(states)
    eased = []
    for state in states:
        observables = list(state.observables)
        for k, known in enumerate(observables):
            if isinstance(known, Constraint):
                observables[k] = replace(known, slack=_SLACK * known.tolerance(state.model, Tolerances()))
        eased.append(replace(state, observables=tuple(observables)))
    return tuple(eased)


def _linear(terms: Terms, table: Interaction) -> LinearInTemperature:
    problem, key = terms.problem, terms.plain[table.name].key("temperature_dependence")
    if type(table) is not SplineInteraction or terms.references or terms.has_a_base:
        raise terms.origin.error(key, "is for a free table, without fixed, fit or a reference. Remove one of them.")
    if problem.update.method not in ("auto", "newton"):
        raise terms.origin.error(key, f"cannot be fitted by the method {problem.update.method}. Use auto.")
    seen = [state.temperature for state in problem.states if table.name in targets_of(state) or needs_no_target(state)]
    if not seen or max(seen) < _NARROWEST * min(seen):
        raise terms.origin.error(
            key,
            "needs targets at two temperatures or more. Add states; or give ibi map the trajectory's energies, with "
            "--energies.",
        )
    return LinearInTemperature.of(table, seen)
