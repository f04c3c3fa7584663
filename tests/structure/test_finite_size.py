import numpy as np
import pytest

from ibi.core.box import Box
from ibi.structure.finite_size import extrapolate_to_zero, long_wavenumbers, reduced_compressibility
from ibi.system.molecules import Molecules


def test_ions_have_no_fluctuation_of_charge_at_long_waves():
    """Debye and Hückel's S for a 2:1 salt, whose neutral part is an ideal gas."""
    q, counts = long_wavenumbers(Box.of(10)), np.array([100, 200])
    charges = np.array([2, -1]) * np.sqrt(counts)
    s = np.linalg.inv(np.eye(2) + np.multiply.outer(1e-3 / q**2, np.outer(charges, charges)))
    found = extrapolate_to_zero(q, s, charges=charges)
    assert np.abs(found @ charges).max() < 1e-9
    assert reduced_compressibility(found, counts) == pytest.approx(1)


def test_long_chains_that_fill_a_lattice_are_incompressible_wherever_their_centres_lie():
    sites = np.random.default_rng(1).permutation(np.indices((10, 10, 10)).reshape(3, -1).T * 1.0)
    molecules = Molecules(np.arange(1000) // 50, np.zeros(20, int))
    assert np.abs(molecules.long_waves(sites, Box.of(10))).max() < 1e-9
    stacked = np.repeat(np.random.default_rng(2).random((20, 3)) * 10, 50, axis=0)
    assert molecules.long_waves(stacked, Box.of(10)).mean() == pytest.approx(1, abs=0.75)  # three errors of 16 waves
