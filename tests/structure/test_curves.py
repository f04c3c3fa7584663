import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ibi
from ibi.core.grid import Grid
from ibi.structure.cleaning import clean
from ibi.structure.finite_size import extrapolate_to_zero
from ibi.structure.landmarks import find_landmarks
from ibi.structure.resample import bin_average, bin_errors
from tests.systems import crystal, gas_curve, gas_potential

WATER = ibi.read_curve("water-oo-skinner2013")


def test_transforms_of_a_gaussian_equal_the_closed_form():
    r, q = np.arange(0.001, 3, 0.002), np.arange(0.1, 60, 0.1)
    g, s = 1 - np.exp(-((r / 0.3) ** 2)), 1 - 5 * np.pi**1.5 * 0.3**3 * np.exp(-((0.3 * q) ** 2) / 4)
    assert np.allclose(ibi.transform(ibi.Curve(r, g), 5, at=q).s, s, atol=1e-4)
    assert np.allclose(ibi.transform(ibi.Curve(q, s, kind="sq"), 5, at=r).g, g, atol=1e-4)


def test_yarnells_structure_factor_gives_his_g(outside_data):
    g = ibi.read_curve(outside_data / "argon" / "Yarnell_gr_Ar_1973.csv", "A")
    inside = (g.r >= 0.32) & (g.r <= 2)
    ours = ibi.transform(ibi.read_curve(outside_data / "argon" / "Yarnell_Sq_Ar_1973.csv"), 21.25, at=g.r[inside])
    assert np.sqrt(np.mean((ours.g - g.g[inside]) ** 2)) < 0.01


def test_bragg_peaks_have_the_full_weight_and_empty_shells_are_nan():
    positions, sides = crystal("fcc", 3)
    found = ibi.structure_factor(positions, sides, 30, 0.05)
    first = int(2 * np.pi * np.sqrt(3) / 0.4 / 0.05)
    assert found.s[first] * found.vectors[first] == pytest.approx(4 * len(positions))
    assert np.nanmax(found.s[:first]) < 1e-9
    assert np.isnan(found.s[0]) and np.array_equal(np.isnan(found.s), found.vectors == 0)


def test_faber_ziman_partials_of_an_ideal_mixture_tend_to_one():
    found = ibi.structure_factor(
        np.random.default_rng(1).random((64, 90, 3)), [1, 1, 1], 40, 4, types=list("OHH") * 30, weights="neutron"
    )
    for name, partial in found.partials.items():
        assert np.nanmax(np.abs(partial - 1) / found.partial_errors[name]) < 4.5


@pytest.mark.parametrize(
    ("weights", "oxygen", "deuterium", "precision"), [("neutron", 5.803, 6.671, 2e-3), ("xray", 8, 1, 0.02)]
)
def test_weighted_totals_equal_the_direct_sum(weights, oxygen, deuterium, precision):
    positions, side = np.random.default_rng(2).random((30, 3)) * 10, 10
    found = ibi.structure_factor(
        positions, [side] * 3, 0.7, 0.35, types=list("OHH") * 10, weights=weights, elements={"H": "D"}
    )
    f = np.array([oxygen, deuterium, deuterium] * 10)
    intensity = np.mean(np.abs(f @ np.exp(2j * np.pi * positions / side)) ** 2) / 30
    assert found.s[1] == pytest.approx(1 + (intensity - np.mean(f**2)) / f.mean() ** 2, abs=precision)


def test_s_of_zero_from_an_ornstein_zernike_form():
    q = np.sqrt([1, 1, 2, 3, 4.0])
    assert extrapolate_to_zero(q, (1 / (12 + 0.7 * q**2))[:, None, None], np.zeros((6, 1, 1)))[0, 0] == pytest.approx(
        1 / 12
    )


@given(st.integers(7, 300))
def test_rebinning_conserves_neighbours_and_stays_positive(bins):
    (r, g), grid = gas_curve(), Grid(1.2 / bins, bins)
    averages = bin_average(r, g, grid.edges)
    assert averages.min() >= -1e-12
    assert averages @ grid.shell_volumes == pytest.approx(g @ Grid(0.002, 600).shell_volumes)


@pytest.mark.parametrize("spacing", [0.001, 0.002, 0.005])
def test_rebinned_errors_equal_the_scatter_of_rebinned_noise(spacing):
    r, edges, random = np.arange(spacing / 2, 1, spacing), np.arange(0.2, 0.9, 0.01), np.random.default_rng(1)
    scatter = np.std([bin_average(r, 1 + 0.02 * random.normal(size=len(r)), edges) for _ in range(50)])
    assert bin_errors(r, np.full(len(r), 0.02), edges) == pytest.approx(scatter, rel=4 / np.sqrt(2 * 50 * 69))


def test_cleaning_empties_waters_core_and_leaves_the_rest():
    cleaned = clean(WATER.r, WATER.g)
    assert cleaned.g.min() == 0 and cleaned.g[cleaned.r < 0.225].max() < 1e-4
    assert np.array_equal(cleaned.g[WATER.r > 0.26], WATER.g[WATER.r > 0.26])


@pytest.mark.parametrize(
    "u",
    [
        gas_potential,
        lambda r: 2 * np.exp(-((r / 0.3) ** 2)),
        lambda r: (0.25 / r) ** 24 + 2 * (1 - np.tanh(40 * (r - 0.45))) / 2,
    ],
)
def test_cleaning_leaves_soft_cores_and_shoulders_alone(u):
    r = gas_curve()[0]
    assert np.array_equal(clean(r, np.exp(-u(r))).g, np.exp(-u(r)))


@pytest.mark.parametrize("noise", [0, 0.01, 0.04])
def test_waters_landmarks_are_in_their_typical_ranges_under_noise(noise):
    g = WATER.g + noise * np.random.default_rng(1).normal(size=len(WATER.r)) * 0.3 / np.maximum(WATER.r, 0.05)
    found = find_landmarks(WATER.r, g, 33.36)
    assert 0.275 < found.peaks[0].r < 0.285 and 2.5 < found.peaks[0].g < 3.2
    assert 0.33 < found.minima[0].r < 0.355
    assert 0.44 < found.peaks[1].r < 0.46 and 1.1 < found.peaks[1].g < 1.2


def test_score_of_a_known_offset_and_of_the_same_curve_on_coarser_bins():
    shifted = ibi.score(ibi.Curve(WATER.r, WATER.g + 0.03, np.full(2000, 0.01)), WATER, (0.3, 0.9))
    assert (shifted.rmse, shifted.weighted_rmse, shifted.chi) == pytest.approx((0.03, 0.03, 3))
    coarse, fine = Grid(0.02, 60), Grid(0.0001, 12000)
    weights = fine.shell_volumes.reshape(60, -1)
    histogram = (np.exp(-gas_potential(fine.centres)).reshape(60, -1) * weights).sum(axis=1) / weights.sum(axis=1)
    assert ibi.score(ibi.Curve(coarse.centres, histogram), ibi.Curve(*gas_curve())).rmse < 3e-4
