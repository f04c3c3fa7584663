"""The self-diffusion of a mapped liquid, for its recipe."""

import itertools

import numpy as np

from ibi.core import limits
from ibi.core.formatting import with_error
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.physics.diffusion.paths import FEWEST_FRAMES, self_diffusion
from ibi.physics.mapping.schema import Mapping
from ibi.workflows.map.bead_frames import BeadFrames

_UNEVEN = 0.02  # of the interval between frames
_ROUGHEST = 0.2  # a relative error past which a diffusion is no target


def mapped_diffusion(beads: BeadFrames, mapping: Mapping, trajectory: Trajectory) -> dict[str, str] | None:
    """That of the most numerous species, as a recipe states it. Why there is none is said only if it was asked for."""
    model, record = beads.model, beads.record
    is_asked_for = bool({"diffusion", "frame_interval"} & mapping.model_fields_set)
    reasons = trajectory.notes if is_asked_for else []
    gaps = np.diff(record.times[: limits.FOLLOWED_FRAMES])
    if len(beads) < FEWEST_FRAMES or not record.are_followed:
        reasons.append(f"no diffusion was measured: it needs {FEWEST_FRAMES} frames, with the beads in one order")
        return None
    if mapping.frame_interval:
        interval = mapping.frame_interval * trajectory.span.step
    elif gaps.min() > 0 and np.ptp(gaps) < _UNEVEN * gaps.mean():
        interval = float(gaps.mean())
    else:
        reasons.append("no diffusion was measured: the frames have no even times. Add frame_interval to the mapping")
        return None
    species = int(np.argmax(model.molecules.counts))
    name, layout = model.species_names[species], model.molecules.layouts[species]
    is_one_box = not np.ptp(record.boxes, axis=0).any()
    frames = itertools.islice(beads, limits.FOLLOWED_FRAMES)
    measured = self_diffusion(
        frames, interval, {name: layout}, model.masses, are_unwrapped=record.are_unwrapped and is_one_box
    )
    diffusion = measured.in_bulk(name)
    if measured.unsettled or not diffusion.error < _ROUGHEST * diffusion.value:
        reasons.append(f"no diffusion was measured: {name} moves too little in all, or too far between two frames")
        return None
    box = "; the frames are too far apart to allow for the size of the box"
    if measured.lacking is not None:
        box = f", of which {measured.lacking / diffusion.value:.0%} makes up for the size of the box"
    trajectory.notes.append(
        f"with frames {interval:.4g} ps apart, {name} diffuses by "
        f"{with_error(1e3 * diffusion.value, 1e3 * diffusion.error)} × 10⁻⁹ m²/s{box}. The recipe fits a friction "
        "to that"
    )
    stated = {"value": f"{1e-6 * diffusion.value:.4g} m^2/s"}
    return stated | ({"friction": "pairwise"} if mapping.diffusion == "pairwise" else {})
