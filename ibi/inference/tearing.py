"""A target is of a liquid that held together, so its potential is not among those that tear the box.

A poor target leaves the pressure open by a kilobar, and the posterior's peak may lie under more tension than the
liquid bears. Once it has torn, or nearly, the posterior is cut off short of that pressure.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from ibi.inference.phase import is_stretched, phase_of
from ibi.inference.posterior import Posterior
from ibi.inference.records import Iteration, Proposal
from ibi.inference.response import Response
from ibi.protocols.plan import NEGLIGIBLE_SHARE, Plan, PlannedState
from ibi.system.bulk import compressibility_of, pressure_of
from ibi.system.samples import Samples

_SPINODAL_STRAIN = 0.25  # tension times compressibility, which diverges there; a sound liquid's is under 0.1
_BORNE = 0.5  # of the tension that tears a small box in picoseconds: a larger one, given time, bears less
CHANCE_OF_A_TORN_TARGET = 1e-3  # as from a wrong density: data that insist by over three errors are believed


def _is_tearing(state: PlannedState, samples: Samples, was_whole: bool) -> bool:
    """A box that was torn from the start says nothing of the tension at which that happens."""
    pressure, kappa = pressure_of(samples), compressibility_of(state.model, samples)
    if not is_stretched(state, pressure):
        return False
    phase = phase_of(state, samples)
    if phase == "phase_separated":
        return was_whole
    return phase == "fluid" and -pressure.value * (kappa.value - 2 * kappa.error) > _SPINODAL_STRAIN


def tearing_pressures(
    plan: Plan, proposal: Proposal, previous: Iteration | None, samples: Sequence[Samples]
) -> dict[str, float]:
    """The highest at which each state has torn, or all but torn, with these samples."""
    pressures = dict(proposal.tore_at)
    for index, (state, sample) in enumerate(zip(plan.states, samples, strict=True)):
        is_free_bulk = state.model.pairs and state.model.is_homogeneous and not state.is_constrained
        if is_free_bulk and _is_tearing(state, sample, bool(previous and previous.states[index].is_sound)):
            pressures[state.name] = max(pressure_of(sample).value, pressures.get(state.name, -np.inf))
    return pressures


def margins_of(plan: Plan, samples: Sequence[Samples], tore_at: Mapping[str, float]) -> dict[int, float]:
    """How far the sampled pressure lies above the cut, by the index of each state that has one."""
    return {
        index: pressure_of(samples[index]).value - _BORNE * tore_at[state.name]
        for index, state in enumerate(plan.states)
        if state.name in tore_at
    }


def mean_of_a_cut_normal(cut: float) -> float:
    """Of a standard normal distribution, whose part below `cut` has next to no weight."""
    density = np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi)
    kept = ndtr(-cut) + CHANCE_OF_A_TORN_TARGET * ndtr(cut)
    return float((1 - CHANCE_OF_A_TORN_TARGET) * density / kept)


def held_together(posterior: Posterior, responses: Sequence[Response], margins: Mapping[int, float]) -> Posterior:
    """With the mean that the cuts leave. It stays as wide as it was, since one tear places a cut only roughly."""
    for index, margin in margins.items():
        slope = responses[index].bulk.pressure
        shared = posterior.covariance @ slope
        error = np.sqrt(slope @ shared)
        rise = mean_of_a_cut_normal(-(margin + slope @ posterior.step) / error)  # of the pressure, in its errors
        posterior = replace(posterior, step=posterior.step + rise * shared / error)
        if rise > NEGLIGIBLE_SHARE:
            posterior = replace(posterior, held_states=(*posterior.held_states, index))
    return posterior
