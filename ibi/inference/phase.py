"""Whether a box is still one fluid."""

from ibi.protocols.plan import PlannedState
from ibi.system.samples import FROZEN_MOBILITY, Samples

_SEPARATED = 5.0  # times the S that the targets allow on the longest waves; one fluid's stays within twice


def phase_of(state: PlannedState, samples: Samples) -> str:
    if not state.model.pairs:  # lone molecules
        return "fluid"
    if state.model.is_homogeneous and samples.longest_wave > _SEPARATED * state.expected_long_wave:
        return "phase_separated"
    return "frozen" if samples.mobility < FROZEN_MOBILITY else "fluid"
