"""Force matching as a kind of fit. Its parameters are found as it is prepared; the loop samples them once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.linear_algebra import variance_of
from ibi.core.manual import see
from ibi.inference.method import Assessment, Method, observed
from ibi.inference.records import Accuracy, Iteration, Proposal
from ibi.inference.steering import from_the_last_frames
from ibi.inference.step_size import StepNorm
from ibi.inference.stopping import Verdict
from ibi.inference.tolerances import all_checks, checks
from ibi.protocols.checks import Tolerances
from ibi.protocols.plan import Plan
from ibi.system.samples import Samples

_RESOLUTION = 3e-4  # in kT: how far the splines miss a Lennard-Jones potential, given its exact forces
_CURE = "use the method auto with start: force-matching"


class ForceMatching(Method):
    iterates = False
    band = (
        "The band covers the noise of the forces, from blocks of frames, and the smoothing. It does not cover "
        "what these terms cannot express, which shows in the structure."
    )

    def assess(
        self, plan: Plan, proposal: Proposal, previous: Iteration | None, samples: Sequence[Samples]
    ) -> Assessment:
        results = [observed(state, sample, {}) for state, sample in zip(plan.states, samples, strict=True)]
        accuracy, covariance = matched_accuracy(plan)
        following = from_the_last_frames(proposal, samples, results)
        return Assessment(results, accuracy, covariance if plan.parameters.has_labels else None, following)

    def verdict(self, plan: Plan, history: Sequence[Iteration]) -> Verdict:
        last, cure = history[-1], f"To mend the structure, {_CURE}."
        for state in last.states:
            if state.phase != "fluid":
                what = "froze" if state.phase == "frozen" else "separated into phases"
                return Verdict("stalled", state.phase, f"The forces were matched, but the model's box {what}. {cure}")
        for check in all_checks(plan, last):
            if not check.passed:
                return Verdict("stalled", "unreachable", f"The forces were matched, but {check}. {cure}")
        return Verdict(
            "converged", "converged", "The forces were matched. The structure was sampled, and was not fitted."
        )

    def warnings(self, plan: Plan, last: Iteration) -> list[str]:
        usual = replace(plan.stopping, tolerances=Tolerances(lost_freedom="force matching"))
        missed = [check for check in checks(replace(plan, stopping=usual), last.states) if not check.passed]
        if not missed:
            return []
        worst = max(missed, key=lambda check: check.excess)
        return [
            f"These potentials do not give the structure: {worst.label} is {worst.value:.2g}. Matched forces do so "
            f"only if the terms can express them. To fit it, {_CURE}. {see('forces-without-the-structure')}"
        ]


def matched_accuracy(plan: Plan) -> tuple[dict[str, Accuracy], Floats]:
    """Of each potential, and the covariance of the parameters."""
    matched, theta = plan.matched, plan.parameters.start
    assert matched and matched.sampling is not None and matched.smoothing is not None
    covariance = matched.sampling + matched.smoothing
    accuracies = {}
    for name, interaction in plan.fitted.items():
        norm = StepNorm.of(plan, name, theta, np.eye(plan.size))
        walls = interaction.walls(plan.function(name, theta).x)
        floor = _RESOLUTION * plan.kt / (interaction.sampled.weight if interaction.sampled else 1.0)
        error = np.sqrt(variance_of(norm.nodes, covariance) + walls**2 + floor**2)
        noise, bias = norm.rms_error(matched.sampling), norm.rms_error(matched.smoothing)
        accuracies[name] = Accuracy(error, noise, bias, step=0.0, step_noise=noise, prior_error=bias)
    return accuracies, covariance
