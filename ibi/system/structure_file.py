"""A starting box taken from a structure file."""

from dataclasses import replace

import numpy as np

from ibi.core.errors import InputError
from ibi.structure.unwrapping import BondTree
from ibi.system.beads import Beads, Molecule
from ibi.system.composition import Composition

_DENSITY_TOLERANCE = 0.005  # a density is often quoted to three figures
_LONGEST_BOND = 0.7  # of half the box: beads paired at random are mostly further apart


def composition_from_file(
    system: Beads, species: dict[str, Molecule], given: dict[str, int | None], reduced: bool
) -> Composition:
    from ibi.formats.trajectories.trajectory import Trajectory  # brings in MDAnalysis

    assert system.structure is not None
    trajectory = Trajectory.open(system.structure, length_unit="nm" if reduced else None)
    trajectory.dimensions = 3  # a start may well be a sheet
    frame = next(trajectory.frames()).in_bulk("A simulation").upright()
    positions, total = frame.positions, len(frame.positions)
    labels = next((labelling for labelling in system.labellings(trajectory) if set(labelling) <= set(species)), None)
    if not system.molecules and labels is not None:  # free beads may come in any order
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
    total_mass = sum(count * sum(species[name].bead_masses(system.types)) for name, count in counts.items())
    if (
        system.density
        and abs(system.density.per_volume(total_mass / total) / composition.density - 1) > _DENSITY_TOLERANCE
    ):
        raise InputError(
            f"its density is {composition.density:.5g} /nm³, which is not the recipe's. Remove one of the two."
        )
    bonds = composition.links()
    positions = BondTree.of(total, bonds).make_whole(positions, frame.box)
    lengths = np.linalg.norm(positions[bonds[:, 0]] - positions[bonds[:, 1]], axis=1)
    if len(bonds) and lengths.max() > _LONGEST_BOND * frame.box.max_radius:
        raise InputError(
            f"a bond in it is {lengths.max():.3g} nm long. List the molecules and their beads in the file's order."
        )
    return replace(composition, positions=positions)
