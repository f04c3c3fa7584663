"""Which dihedrals keep a molecule's shape, and which cannot be simulated."""

import itertools

import numpy as np

from ibi.core.arrays import Floats
from ibi.physics.design.shapes import Row, Shapes

# A dihedral's force goes as 1/sin θ of its two angles. A guard cannot keep an angle from where it often is.
_STRAIGHT, _OFTEN = np.radians(160), 0.02
ONE_WELL = 0.45  # a spread in radians: four cosines cannot make a narrower well than this, and a parabola can
_FLAT_BINS, _FLAT = 12, 0.92  # the latter is an overlap with the even distribution


def angles_under(dihedral: Row) -> tuple[Row, Row]:
    return dihedral[:3], dihedral[1:]


def steadiness(shapes: Shapes, dihedral: Row) -> float:
    """The sine that both of its angles keep above, but for rare frames."""
    return min(float(np.quantile(np.sin(shapes.values(angle)), _OFTEN)) for angle in angles_under(dihedral))


def can_be_guarded(shapes: Shapes, dihedral: Row) -> bool:
    return steadiness(shapes, dihedral) > np.sin(_STRAIGHT)


def about_their_mean(dihedrals: Floats) -> Floats:
    return np.angle(np.exp(1j * dihedrals) / (np.exp(1j * dihedrals).sum() + 1e-300))


def is_flat(dihedrals: Floats) -> bool:
    shares = np.histogram(dihedrals, _FLAT_BINS, (-np.pi, np.pi))[0] / len(dihedrals)
    return bool(np.minimum(shares, 1 / _FLAT_BINS).sum() > _FLAT)


def around_rings(shapes: Shapes) -> list[Row]:
    """They keep its pucker."""
    rings = (ring for ring in shapes.rings if len(ring) > 3)
    return [(ring * 2)[first : first + 4] for ring in rings for first in range(len(ring))]


def on_rigid_rings(shapes: Shapes, rigid: list[frozenset[int]]) -> list[Row]:
    """One for each bead that hangs on such a ring. Any two of the ring's beads can tell where it points."""
    dihedrals: list[Row] = []
    for ring in rigid:
        for centre, outside in (
            (bead, other) for bead in sorted(ring) for other in sorted(shapes.neighbours[bead] - ring)
        ):
            orders = [(*pair, centre, outside) for pair in itertools.permutations(sorted(ring - {centre}), 2)]
            dihedrals.append(max(orders, key=lambda order: steadiness(shapes, order)))
    return dihedrals


def at_branches(shapes: Shapes, rigid: list[frozenset[int]]) -> list[Row]:
    """Angles alone would let a third neighbour pass through the plane of the others, to the mirror image."""
    impropers: list[Row] = []
    for centre, neighbours in enumerate(shapes.neighbours):
        in_rings_first = sorted(neighbours, key=lambda bead: (-_shared_rings(shapes, centre, bead), bead))
        for third in in_rings_first[2:] if not any(centre in ring for ring in rigid) else ():
            orders = [(a, centre, b, c) for a, b, c in itertools.permutations([*in_rings_first[:2], third])]
            best = max(orders, key=lambda order: steadiness(shapes, order))
            if about_their_mean(shapes.values(best)).std() < ONE_WELL:
                impropers.append(best)
    return impropers


def _shared_rings(shapes: Shapes, first: int, second: int) -> int:
    return sum(first in ring and second in ring for ring in shapes.rings)


def about_bonds(shapes: Shapes, rigid: list[frozenset[int]], taken: list[Row]) -> list[Row]:
    """One about each bond that can turn and has none yet. More would only say the same."""

    def beyond(bead: int, other: int) -> list[int]:
        return sorted(shapes.neighbours[bead].union(*(ring for ring in rigid if bead in ring)) - {bead, other})

    dihedrals, done = list[Row](), {frozenset(row[1:3]) for row in taken}
    for second, third in shapes.bonds:
        if frozenset((second, third)) not in done and not any({second, third} <= ring for ring in rigid):
            ends = itertools.product(beyond(second, third), beyond(third, second))
            if paths := [(first, second, third, last) for first, last in ends if first != last]:
                dihedrals.append(max(paths, key=lambda path: steadiness(shapes, path)))
    return dihedrals
