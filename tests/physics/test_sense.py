"""Noise is not structure, a fit is judged by its signal, and what makes no physical sense is named."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import ibi
from ibi.core.box import Box
from ibi.core.grid import Grid
from ibi.core.total import Total
from ibi.formats.curves.totals import read_total
from ibi.inference.stopping import verdict_on
from ibi.physics.pairs.sense import closest_contact
from ibi.physics.scattering.total import compare_total
from ibi.structure.beyond_the_box import continued
from ibi.structure.bragg import has_bragg_peaks
from ibi.structure.cleaning import clean
from ibi.structure.landmarks import find_landmarks
from ibi.structure.sq_target import real_space_target
from ibi.structure.transform import to_reciprocal
from tests.hnc_fluid import Q, R, noisy_curve, problem_of, solved, wall
from tests.systems import KT, crystal, gas_curve, gas_potential, saved, write_curve

DENSITY = 26.0
G, S = solved(wall, DENSITY)
MEASURED = (Q > 2) & (Q < 120)


def total_recipe(values, name="total.dat", density=DENSITY, **keys):
    write_curve(name, Q[MEASURED], values[MEASURED], "q (1/nm)  y")
    return {
        "temperature": 300,
        "density": density if isinstance(density, dict) else f"{density} /nm^3",
        "beads": {"Ar": {"mass": 40}},
        "pairs": {"Ar-Ar": {}},
        "scattering": {"x": {"file": name, "radiation": "neutron", **keys}},
    }


@pytest.mark.parametrize("seed", range(3))
def test_correlated_noise_at_high_q_makes_no_peak(seed):
    random, q = np.random.default_rng(seed), Q[MEASURED]
    smooth = gaussian_filter1d(random.normal(size=len(q)), 5)
    s = S[MEASURED] + 0.06 * (q / q[-1]) ** 3 * smooth / smooth.std() + 0.002 * random.normal(size=len(q))
    estimate = real_space_target(ibi.Curve(q, s, kind="sq"), DENSITY, 1.0)
    miss, outside = estimate.g - np.interp(estimate.r, R, G), estimate.r > 0.3
    plain_miss = estimate.plain - np.interp(estimate.r, R, G)
    assert np.std(miss[outside]) < 0.6 * np.std(plain_miss[outside])
    assert np.mean((np.abs(miss) < 2.5 * np.linalg.norm(estimate.factor, axis=1))[outside]) > 0.85
    assert len(find_landmarks(estimate.r, estimate.g).peaks) == len(find_landmarks(R[R < 1], G[R < 1]).peaks)


def test_the_empty_core_tells_the_density_of_an_s_of_q():
    curve = ibi.Curve(Q[MEASURED], S[MEASURED], kind="sq")
    assert real_space_target(curve, DENSITY / 1.1, 1.0).scale.value == pytest.approx(1.1, abs=0.015)
    assert "empty core only at 1.1" in ibi.prepare(problem_of(curve, DENSITY / 1.11, 0.8)).warnings[0]


def test_g_is_continued_past_the_box_so_that_s_has_no_ripples():
    grid, q = Grid(0.005, 180), Q[(Q > 1) & (Q < 40)]
    h, exact = np.interp(grid.centres, R, G) - 1, S[(Q > 1) & (Q < 40)]
    longer, whole = continued(grid, h, (S[0] - 1) / DENSITY)
    cut, smooth = (
        1 + DENSITY * to_reciprocal(bins.centres, q) @ values - exact for bins, values in ((grid, h), (longer, whole))
    )
    assert np.abs(smooth).max() < 0.01 < np.abs(cut).max() / 5


def test_the_signal_that_is_explained_is_that_beyond_noise_and_background():
    q, random = Q[MEASURED], np.random.default_rng(1)
    signal, extra = S[MEASURED] - 1, 0.05 * np.sin(0.9 * q)
    noise, background = 0.03 * random.normal(size=len(q)), 0.4 * np.sinc(0.05 * q / np.pi)

    def compared(values):
        return compare_total(Total(q, values, None, True), signal[None, None], 0.2, 1.0)

    assert compared(signal + noise + background).explained > 0.995
    assert compared(signal + noise + extra).explained == pytest.approx(
        1 - np.var(extra) / np.mean((signal + extra) ** 2), abs=0.005
    )
    assert compared(0.1 * signal + background).in_background > 0.9


def test_a_scale_far_from_1_fails_a_run_early_and_is_named():
    quick = {"simulation": {"replicas": 2, "steps": 1500}, "convergence": {"max_iterations": 1}}
    plan, first = ibi.fit(ibi.load(total_recipe(S, form="sq") | quick), progress=False)._held
    plan, (state,) = replace(plan, stopping=replace(plan.stopping, max_iterations=60)), first.states
    scaled = state.comparisons | {"x": replace(state.comparisons["x"], fitted_scale=-0.83)}
    wrong = replace(first, states=[replace(state, comparisons=scaled)])
    assert verdict_on(plan, [wrong] * 3) is None
    verdict = verdict_on(plan, [wrong] * 4)
    assert (verdict.status, verdict.cause) == ("stalled", "unexplained_signal") and "-0.83" in verdict.message
    assert state.comparisons["x"].explained > 0.9


def test_check_says_which_form_it_took_and_the_limits(cli):
    out = cli("check", saved(total_recipe(S, "total.sq"))).out
    assert (
        "read as S(q), by its ending" in out and f"starts at {S[MEASURED][10] - 1:.2f}" in out and "Warning" not in out
    )


@pytest.mark.parametrize(
    ("values", "keys", "words"),
    [
        (S - 1, {"form": "q(sq-1)"}, "plateau"),
        (S, {"form": "q(sq-1)"}, "levels off"),
        (S, {"form": "interference"}, "levels off"),
        (S - 1, {"form": "interference"}, "negative"),
        (S, {"form": "sq", "unit": "1/A"}, "main peak"),
    ],
)
def test_a_total_in_another_form_or_unit_is_refused(values, keys, words):
    with pytest.raises(ibi.InputError, match=words):
        ibi.prepare(ibi.load(total_recipe(values, **keys)))


def test_a_g_of_r_under_the_ending_of_a_reduced_one_is_refused(tmp_path):
    with pytest.raises(ibi.InputError, match="as a g"):
        read_total(write_curve(tmp_path / "a.gr", 10 * R[:400], G[:400]), q_range=(3, 200))


def test_atoms_that_are_too_close_are_warned_of_unless_they_are_beads():
    curve = noisy_curve(wall, DENSITY, 2.0)
    assert "closer than these atoms" in ibi.prepare(problem_of(curve, DENSITY, 0.8, ("Cs", 132.9))).warnings[0]
    assert not ibi.prepare(problem_of(curve, DENSITY, 0.8, ("Cs", 40))).warnings


def test_the_curve_of_a_slab_is_warned_of():
    r = R[R < 2]
    slab = ibi.Curve(r, G[R < 2] * 2.2 * (1 - r / 8))
    assert "slab" in " ".join(ibi.prepare(problem_of(slab, DENSITY / 2.2, 0.8)).warnings)


def test_charges_without_a_barrier_are_refused_before_any_simulation(gas_recipe):
    ions = {"A": {"mass": 40, "count": 50, "charge": 1}, "B": {"mass": 40, "count": 50, "charge": -1}}
    pairs = gas_recipe["pairs"] | {"A-B": {"fixed": "none"}, "B-B": {"fixed": "none"}}
    with pytest.raises(ibi.InputError, match=r"A-B attract.*barrier of only 0 kT"):
        ibi.prepare(ibi.load(gas_recipe | {"beads": ions, "pairs": pairs, "simulation": {}}))


def test_bragg_peaks_tell_a_warm_crystal_from_a_fluid():
    random, (sites, lengths) = np.random.default_rng(1), crystal("fcc", 5)
    assert has_bragg_peaks(sites + 0.03 * random.normal(size=sites.shape), Box.of(lengths))
    assert not any(has_bragg_peaks(random.random(sites.shape) * lengths, Box.of(lengths)) for _ in range(50))


@pytest.mark.slow
def test_a_total_gives_its_density_and_the_run_is_resumed_and_exported_at_it(cli):
    recipe = total_recipe(S, form="sq", density={"value": "24 /nm^3", "error": "2 /nm^3"})
    done = cli("run", saved(recipe), "-o", "run")
    result = ibi.open_run("run")
    value, error = result.summary["density_per_nm3"], result.summary["density_uncertainty_per_nm3"]
    assert done.code == 0 and "inferred density" in done.out and abs(value - DENSITY) < 3 * error < 3
    side = result.openmm_state().getPeriodicBoxVectors()[0][0]._value
    assert result.openmm_system().getNumParticles() / side**3 == pytest.approx(value)
    assert cli("run", "recipe.yaml", "-o", "run", "--json").json["density_per_nm3"] == value


def test_the_stairs_of_a_traced_curve_do_not_become_wiggles(gas_recipe):
    r, g = gas_curve()
    along = np.cumsum(np.hypot(1, np.gradient(g, r) / 4))
    x = np.interp(np.linspace(along[125], along[-1], 300), along, r)
    snapped = np.round(x / 0.003) * 0.003 + 1e-3 * (x - x[0])
    write_curve("traced.dat", np.r_[0, snapped], np.r_[0, np.interp(x, r, g)])
    result = ibi.run(gas_recipe, "run", overrides={"pairs.A-A.target": "traced.dat"})
    found = result.potentials["A-A"]
    scored = (found.r > 0.31) & (found.r < 0.78)
    miss = (found.u - KT * gas_potential(found.r))[scored]
    assert result.converged and np.mean(np.abs(miss) < 1.96 * found.error[scored]) > 0.9
    assert np.std(miss - gaussian_filter1d(miss, 10, mode="nearest")) < 0.003 * KT


def test_the_core_that_a_tracer_skips_stays_empty():
    x = np.r_[0, 0.262 * np.geomspace(1, 4, 80)]
    y = np.interp(x, R, G)
    cleaned = clean(x, y)
    assert 0.05 < y[1] < 0.3 and cleaned.g[cleaned.r < 0.235].max() < 0.005


def test_no_atom_is_kept_from_its_neighbours_in_its_own_crystal():
    """By a margin of a fifth, which a hot melt needs. The distances are those of the bcc metals and of diamond."""
    for symbol, mass, nearest in (("Ta", 180.9, 0.286), ("W", 183.8, 0.274), ("Fe", 55.8, 0.248), ("C", 12.0, 0.154)):
        assert 0.6 * nearest < closest_contact([(symbol, mass)] * 2) < 0.8 * nearest
