import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

import ibi
from benchmarks.known_models import lennard_jones_frames
from ibi import analysis
from tests.systems import SKEWED, crystal, gas_curve, peer_module

WATER = ibi.read_curve("water-oo-skinner2013")


def displaced(name, a=0.4, spread=0.012, frames=12):
    sites, sides = crystal(name, 6 if name in ("fcc", "diamond") else 8, a)
    return ibi.rdf(sites + np.random.default_rng(1).normal(0, spread, (frames, *sites.shape)), sides, dr=0.004)


def test_the_closed_box_offset_of_water():
    assert analysis.closed_box_offset(512, 33.4, 298, 4.5e-5) == pytest.approx(1.21e-4, abs=5e-7)


def test_hard_spheres_to_first_order_in_density():
    r = np.arange(0.00025, 1, 0.0005)
    assert np.interp(0.45, r, analysis.mayer_expansion(r, np.where(r < 0.3, np.inf, 0), 0.5, 300)) == pytest.approx(
        1.00486, abs=2e-5
    )


def test_the_indirect_part_of_the_mean_force_vanishes_when_dilute():
    u = np.linspace(3, -1, 20)
    assert np.allclose(analysis.mean_force(np.exp(-u / (0.00831446261815324 * 300)), 300, u).indirect, 0)


def test_kirkwood_buff_integral_of_a_gaussian_hole_in_the_bulk_and_in_a_box():
    r, exact = np.arange(0.0025, 4, 0.005), -(np.pi**1.5) * 0.3**3
    g = 1 - np.exp(-((r / 0.3) ** 2))
    assert analysis.kirkwood_buff(r, g, 4.0).value == pytest.approx(exact, rel=0.003)
    boxed = g * (1 - (1 + 4 * exact) / 4000)
    assert analysis.kirkwood_buff(r, boxed, 4.0, count=4000).value == pytest.approx(exact, rel=0.003)
    assert abs(analysis.kirkwood_buff(r, boxed, 4.0).value / exact - 1) > 0.03


def test_excess_entropy_against_quadrature_and_for_a_mixture_of_twins():
    r = np.arange(0.001, 3, 0.002)

    def g(x):
        return np.exp(-3 * np.exp(-((x / 0.3) ** 2)))

    exact = -2 * np.pi * 20 * quad(lambda x: (g(x) * np.log(g(x)) - g(x) + 1) * x**2, 0, 3)[0]
    assert analysis.excess_entropy(r, g(r), 20).value == pytest.approx(exact, rel=1e-4)
    twins = dict.fromkeys([("A", "A"), ("A", "B"), ("B", "B")], g(r))
    assert analysis.mixture_entropy(r, twins, {"A": 5, "B": 15}).value == pytest.approx(exact, rel=1e-4)


def test_scaling_fit_prediction_and_anomaly():
    s2 = -np.linspace(1, 4, 6)
    fit = analysis.fit_scaling(s2, 0.049 * np.exp(s2))
    assert (fit.prefactor, fit.exponent, *fit.predict([-5.0])[0]) == pytest.approx((0.049, 1, 0.049 * np.exp(-5)))
    flags = analysis.structural_anomalies(
        np.array([300, 300, 300, 400]), np.array([30, 34, 32, 36.0]), np.array([-2, -2.1, -2.2, -1])
    )
    assert flags.tolist() == [False, True, False, False]
    assert analysis.transport_unit("diffusion", 1 / 0.00831446261815324, 8.0, 4.0) == pytest.approx(0.25)


@pytest.mark.parametrize("name", ["sc", "bcc", "fcc", "hcp", "diamond"])
def test_lattice_constant_and_debye_waller_factor_of_a_displaced_crystal(name):
    measured = displaced(name)
    found = analysis.fit_lattice(measured.r, measured.g)
    assert found.lattice == name
    assert found.constant == pytest.approx(0.4, rel=1e-3)
    assert found.debye_waller == pytest.approx(8 * np.pi**2 * 0.012**2, rel=0.05)
    assert analysis.read_phase(measured.r, measured.g).reading == "crystal"


def test_a_hot_bcc_crystal_whose_first_shells_have_merged():
    measured = displaced("bcc", spread=0.025)
    found = analysis.fit_lattice(measured.r, measured.g)
    assert (found.lattice, found.constant) == ("bcc", pytest.approx(0.4, rel=1e-3))


def test_gas_and_liquid_readings():
    assert analysis.read_phase(*gas_curve()).reading == "gas"
    assert analysis.read_phase(WATER.r, WATER.g).reading == "liquid"


def test_thermal_expansion():
    t = np.array([100, 200, 300.0])
    assert analysis.thermal_expansion(t, 0.4 * (1 + 2e-5 * (t - 200))).coefficient == pytest.approx(2e-5)


