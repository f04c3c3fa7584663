"""Whether a box is still one fluid."""

from ibi.inversion.problem import State
from ibi.model.samples import Samples

FROZEN_MOBILITY = 0.12  # about twice what vibration alone gives a crystal at its melting point
_STEPS_TO_JUDGE_MOBILITY = 1500  # in fewer, a viscous liquid moves no further than that
_SEPARATED = 5.0  # times the S that the targets allow on the longest waves; one fluid's stays within twice


def phase_of(state: State, samples: Samples) -> str:
    if samples.longest_wave > _SEPARATED * state.expected_long_wave:
        return "phase_separated"
    steps = samples.frames * state.dynamics.stride / state.replicas
    return "frozen" if samples.mobility < FROZEN_MOBILITY and steps >= _STEPS_TO_JUDGE_MOBILITY else "fluid"
