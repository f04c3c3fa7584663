"""The tables that a problem asks to depend on the temperature."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ibi.physics.tables.spline import SplineInteraction
from ibi.physics.temperature.linear import LinearInTemperature
from ibi.physics.thermodynamics.constraints import Constraint
from ibi.physics.thermodynamics.evidence import Evidence
from ibi.preparation.terms import Terms, needs_no_target, targets_of
from ibi.protocols.checks import Tolerances
from ibi.protocols.interaction import Interaction
from ibi.protocols.observable import Observable
from ibi.protocols.plan import PlannedState
from ibi.system.particles import Model

_SLACK = 0.4  # of a constraint's tolerance
_NARROWEST = 1.01  # the hottest state's temperature over the coldest's


def with_temperature_dependence(terms: Terms, interactions: Sequence[Interaction]) -> tuple[Interaction, ...]:
    changed = []
    for interaction in interactions:
        if interaction.name in terms.linear_in_temperature:
            interaction = _linear(terms, interaction)
        changed.append(interaction)
    return tuple(changed)


def with_slack(states: Sequence[PlannedState], interactions: Sequence[Interaction]) -> tuple[PlannedState, ...]:
    """A line in T can give a pressure or a compressibility at two temperatures. For a third it would be bent."""
    if not any(isinstance(interaction, LinearInTemperature) for interaction in interactions):
        return tuple(states)
    stated = Counter(name for state in states for name in state.scalars)

    def eased(known: Observable, model: Model) -> Observable:
        quantity = known.quantity if isinstance(known, Evidence) else known
        if not isinstance(quantity, Constraint) or stated[known.name] <= 2:
            return known
        quantity = replace(quantity, slack=_SLACK * quantity.tolerance(model, Tolerances()))
        return replace(known, quantity=quantity) if isinstance(known, Evidence) else quantity

    return tuple(
        replace(state, observables=tuple(eased(known, state.model) for known in state.observables)) for state in states
    )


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
