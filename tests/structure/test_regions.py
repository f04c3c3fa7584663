"""g(r) in a plane and between walls, and the landmarks of crystals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ibi
from ibi.core.grid import Grid
from ibi.core.region import Region
from ibi.structure.landmarks import find_landmarks
from tests.systems import SKEWED, crystal


@settings(max_examples=16)
@given(st.sampled_from(["xyz", "xy", "xz", "y", "none"]), st.booleans(), st.floats(0.05, 1), st.integers(0, 10**6))
def test_an_ideal_gas_is_1_whatever_its_boundaries(periodic, flat, thickness, seed):
    cell = (SKEWED * [[1], [1], [1 if "z" in periodic else thickness]])[: 3 - flat, : 3 - flat]
    found = ibi.rdf(
        np.random.default_rng(seed).random((100, 150, len(cell))) @ cell, cell, 1.2, 0.15, periodic=periodic
    )
    assert found.dimensions == len(cell)
    assert np.abs((found.g - 1) / found.error).max() < 5 and found.error[2:].max() < 0.02


def test_the_shares_of_a_slab_and_of_a_square_have_their_closed_forms():
    grid = Grid(0.001, 1000)
    r, slab = grid.centres, Region.of(np.diag([4, 4, 0.1]), (True, True, False), None)
    inside = np.where(r < 0.1, 1 - r / 0.2, 0.05 / r)
    assert np.allclose(slab.shell_shares(grid), inside * grid.shell_volumes / 1.6, rtol=2e-3)
    square = Region.of(np.eye(3), (False, False, False), 2)
    assert np.allclose(square.shell_shares(grid), 2 * r * (np.pi - 4 * r + r**2) * grid.step, rtol=2e-3)


@pytest.mark.parametrize("shake", [0, 0.004, 0.012])
@pytest.mark.parametrize(
    ("lattice", "nearest", "neighbours"), [("fcc", 0.5**0.5, 12), ("sc", 1, 6), ("diamond", 0.433, 4)]
)
def test_the_first_shell_of_one_frame_of_a_crystal(lattice, nearest, neighbours, shake):
    sites, box = crystal(lattice, 5)
    found = ibi.rdf(sites + np.random.default_rng(1).normal(0, shake, sites.shape), box)
    marks = find_landmarks(found.r, found.g, found.density)
    assert marks.peaks[0].r == pytest.approx(0.4 * nearest, abs=0.008)
    assert marks.coordination[0] == pytest.approx(neighbours, rel=0.03)
