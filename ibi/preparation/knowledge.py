"""What a user knows of a state to within an error: which of it weighs in the fit, and a density to infer."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ibi.core.estimate import Estimate
from ibi.physics.thermodynamics.constraints import CompressibilityConstraint, PressureConstraint
from ibi.physics.thermodynamics.density import density_parameter
from ibi.physics.thermodynamics.evidence import Evidence
from ibi.preparation.state_inputs import StateInput
from ibi.preparation.terms import Terms, density_error
from ibi.protocols.observable import Observable
from ibi.protocols.parameters import ParameterBlock
from ibi.protocols.plan import Plan
from ibi.structure.sq_target import SCALE_ERROR
from ibi.system.particles import Model


def with_evidence_in_order(terms: Terms, model: Model, observables: Sequence[Observable]) -> tuple[Observable, ...]:
    """Structure leaves pair potentials one ramp to choose. An exact pressure takes it from the compressibility."""
    has_no_posterior = terms.problem.update.method in ("ibi", "force-matching")
    is_taken = model.is_pairwise and any(isinstance(observable, PressureConstraint) for observable in observables)
    ordered = list(observables)
    for k, observable in enumerate(ordered):
        if isinstance(observable, Evidence) and (
            has_no_posterior or (is_taken and isinstance(observable.quantity, CompressibilityConstraint))
        ):
            ordered[k] = replace(observable, is_weighed=False)
    return tuple(ordered)


def on_unweighed_evidence(plan: Plan) -> list[str]:
    reason = "pair potentials can seldom meet both it and an exact pressure"
    if plan.update.method in ("ibi", "force-matching"):
        reason = f"the method {plan.update.method} weighs no evidence"
    return [
        f"The {state.labelled(name)} is shown and not fitted: {reason}."
        for state in plan.states
        for name, scalar in state.scalars.items()
        if isinstance(scalar, Evidence) and not scalar.is_weighed
    ]


def inferred_density(given: StateInput) -> ParameterBlock | None:
    """It starts where the scale of any S(q) puts it. The fit sees a pair's S only as its g, so that joins the prior."""
    if not (error := density_error(given.state)):
        return None
    scales = {name: curve.scale for name, curve in given.pairs.items() if curve.scale}

    def given_scales(names: Iterable[str]) -> ParameterBlock:
        known = [(scales[name].value, math.hypot(scales[name].error, SCALE_ERROR)) for name in names]
        factors = [Estimate(*np.mean(known, axis=0).tolist())] if known else []
        return density_parameter(given.state.name, given.contents.density, error, factors)

    return replace(given_scales(set(scales) - set(given.estimated)), start=given_scales(scales).start)


def first_density(given: StateInput) -> float:
    """That of its first iteration."""
    block = inferred_density(given)
    return float(np.exp(block.start[0])) if block else given.contents.density
