"""The target chooses the cutoff and the density, and says when the stated ones are wrong."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ibi
from tests.hnc_fluid import noisy_curve, problem_of, screened, wall
from tests.systems import KT, gas_potential


def cutoff_of(plan):
    return plan.function("A-A", plan.parameters.start).x[-1]


def test_a_screened_charge_gets_its_whole_range_and_a_bare_wall_a_short_one():
    far, near = (ibi.prepare(problem_of(noisy_curve(u, 0.8), 0.8)) for u in (screened, wall))
    assert 0.002 < screened(cutoff_of(far)) < 0.01 and cutoff_of(near) < 0.6
    assert not far.warnings and "chosen as" in far.notes[0]


def test_a_cutoff_that_is_too_short_is_warned_of_with_what_it_leaves_out():
    curve = noisy_curve(screened, 0.8)
    (warning,) = ibi.prepare(problem_of(curve, 0.8, cutoff=1.0)).warnings
    assert "longer cutoff" in warning
    assert float(warning.split("reaches ")[1].split()[0]) == pytest.approx(screened(1.0), rel=0.2)
    assert not ibi.prepare(problem_of(curve, 0.8, cutoff=2.0)).warnings


def test_the_target_is_not_blamed_for_a_short_cutoff(gas_recipe):
    summary = ibi.run(gas_recipe, "run", overrides={"pairs.A-A.cutoff": "0.5 nm"}).summary
    assert len(summary["warnings"]) == 1 and "longer cutoff" in summary["warnings"][0]
    assert not any("systematic error" in finding for finding in summary["findings"])


def test_the_frames_tell_a_tail_within_the_first_shell(gas_recipe):
    """There the planning says nothing."""
    pair = {"A-A": {"target": gas_recipe["pairs"]["A-A"]["target"], "cutoff": "0.42 nm"}}
    result = ibi.fit(ibi.load(gas_recipe | {"pairs": pair}))
    tail = result._held[1].states[0].comparisons["A-A"].lacking
    assert tail.value == pytest.approx(gas_potential(0.42), rel=0.5)  # it is a linear response


def test_the_band_holds_what_a_chosen_cutoff_leaves_out(gas_recipe):
    del gas_recipe["pairs"]["A-A"]["cutoff"]
    found = ibi.run(gas_recipe, "run").potentials["A-A"]
    assert found.u[-1] == 0 and found.error[-1] > 0
    assert (np.abs(found.u - KT * gas_potential(found.r)) < 1.96 * found.error)[found.r > 0.3].all()


def test_a_stated_count_bounds_a_chosen_cutoff():
    state = problem_of(noisy_curve(screened, 0.8), 0.8).states[0]
    small = ibi.State(ibi.Beads({"A": {"mass": 40, "count": 10}}, density=0.8), 300, state.observables)
    plan = ibi.prepare(ibi.Problem([small], [ibi.PairTable("A-A")]))
    assert cutoff_of(plan) < (10 / 0.8) ** (1 / 3) / 2 and "all that the box holds" in plan.warnings[0]


@pytest.mark.parametrize("factor", [0.93, 1.07])
def test_an_uncertain_density_is_found_from_g(factor):
    plan = ibi.prepare(problem_of(noisy_curve(wall, 26.0, 2.0), {"value": 26 * factor, "error": 2.5}))
    block = plan.states[0].density
    error = np.sqrt(block.prior_covariance[0, 0])
    assert abs(block.start[0] - np.log(26)) < 2.5 * error < 0.12
    assert plan.at(plan.parameters.start).states[0].model.density == pytest.approx(np.exp(block.start[0]))


def test_a_density_that_is_too_high_is_warned_of():
    curve = noisy_curve(wall, 26.0, 2.0)
    assert not ibi.prepare(problem_of(curve, 26.0, 0.8)).warnings
    assert "density 10% lower" in ibi.prepare(problem_of(curve, 26 * 1.12, 0.8)).warnings[0]


@pytest.mark.slow
@settings(max_examples=25)
@given(
    depth=st.floats(-2, 2.5),
    power=st.sampled_from([1, 4, 12, 60]),
    end=st.floats(0.45, 4),
    points=st.integers(25, 300),
    density=st.floats(0.01, 12),
    noise=st.sampled_from([0, 0.003, 0.1]),
    as_s=st.booleans(),
)
def test_any_curve_gets_a_cutoff_within_it_or_a_clear_refusal(depth, power, end, points, density, noise, as_s):
    r = (np.arange(points) + 0.5) * end / points
    g = np.exp(-np.minimum((0.3 / r) ** power, 50) + depth * np.exp(-((r / 0.45) ** 4)))
    curve = ibi.Curve(r, g * (1 + noise * np.random.default_rng(points).normal(size=points)))
    if as_s:
        curve = ibi.transform(curve, density, at=np.linspace(1, 60 / end, points))
    try:
        plan = ibi.prepare(problem_of(curve, density))
    except ibi.InputError as error:
        assert any(word in str(error) for word in ("Check", "Lengthen", "Shorten")), error
    else:
        assert np.isfinite(plan.parameters.start).all() and 0 < plan.interactions[0].offset_error + 1e-9 < 3 * KT
        assert as_s or cutoff_of(plan) <= end * (1 + 1e-6)
