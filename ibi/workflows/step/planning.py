"""The plan of a run that begins with the user's trajectories, whose boxes it takes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core.errors import InputError
from ibi.exports.configurations import extended_xyz
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.physics.external.box import elements_in
from ibi.physics.materials.elements import elements
from ibi.recipe.loading import Loaded
from ibi.recipe.resolved import Resolved, plan_fit
from ibi.recipe.schema import Conditions
from ibi.system.particles import Configuration
from ibi.workflows.step.frames import formula_of

_SAME_DENSITY, _SAME_SHARE = 0.01, 0.02


def check_recipe(loaded: Loaded) -> None:
    recipe = loaded.recipe
    if recipe.task != "refine" or not recipe.has_external_model:
        raise loaded.error(
            ("model",),
            "ibi step corrects a potential of LAMMPS or ASE. Give task: refine and a model with lammps or ase; or use "
            "ibi run.",
        )
    if any(conditions.phase == "glass" for conditions in (recipe, *recipe.states.values())):
        raise loaded.error(
            ("phase",), "the frames of a glass do not show how its network would respond. Use ibi run, which melts it."
        )


def planned_on(loaded: Loaded, trajectories: Sequence[Trajectory], scratch: Path) -> Resolved:
    """With one trajectory for each state. Their first frames are written to `scratch`, as its structures."""
    recipe, boxes = loaded.recipe, list[dict[str, Any]]()
    points: list[Conditions] = [*recipe.states.values()] or [recipe]
    for number, (point, trajectory) in enumerate(zip(points, trajectories, strict=True)):
        path = scratch / f"first-frame-{number + 1}.extxyz"
        path.write_text(_first_frame(loaded, point, trajectory))
        boxes.append({"structure": path, "density": None, "counts": {}})
    assert recipe.model
    changes = {
        "structure": None if recipe.states else boxes[0]["structure"],
        "density": None,
        "model": recipe.model.model_copy(update={"structure": None, "count": None}),
        "beads": {name: bead.model_copy(update={"count": None}) for name, bead in recipe.beads.items()},
        "states": {
            name: point.model_copy(update=box) for (name, point), box in zip(recipe.states.items(), boxes, strict=False)
        },
    }
    return plan_fit(replace(loaded, recipe=recipe.model_copy(update=changes)), "cpu", 1)


def _first_frame(loaded: Loaded, point: Conditions, trajectory: Trajectory) -> str:
    """It must be the sample that the data are of."""
    recipe = loaded.recipe
    assert recipe.model and recipe.model.external
    symbols = elements_in(trajectory, recipe.model.external, list(recipe.composition or ()))
    frame = next(trajectory.frames()).in_bulk("A correction").upright()
    if stated := recipe.composition:
        counts = Counter(symbols)
        shares = (
            counts[name] / len(symbols) - stated.get(name, 0) / sum(stated.values()) for name in {*counts, *stated}
        )
        if max(map(abs, shares)) > _SAME_SHARE or counts.keys() != stated.keys():
            raise loaded.error(
                ("composition",), f"is not that of {trajectory.path}: {formula_of(symbols)}. Correct one."
            )
    if amount := point.density or recipe.density:
        masses = {name: bead.mass for name, bead in recipe.beads.items()}
        wanted = amount.per_volume(float(np.mean([masses.get(name) or elements()[name].mass for name in symbols])))
        density = len(symbols) / frame.box.volume
        if abs(density / wanted - 1) > _SAME_DENSITY:
            raise InputError(
                f"{trajectory.path} has {density:.4g} atoms/nm³, and the recipe {wanted:.4g}. Run it at the sample's "
                "density and at constant volume; or check --unit."
            )
    return extended_xyz(symbols, Configuration(frame.positions, frame.box.vectors))
