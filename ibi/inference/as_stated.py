"""A model with nothing to fit, such as a rigid ring. It is sampled once, so that it can be tested and exported."""

from collections.abc import Sequence

from ibi.inference.method import Assessment, Method, observed
from ibi.inference.records import Iteration, Proposal
from ibi.inference.steering import from_the_last_frames
from ibi.inference.stopping import NO_FLUID, Verdict
from ibi.protocols.plan import Plan
from ibi.system.samples import Samples


class AsStated(Method):
    iterates = False
    band = ""

    def assess(
        self, plan: Plan, proposal: Proposal, previous: Iteration | None, samples: Sequence[Samples]
    ) -> Assessment:
        results = [observed(state, sample, {}) for state, sample in zip(plan.states, samples, strict=True)]
        return Assessment(results, {}, None, from_the_last_frames(proposal, samples, results))

    def verdict(self, plan: Plan, history: Sequence[Iteration]) -> Verdict:
        for state in (state for state in history[-1].states if not state.is_sound):
            return Verdict("stalled", state.phase, NO_FLUID[state.phase])
        return Verdict("converged", "converged", "All terms are rigid or fixed, so the model was sampled as it stands.")
