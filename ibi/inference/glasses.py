"""The two stages of a glass's fit.

At first every iteration melts and quenches it anew, so that the potential chooses its network. Such samples scatter,
and their response is known only roughly. So in the end the last quenches are kept, and only their atoms' places within
the network are refined. There the response is exact, and the totals can be met to their own noise.
"""

from collections.abc import Sequence
from dataclasses import replace

from ibi.inference.records import Gain, Iteration, Networks, Proposal, last_accepted
from ibi.protocols.plan import Plan
from ibi.system.samples import Samples

_NEAR_THE_PEAK = 3.0  # what is left to gain over what is negligible, in quenches that are worth keeping
_MOST_QUENCHES = 10  # iterations; after so many, steps only follow the scatter
_FEWEST_HELD, MOST_HELD = 4, 6  # iterations: they are cheap, and a sharp peak gains more than the posterior shows


def _is_held_in_the_end(plan: Plan) -> bool:
    return plan.stopping.is_of_a_glass and plan.stopping.follows_the_posterior


def awaits_holding(plan: Plan, history: Sequence[Iteration]) -> bool:
    """Whether a glass is near its peak, and so is not to be judged before its last stage is done."""
    if not _is_held_in_the_end(plan) or len(history) >= plan.stopping.max_iterations:
        return False
    if history[-1].held_networks:
        return sum(iteration.held_networks for iteration in history) < _FEWEST_HELD
    last = last_accepted(history)
    return last.is_sound and last.gain is not None and last.gain.is_small


def is_time_to_hold(plan: Plan, previous: Iteration | None, gain: Gain) -> bool:
    """After two quenches near the peak, of which one is at it. A single one may seem so by its scatter."""
    if not (_is_held_in_the_end(plan) and previous and previous.gain):
        return False
    if previous.number + 1 >= _MOST_QUENCHES:
        return gain.is_small
    are_near = max(gain.excess, previous.gain.excess) < _NEAR_THE_PEAK
    return are_near and (gain.is_negligible or previous.gain.is_negligible)


def holding(following: Proposal, previous: Iteration, samples: Sequence[Samples]) -> Proposal:
    """The same parameters again, on these configurations and on those of the quench before."""
    networks = Networks(
        following.parameters,
        [sample.network_covariance for sample in samples if sample.network_covariance is not None],
        [sample.melt_temperature or 0.0 for sample in samples],
    )
    starts = following.starts
    if previous.gain and previous.gain.excess < _NEAR_THE_PEAK:
        starts = [[*now, *before] for now, before in zip(starts, previous.next.starts, strict=True)]
    return replace(following, method="hold", trust=1.0, starts=starts, networks=networks)


def as_if_quenched(samples: Sequence[Samples], networks: Networks) -> list[Samples]:
    """With the response that a new quench would have. The bands need it, since other networks may fit as well."""
    both = zip(samples, networks.covariances, strict=True)
    return [replace(sample, covariance=sample.covariance + network) for sample, network in both]
