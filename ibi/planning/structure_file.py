"""A starting box taken from a structure file."""

from dataclasses import replace

import numpy as np

from ibi.core.errors import InputError
from ibi.planning.composition import Composition
from ibi.recipe.schema import Molecule, Recipe, StatePoint
from ibi.structure.unwrapping import BondTree

_DENSITY_TOLERANCE = 0.005  # a density is often quoted to three figures
_LONGEST_BOND = 0.7  # of half the box: beads paired at random are mostly further apart


def composition_from_file(
    recipe: Recipe, point: StatePoint, species: dict[str, Molecule], given: dict[str, int | None]
) -> Composition:
    from ibi.formats.trajectories.trajectory import Trajectory  # brings in MDAnalysis

    assert point.structure is not None
    trajectory = Trajectory.open(point.structure, length_unit="nm" if recipe.is_reduced else None)
    trajectory.dimensions = 3  # a start may well be a sheet
    frame = next(trajectory.frames()).in_bulk("A simulation").upright()
    positions, total = frame.positions, len(frame.positions)
    labels = next((found for found in trajectory.labels() if set(found) <= set(species)), None)
    if not recipe.molecules and labels is not None:  # free beads may come in any order
        counts = {name: int((labels == name).sum()) for name in species}
        positions = np.vstack([positions[labels == name] for name in species])
    elif len(species) == 1:
        counts = {name: total // len(molecule.beads) for name, molecule in species.items()}
    elif None in given.values():
        raise InputError(
            f"its atoms are not named {', '.join(species)}. Give each of those a count, in the file's order."
        )
    else:
        counts = {name: count or 0 for name, count in given.items()}
    composition = Composition(species, {name: count for name, count in counts.items() if count}, frame.box, None)
    if len(composition.bead_names) != total or any(given[name] not in (None, count) for name, count in counts.items()):
        raise InputError(f"its {total} particles do not match the recipe's molecules and counts. Correct the counts.")
    mean_mass = np.mean([recipe.beads[name].mass for name in composition.bead_names])
    if point.density and abs(point.density.per_volume(float(mean_mass)) / composition.density - 1) > _DENSITY_TOLERANCE:
        raise InputError(
            f"its density is {composition.density:.5g} /nm³, which is not the recipe's. Remove one of the two."
        )
    bonds = composition.bonds()
    positions = BondTree.of(total, bonds).make_whole(positions, frame.box)
    lengths = np.linalg.norm(positions[bonds[:, 0]] - positions[bonds[:, 1]], axis=1)
    if len(bonds) and lengths.max() > _LONGEST_BOND * frame.box.max_radius:
        raise InputError(
            f"a bond in it is {lengths.max():.3g} nm long. List the molecules and their beads in the file's order."
        )
    return replace(composition, positions=positions)
