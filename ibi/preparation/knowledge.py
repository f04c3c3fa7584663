"""What a user knows of a state to within an error, and which of it weighs in the fit."""

from collections.abc import Sequence
from dataclasses import replace

from ibi.physics.thermodynamics.constraints import CompressibilityConstraint, PressureConstraint
from ibi.physics.thermodynamics.evidence import Evidence
from ibi.preparation.terms import Terms
from ibi.protocols.observable import Observable
from ibi.protocols.plan import Plan


def with_evidence_in_order(terms: Terms, observables: Sequence[Observable]) -> tuple[Observable, ...]:
    """Structure leaves about one ramp to choose. An exact pressure takes it from the compressibility."""
    has_no_posterior = terms.problem.update.method in ("ibi", "force-matching")
    is_taken = any(isinstance(observable, PressureConstraint) for observable in observables)
    ordered = list(observables)
    for k, observable in enumerate(ordered):
        if isinstance(observable, Evidence) and (
            has_no_posterior or (is_taken and isinstance(observable.quantity, CompressibilityConstraint))
        ):
            ordered[k] = replace(observable, is_weighed=False)
    return tuple(ordered)


def on_assumed_evidence(plan: Plan) -> list[str]:
    return [
        f"No {state.labelled(name)} is stated, so it is taken as {scalar.scale * scalar.target:g} ± "
        f"{scalar.scale * scalar.error:g} {scalar.unit}. State it if the sample's was another."
        for state in plan.states
        for name, scalar in state.scalars.items()
        if isinstance(scalar, Evidence) and scalar.is_assumed
    ]


def on_unweighed_evidence(plan: Plan) -> list[str]:
    reason = "a fit can seldom meet both it and an exact pressure"
    if plan.update.method in ("ibi", "force-matching"):
        reason = f"the method {plan.update.method} weighs no evidence"
    return [
        f"The {state.labelled(name)} is shown and not fitted: {reason}."
        for state in plan.states
        for name, scalar in state.scalars.items()
        if isinstance(scalar, Evidence) and not scalar.is_weighed
    ]
