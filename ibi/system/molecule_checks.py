"""What can be wrong with a molecule's constraints, virtual sites and lists."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from ibi.core.errors import InputError
from ibi.formats.yaml_file import Document, Key
from ibi.system.beads import Bead, Molecule
from ibi.system.blueprint import conformations_of
from ibi.system.virtual_sites import in_order

_LARGEST_CHECKED = 500  # beads


def check_parts(molecule: Molecule, types: Mapping[str, Bead], origin: Document, key: Key) -> None:
    size = len(molecule.beads)
    for part in ("names", "masses", "charges"):
        if len(getattr(molecule, part)) not in (0, size):
            raise origin.error((*key, part), f"needs one for each of the {size} beads. Correct the list.")
    rows: dict[str, Sequence[Sequence[int]]] = {
        "constraints": [row[:2] for row in molecule.constraints],
        "virtual_sites": [(site.bead, *site.of) for site in molecule.virtual_sites],
        "listed_pairs": [row[:2] for row in molecule.listed_pairs],
        "excluded_pairs": molecule.excluded_pairs or [],
    }
    for part, listed in rows.items():
        for row in (row for row in listed if max(row) > size or len(set(row)) < len(row)):
            raise origin.error((*key, part), f"{list(row)} must be different beads, numbered 1 to {size}.")
    masses, sites = molecule.bead_masses(types), Counter(site.bead for site in molecule.virtual_sites)
    for bead in (bead for bead, mass in enumerate(masses, 1) if not mass and bead not in sites):
        raise origin.error((*key, "masses"), f"bead {bead} needs a mass, since it is no virtual site. Give it one.")
    with origin.at(*key, "virtual_sites"):
        for bead in (bead for bead, times in sites.items() if times > 1):
            raise InputError(f"bead {bead} is built twice. Keep one.")
        in_order([site.as_site() for site in molecule.virtual_sites])
    with origin.at(*key, "constraints"):
        _check_constraints(molecule, masses)
    with origin.at(*key, "conformations"):
        conformations_of(molecule)


def _check_constraints(molecule: Molecule, masses: list[float]) -> None:
    """They must be independent, as they are on a random shape if on any."""
    if not molecule.constraints:
        return
    for first, second, _ in molecule.constraints:
        if not (masses[first - 1] and masses[second - 1]):
            raise InputError(f"{first}-{second} would hold a virtual site. Make it a bond, or remove it.")
    if len(masses) > _LARGEST_CHECKED:
        return
    shape = np.random.default_rng(0).random((len(masses), 3))
    gradients = np.zeros((len(molecule.constraints), *shape.shape))
    for gradient, (first, second, _) in zip(gradients, molecule.constraints, strict=True):
        gradient[first - 1] = shape[first - 1] - shape[second - 1]
        gradient[second - 1] = -gradient[first - 1]
    if np.linalg.matrix_rank(gradients.reshape(len(gradients), -1)) < len(gradients):
        raise InputError("some follow from the others, which no engine can hold. Remove those, or use virtual sites.")
