"""A mapped trajectory that holds a slab or a bilayer, whose recipe keeps its box."""

import itertools
from dataclasses import replace

import numpy as np

from ibi.core import limits
from ibi.core.box import Box
from ibi.core.manual import see
from ibi.formats.atomic import write_file
from ibi.formats.trajectories.gro import gro_text
from ibi.physics.interfaces.kinds import KnownTension
from ibi.physics.interfaces.layer import Layer
from ibi.physics.interfaces.recognition import Layering
from ibi.physics.mapping.schema import Mapping
from ibi.workflows.map.bead_frames import BeadFrames
from ibi.workflows.map.targets import MappedLayer

START = "start.gro"
_FIXED = 1e-4  # the most that a box's shape may scatter by from rounding alone


def mapped_layer(layering: Layering, beads: BeadFrames, mapping: Mapping, notes: list[str]) -> MappedLayer | None:
    """Also writes the structure to start from, in the mean box."""
    if not layering.is_one_flat_layer:
        notes.append(
            "the beads are no homogeneous fluid, nor one flat layer across an upright box: perhaps a drop or a stack. "
            f"The recipe would fit them as a bulk liquid, which is wrong. {see('no-homogeneous-fluid').rstrip('.')}"
        )
        return None
    boxes, normal = np.array(beads.record.boxes), layering.normal
    model = replace(beads.model, box=Box(boxes.mean(axis=0)))
    layer = Layer.of(itertools.islice(beads, limits.LAYER_FRAMES), model, layering)
    sides = np.diagonal(boxes, axis1=1, axis2=2)
    nearest = int(np.argmin(np.abs(np.log(sides / sides.mean(axis=0))).sum(axis=1)[::-1]))
    frame = next(itertools.islice(beads, len(beads) - 1 - nearest, None))
    centres = model.molecules.centres(frame.positions)[model.molecules.of_particle]
    positions = frame.positions + centres * (np.diag(model.box.vectors) / np.diag(frame.box) - 1)
    write_file(beads.path.with_name(START), gro_text(positions, model.box, *model.bead_labels()))
    notes.append(f"the beads form a {layer.kind} across {'xyz'[normal]}, so the recipe keeps their box and profiles")
    shape = sides.prod(axis=1) / sides[:, normal] ** 3
    tension = mapping.tension
    if tension is None and layer.kind == "bilayer" and shape.std() > _FIXED * shape.mean():
        tension = KnownTension(value=0.0)
        notes.append("its area changes, so its tension was taken as 0 ('tension' in the mapping changes that)")
    return MappedLayer(layer, tension)
