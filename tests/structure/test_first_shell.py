import itertools

import numpy as np
import pytest

from ibi.core.box import Box
from ibi.structure.first_shell import ANGLES, FirstShells


def test_zinc_blende_has_four_neighbours_at_the_tetrahedral_angle():
    cell = np.array([[0, 0, 0], [0, 2, 2], [2, 0, 2], [2, 2, 0]]) / 4
    sites = (np.array(list(itertools.product(range(3), repeat=3)))[:, None] + cell).reshape(-1, 3)
    kinds = np.repeat([0, 1], len(sites))
    shells = FirstShells(np.vstack([sites, sites + 0.25]), Box.of(3.0), kinds, np.array([[0.8, 0.5], [0.5, 0.0]]))
    assert shells.coordination(0, 1)[4] == shells.coordination(0, 0)[12] == shells.coordination(1, 1)[0] == 1
    counts = shells.angles(1, 0, 1)
    assert counts.sum() == counts.max() == 6 * len(sites)
    assert ANGLES.centres[np.argmax(counts)] == pytest.approx(109.47, abs=ANGLES.step / 2)


@pytest.mark.parametrize("triplet", [(0, 0, 0), (0, 0, 1), (0, 1, 0), (0, 1, 1)])
def test_angles_equal_a_count_by_brute_force(triplet):
    random, box = np.random.default_rng(3), Box.of(2.0)
    positions, kinds, radii = 2 * random.random((60, 3)), random.integers(0, 2, 60), np.array([[0.5, 0.7], [0.7, 0.6]])
    angles = []
    for centre in np.flatnonzero(kinds == triplet[1]):
        vectors = box.minimum_image(positions - positions[centre])
        distances = np.linalg.norm(vectors, axis=1)
        near = np.flatnonzero((distances > 0) & (distances < radii[kinds[centre], kinds]))
        for i, j in itertools.combinations(near, 2):
            if sorted(kinds[[i, j]]) == [triplet[0], triplet[2]]:
                angles.append(np.degrees(np.arccos(vectors[i] @ vectors[j] / distances[i] / distances[j])))
    assert FirstShells(positions, box, kinds, radii).angles(*triplet) == pytest.approx(
        np.histogram(angles, ANGLES.edges)[0]
    )
