"""Whether a box is still one fluid, or the glass that was asked for."""

from ibi.core.box import Box
from ibi.core.estimate import Estimate
from ibi.protocols.plan import PlannedState
from ibi.structure.bragg import has_bragg_peaks
from ibi.system.bulk import pressure_of
from ibi.system.samples import FROZEN_MOBILITY, Samples

_SEPARATED = 5.0  # times the S that the targets allow on the longest waves; one fluid's stays within twice


def is_stretched(state: PlannedState, pressure: Estimate) -> bool:
    """Whether it is a pure liquid under tension. A mixture can also separate at any pressure."""
    return len(state.model.molecules.counts) == 1 and pressure.value < -3 * pressure.error and not state.is_glass


def phase_of(state: PlannedState, samples: Samples) -> str:
    if not state.model.pairs:  # lone molecules
        return "fluid"
    for observable in state.observables:
        if lost := observable.lost_phase(state.model, samples):
            return lost
    # A pure liquid under tension is nearly incompressible until it tears, so there a small bubble shows too.
    allowed = state.expected_long_wave * (1.0 if is_stretched(state, pressure_of(samples)) else _SEPARATED)
    if state.model.is_homogeneous and samples.longest_wave > allowed:
        return "phase_separated"
    # A crystal's defects may keep its particles moving.
    if state.model.is_homogeneous and any(has_bragg_peaks(end.positions, Box(end.box)) for end in samples.ends):
        return "frozen"
    if state.is_glass:
        return "glass"
    return "frozen" if samples.mobility < FROZEN_MOBILITY else "fluid"