@pytest.mark.parametrize(
    ("name", "count", "q4", "q6"),
    [("fcc", 12, 0.19094, 0.57452), ("bcc", 14, 0.03637, 0.51069), ("sc", 6, 0.76376, 0.35355)],
)
@pytest.mark.parametrize("average", [False, True])
def test_steinhardt_order_of_lattices(name, count, q4, q6, average):
    for degree, expected in ((4, q4), (6, q6)):
        assert np.allclose(
            analysis.steinhardt(*crystal(name, 4), degree, neighbours=count, average=average), expected, atol=1e-5
        )


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize("degree", [3, 6])
def test_steinhardt_order_of_a_disordered_frame_equals_freuds(degree, average):
    freud = peer_module("freud")
    points = (np.random.default_rng(1).random((300, 3)) - 0.5) @ SKEWED
    theirs = freud.order.Steinhardt(degree, average=average).compute(
        (freud.Box.from_matrix(SKEWED.T), points), {"r_max": 0.42}
    )
    ours = analysis.steinhardt(points, SKEWED, degree, cutoff=0.42, average=average)
    assert np.isnan(ours).any()
    assert np.allclose(ours, theirs.particle_order, atol=1e-4, equal_nan=True)  # freud works in float32


def test_angles_of_diamond_and_of_an_ideal_gas():
    diamond = analysis.angle_distribution(*crystal("diamond", 3), cutoff=0.2, bins=180)
    assert (diamond.theta[diamond.p.argmax()], diamond.p.max(), diamond.tetrahedral) == pytest.approx((109.5, 1, 1))
    gas = analysis.angle_distribution(np.random.default_rng(1).random((64, 300, 3)), [1, 1, 1], cutoff=0.2, bins=18)
    assert np.abs((gas.p - -np.diff(np.cos(np.radians(np.arange(0, 181, 10)))) / 20) / gas.error).max() < 4.5
    assert abs(gas.tetrahedral) < 4 * gas.tetrahedral_error


def test_a_neighbour_fixed_in_the_molecules_frame_fills_one_cell():
    random = np.random.default_rng(1)
    shape = np.array([[0, 0, 0], [0.08, 0, 0.06], [-0.08, 0, 0.06], [0.1, 0.2, -0.3]])
    positions = shape @ Rotation.from_quat(random.normal(size=(20, 4))).as_matrix() + random.random((20, 1, 3)) * 2
    found = analysis.spatial_distribution(
        positions % 2, [2, 2, 2], triples=[[0, 1, 2]], others=[3], extent=0.45, bins=9
    )
    assert np.count_nonzero(found.g) == 1
    assert np.allclose(found.axis[list(np.unravel_index(found.g.argmax(), found.g.shape))], shape[3])
    assert found.g.max() == pytest.approx(8 / 0.1**3)


def random_walk(frames=400, particles=320, seed=1):
    return np.random.default_rng(seed).normal(0, np.sqrt(2 * 0.002 * 0.5), (frames, particles, 3)).cumsum(axis=0)


def test_diffusion_of_a_wrapped_random_walk_is_within_its_error():
    runs = [
        analysis.mean_square_displacement(random_walk(seed=seed) % 2, [2, 2, 2], timestep=0.5) for seed in range(20)
    ]
    deviations = np.array([(run.coefficient - 0.002) / run.coefficient_error for run in runs])
    assert np.abs(deviations).max() < 4 and 0.6 < deviations.std() < 1.6
    assert not any(run.warnings for run in runs)


def test_a_breathing_box_is_unwrapped_by_summing_steps():
    walk, sides = random_walk(200, 40), 2 + 0.05 * np.sin(np.arange(200))
    wrapped = [walk[0] % sides[0]]
    for step, side in zip(np.diff(walk, axis=0), sides[1:], strict=True):
        wrapped.append((wrapped[-1] + step) % side)
    found = analysis.mean_square_displacement(np.array(wrapped), np.outer(sides, np.ones(3)), timestep=0.5)
    assert np.allclose(found.msd[1:], [np.mean((walk[lag:] - walk[:-lag]) ** 2) * 3 for lag in range(1, 200)])


def test_msd_equals_freuds():
    freud = peer_module("freud")
    walk = random_walk(100, 30)
    assert np.allclose(
        analysis.mean_square_displacement(walk % 2, [2, 2, 2], timestep=1).msd,
        freud.msd.MSD().compute(walk).msd,
        atol=1e-6,
    )


def test_ballistic_motion_is_warned_of():
    flight = np.arange(50)[:, None, None] * np.random.default_rng(1).normal(0, 0.01, (100, 3))
    assert "not yet diffusive" in analysis.mean_square_displacement(flight, [5, 5, 5], timestep=1).warnings[0]


def test_the_detector_is_silent_on_a_liquid_and_fires_when_a_crystal_follows():
    liquid, side = lennard_jones_frames(1.0, 0.85, 80, 40, seed=1)
    solid = crystal("fcc", 5, side / 5)[0] + np.random.default_rng(1).normal(0, 0.06, (10, 500, 3))
    found = analysis.time_resolved_rdf(np.vstack([liquid, solid]), [side] * 3, 3.5, 0.035)
    assert analysis.detect_nucleation(found.r, found.g[:80], baseline=30).onset is None
    assert analysis.detect_nucleation(found.r, found.g, baseline=30).onset in (79, 80)
    drifts = [analysis.detect_nucleation(found.r, found.g, baseline=rows).baseline_drifts for rows in (30, 80, 85)]
    assert drifts == [False, False, True]
