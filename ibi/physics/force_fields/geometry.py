"""From a freed bond length, angle or virtual site to its edit of the force field."""

import math
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from ibi.core import units
from ibi.core.arrays import Mask
from ibi.core.errors import InputError
from ibi.physics.force_fields.built import Built
from ibi.physics.force_fields.edits import GeometryEdit, SiteEdit, bonded_lines
from ibi.physics.force_fields.free_numbers import SCALES, FreeNumber
from ibi.physics.force_fields.kinds import AtomParameter

_NEAREST_SITE = 1e-4  # in nm: on its atom, a site would lose its direction


def freed_geometry(
    key: str, atoms: list[Mask], given: AtomParameter, built: Built, root: Element
) -> tuple[GeometryEdit, FreeNumber]:
    """`atoms` are those that may stand at each place of the bond or the angle."""
    neighbours: list[list[int]] = [[] for _ in built.atom_types]
    for first, second in built.atoms.topology.bonds():
        neighbours[first.index].append(second.index)
        neighbours[second.index].append(first.index)
    rows = [[atom] for atom in np.flatnonzero(atoms[0]).tolist()]
    for allowed in atoms[1:]:
        rows = [[*row, atom] for row in rows for atom in neighbours[row[-1]] if allowed[atom] and atom not in row]
    types = tuple(sorted({tuple(built.atom_types[atom] for atom in row) for row in rows}))
    label = "length" if len(atoms) == 2 else "angle"
    values = [float(line.attrib[label]) for line in bonded_lines(root, types)] if types else []
    if not values:
        raise InputError(f"no molecule has a harmonic {'bond' if len(atoms) == 2 else 'angle'} {key}. Check its atoms.")
    edit = GeometryEdit(key, types, float(np.mean(values)))
    read = partial(units.parse, dimension=label)
    return edit, FreeNumber.of(key, f"{key}.{label}", edit.original, given, SCALES[label], read, lowest=0.0)


def freed_site(key: str, atoms: Mask, given: AtomParameter, built: Built, root: Element) -> tuple[SiteEdit, FreeNumber]:
    if built.masses[atoms].any():
        raise InputError("only a virtual site has a position to fit. Name one, like M in a four-site water.")
    edit = SiteEdit(key, tuple(dict.fromkeys(np.array(built.atom_types)[atoms].tolist())))
    distances = [SiteEdit.distance(root, site, builders) for site, builders in edit.sites(root)]
    if not distances or not all(math.isfinite(distance) and distance > 0 for distance in distances):
        raise InputError("its site must be built off one atom, along that atom's own bonds. Leave out position.")
    read = partial(units.parse, dimension="length")
    number = FreeNumber.of(
        key, f"{key}.position", float(np.mean(distances)), given, SCALES["position"], read, _NEAREST_SITE
    )
    return edit, number
