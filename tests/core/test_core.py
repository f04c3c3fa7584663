import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibi import InputError
from ibi.core import units
from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.grid import Grid
from ibi.core.statistics import RunningBlocks, standard_error
from tests.systems import SKEWED, separations


def test_a_range_of_1_15_in_bins_of_0_01_has_115_bins():
    assert Grid.up_to(1.15, 0.01).size == 115


def test_the_limit_of_a_cell_is_half_its_shortest_lattice_vector():
    assert Box.of(SKEWED).max_radius == pytest.approx(1.422, abs=5e-4)


@given(st.integers(0, 10**6))
def test_the_limit_and_the_minimum_image_do_not_depend_on_the_basis(seed):
    random = np.random.default_rng(seed)
    shear = np.eye(3) + np.tril(random.integers(-6, 7, (3, 3)), -1)
    box, points = Box.of(random.permutation(shear) @ SKEWED), 20 * random.random((12, 3))
    assert box.max_radius == pytest.approx(Box.of(SKEWED).max_radius)
    assert np.allclose(box.minimum_image(points[:, None] - points), separations(points, SKEWED))


@pytest.mark.parametrize(
    ("text", "dimension", "value"),
    [
        ("9 Å", "length", 0.9),
        ("9A", "length", 0.9),
        ("0.03336 Å^-3", "number density", 33.36),
        ("3.336e28 m-3", "number density", 33.36),
        ("33.36 nm⁻³", "number density", 33.36),
        ("1 g/cm3", "mass density", 602.214076),
        ("18 g/mol", "mass", 18),
        ("22 °C", "temperature", 295.15),
        ("16.6054 bar", "pressure", 1),
        ("1 eV", "energy", 96.4853),
        ("1 kcal/mol", "energy", 4.184),
        ("1e-9 m^2/s", "diffusion", 1e-3),
    ],
)
def test_units_as_people_write_them(text, dimension, value):
    assert units.parse(text, dimension) == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("text", ["0.9", "0.9 K", "0,9 nm", "nm", "1 nm**9**9**9", "1 __import__('os')"])
def test_a_bad_quantity_is_refused(text):
    with pytest.raises(InputError):
        units.parse(text, "length")


def test_the_standard_error_knows_autocorrelation():
    from scipy.signal import lfilter

    series = lfilter([1], [1, -0.7], np.random.default_rng(1).normal(size=(2, 300, 2000)), axis=1)[:, 44:]
    assert np.sqrt(np.mean(standard_error(series) ** 2)) == pytest.approx(series.mean(axis=(0, 1)).std(), rel=0.08)


def test_running_blocks_keep_the_exact_mean_in_bounded_memory():
    values, blocks = np.random.default_rng(1).normal(size=(1000, 400)), RunningBlocks(most_blocks=64)
    for row in values:
        blocks.add(row)
    assert np.allclose(blocks.mean, values.mean(axis=0))
    assert blocks.blocks.shape[1] <= 64
    assert blocks.error.mean() == pytest.approx(1000**-0.5, rel=0.08)


def test_exclusions_in_a_ring_are_counted_once():
    ring = np.array([(k, (k + 1) % 6) for k in range(6)])
    allowed = [Exclusions.within_bonds(6, ring, n).allowed_pairs(np.arange(6), np.arange(6)) for n in range(5)]
    assert allowed == [30, 18, 6, 0, 0]
