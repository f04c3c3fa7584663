"""What a user knows of a state to within an error: which of it weighs in the fit, and a density to infer."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.estimate import Estimate
from ibi.physics.thermodynamics.constraints import CompressibilityConstraint, PressureConstraint
from ibi.physics.thermodynamics.density import density_parameter
from ibi.physics.thermodynamics.evidence import Evidence
from ibi.preparation.state_inputs import StateInput
from ibi.preparation.terms import Terms
from ibi.protocols.observable import Observable
from ibi.protocols.parameters import ParameterBlock
from ibi.protocols.plan import Plan
from ibi.structure.sq_target import SCALE_ERROR
from ibi.system.beads import Beads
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
    """The fit sees a target S(q) only as its g(r). So what its scale says of the density joins the prior."""
    system = given.state.system
    if not (isinstance(system, Beads) and system.density and system.density.relative_error):
        return None
    scales = [curve.scale for name, curve in given.pairs.items() if curve.scale and name not in given.estimated]
    factors = []
    if scales:
        value, error = np.mean([(scale.value, scale.error) for scale in scales], axis=0)
        factors.append(Estimate(float(value), math.hypot(error, SCALE_ERROR)))
    return density_parameter(given.state.name, given.contents.density, system.density.relative_error, factors)
