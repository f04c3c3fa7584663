"""The steering's decisions and the band's parts, each on a case whose answer can be worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

import ibi
from ibi.inference.loop import iterate, requests, upcoming
from ibi.inference.objective import MISS_OF_A_STEP, SMALLEST_STEP
from ibi.inference.records import Inheritance
from ibi.inference.slow_modes import CORRELATED_FRAMES
from ibi.inference.structural_fit import StructuralFit
from ibi.inference.sums import SumsLayout
from ibi.inference.uncertainty import Uncertainty
from ibi.sampling.dilute import DiluteEngine
from ibi.sampling.engine import sample_all
from tests.inference.test_band import objective_at
from tests.noisy_gas import NoisyGas, gas_problem, gas_state
from tests.systems import chain_recipe, write_curve


@pytest.fixture(scope="module")
def far_off():
    """A plan, and its first iteration, whose step was cut short."""
    plan = ibi.prepare(gas_problem([gas_state()], table={"start": "zero"}))
    in_a_small_region = assessed(plan, replace(upcoming(plan, []), trust=0.1), None)
    return plan, replace(next(iterate(plan, DiluteEngine())), next=in_a_small_region.next)


@pytest.fixture(scope="module")
def at_the_peak():
    plan = ibi.prepare(gas_problem([gas_state()]))
    return objective_at(plan, list(iterate(plan, DiluteEngine()))[-1].parameters, NoisyGas())


def assessed(plan, proposal, previous):
    (samples,) = sample_all(DiluteEngine(), requests(plan, proposal, 2))
    return StructuralFit().assess(plan, proposal, previous, [SumsLayout.of(plan, plan.states[0]).split(samples)])


def test_a_cut_step_that_keeps_its_promise_widens_the_region_and_samples_no_longer(far_off):
    plan, first = far_off
    second = assessed(plan, upcoming(plan, [first]), first)
    assert first.next.inherited is None and second.accepted and second.agreement > 0.75
    assert second.next.trust == pytest.approx(2 * first.next.trust, rel=0.15) and second.next.multiplier == 1


def test_a_cut_step_that_finds_the_peak_behind_it_samples_longer(far_off):
    plan, first = far_off
    from_beyond = replace(first, parameters=2 * first.next.parameters - first.parameters)
    second = assessed(plan, replace(first.next, trust=4.0), from_beyond)
    assert (second.next.trust, second.next.multiplier) == (2, 1.5)


@pytest.mark.parametrize(("rejections", "accepted"), [(0, False), (2, False), (3, True)])
def test_a_loss_is_rolled_back_three_times_at_most(far_off, rejections, accepted):
    plan, first = far_off
    backwards = 2 * first.parameters - first.next.parameters
    second = assessed(plan, replace(first.next, parameters=backwards, rejections=rejections), first)
    assert second.agreement < 0 and second.accepted == accepted
    if not accepted:
        assert second.next.parameters == pytest.approx((first.parameters + backwards) / 2)
        assert (second.next.rejections, second.next.multiplier) == (rejections + 1, 1.5)


@pytest.mark.parametrize(("older_over_new", "share"), [(3.0, 0.75), (1.0, 0.5), (0.25, 0.5)])
def test_two_estimates_are_pooled_by_their_variances_and_the_new_weighs_at_least_half(
    at_the_peak, older_over_new, share
):
    noise = at_the_peak.noise
    uncertainty = Uncertainty(at_the_peak, Inheritance(older_over_new * noise, 0 * at_the_peak.theta))
    round_off = SMALLEST_STEP**2 / np.sum(at_the_peak.size.metric * noise)
    assert round_off < 0.05
    assert uncertainty.pending.step == pytest.approx(share * at_the_peak.peak.step, rel=round_off)
    assert uncertainty.pending.noise == pytest.approx((share**2 + (1 - share) ** 2 * older_over_new) * noise, rel=0.02)


def test_an_earlier_estimate_counts_for_little_after_a_long_step(at_the_peak):
    step = np.ones(at_the_peak.plan.size)
    uncertainty = Uncertainty(at_the_peak, Inheritance(at_the_peak.noise, step))
    accuracy, norm = uncertainty.accuracy["A-A"], at_the_peak.size.norms["A-A"]
    assert uncertainty.pending.step == pytest.approx(at_the_peak.peak.step, rel=0.02)
    assert accuracy.step_noise == pytest.approx(MISS_OF_A_STEP * norm.rms_error(np.outer(step, step)), rel=0.02)


def test_the_band_is_the_sum_of_its_parts(at_the_peak):
    uncertainty, posterior = Uncertainty(at_the_peak, None), at_the_peak.posterior
    pending = np.outer(at_the_peak.peak.step, at_the_peak.peak.step)
    parts = at_the_peak.noise + pending + posterior.from_targets + posterior.from_prior + posterior.between_draws
    accuracy = uncertainty.accuracy["A-A"]
    assert uncertainty.covariance == pytest.approx(parts)
    assert accuracy.rms_error == pytest.approx(at_the_peak.size.norms["A-A"].rms_error(parts))
    assert 0 < accuracy.error_given_compressibility < accuracy.systematic_error


@pytest.mark.parametrize(
    ("left_over_before", "off_in_errors", "is_spent"), [(0.7, 1.0, True), (0.4, 1.0, False), (0.7, 30.0, False)]
)
def test_the_gain_is_spent_when_a_whole_step_did_not_halve_it_and_the_next_is_small(
    far_off, at_the_peak, left_over_before, off_in_errors, is_spent
):
    plan, first = far_off
    off = np.random.default_rng(1).multivariate_normal(0 * at_the_peak.theta, at_the_peak.noise)
    inherited = Inheritance(at_the_peak.noise, 0 * off)
    whole = replace(first.next, parameters=at_the_peak.theta + off_in_errors * off, inherited=inherited)
    gain = assessed(plan, whole, first).gain
    before = replace(first, gain=replace(gain, left=gain.left / left_over_before))
    assert assessed(plan, whole, before).gain.is_spent == is_spent


def test_the_covariance_of_a_residual_is_that_of_its_counts(at_the_peak):
    """Counts in a gas are Poisson's. Frames are taken to be correlated, which this engine's are not."""
    plan, (response,) = at_the_peak.plan, at_the_peak.responses
    (request,) = requests(plan, replace(upcoming(plan, []), parameters=at_the_peak.theta), 1)
    (samples,) = sample_all(NoisyGas(), [request])
    blocks = response.blocks[0]
    scatter = blocks.var(axis=0, ddof=1) / len(blocks)
    well_counted = blocks.mean(axis=0) * samples.frames > 1000
    ratios = np.diag(response.covariance)[well_counted] / scatter[well_counted]
    assert np.median(ratios) == pytest.approx(CORRELATED_FRAMES, rel=2 * np.sqrt(2 / len(blocks)))


def test_a_change_in_a_bonded_potential_is_measured_from_its_mean(tmp_path):
    r = np.linspace(0.2, 0.4, 100)
    p = np.exp(-(((r - 0.3) / 0.02) ** 2) / 2)
    write_curve("bond.dat", r, p, "r (nm) p")
    plan = ibi.prepare(ibi.load(chain_recipe(tmp_path) | {"bonds": {"b": {"target": "bond.dat"}}}))
    norm = objective_at(plan, plan.parameters.start, DiluteEngine()).size.norms["b"]
    change = norm.nodes @ np.random.default_rng(1).normal(1, 0.1, plan.size)
    at_r = np.interp(r, plan.function("b", plan.parameters.start).x, change)
    assert np.average(at_r, weights=p) == pytest.approx(0, abs=0.002) and np.ptp(at_r) > 0.1
