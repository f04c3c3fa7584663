"""One objective steers the step, its acceptance and the stop."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ibi
from ibi.core.statistics import covariance_of_mean
from ibi.inference.loop import iterate, judge
from ibi.inference.objective import MISS_OF_A_STEP, SMALLEST_STEP, Axes, gains_of
from ibi.inference.trust_region import FIRST_RADIUS, halved, trusted_step, updated_trust
from ibi.sampling.dilute import DiluteEngine
from tests.inference.test_band import objective_at
from tests.noisy_gas import NoisyGas, gas_problem, gas_state


@pytest.fixture(scope="module")
def far_off():
    plan = ibi.prepare(gas_problem([gas_state()], table={"start": "zero"}))
    return objective_at(plan, plan.parameters.start, DiluteEngine())


@given(st.integers(1, 8), st.integers(0, 1000))
def test_the_axes_make_the_posterior_round_and_the_metric_diagonal(size, seed):
    random = np.random.default_rng(seed)
    scales = 10 ** random.uniform(-3, 3, size)
    first, second = random.normal(size=(2, size, 2 * size))
    covariance, metric = first @ first.T * np.outer(scales, scales), second @ second.T / np.outer(scales, scales)
    axes = Axes.of(covariance, metric)
    assert axes.inverse @ covariance @ axes.inverse.T == pytest.approx(np.eye(size), abs=1e-6)
    assert axes.inverse @ axes.vectors == pytest.approx(np.eye(size), abs=1e-6)
    assert axes.vectors.T @ metric @ axes.vectors == pytest.approx(np.diag(axes.widths**2), abs=1e-6)
    widened = axes.blurred(0.7)
    assert widened @ (covariance + 0.7**2 * np.linalg.inv(metric)) @ widened.T == pytest.approx(np.eye(size), abs=1e-6)


def test_what_is_left_to_gain_is_half_the_squared_distance_to_the_peak(far_off):
    widened = far_off.posterior.covariance + SMALLEST_STEP**2 * np.linalg.inv(far_off.size.metric)
    step, gain = far_off.peak.step, far_off.gain(None)
    assert gain.left == pytest.approx(step @ np.linalg.solve(widened, step) / 2, rel=1e-4)
    assert gain.negligible == pytest.approx(len(step) * 0.5**2 / 2 + 2 * gain.noise) and not gain.is_negligible


@pytest.mark.parametrize("trust", [0.02, 0.1, 0.4])
def test_a_cut_step_fills_the_region_and_gains_more_than_a_scaled_one(far_off, trust):
    whole = far_off.peak.step
    cut = trusted_step(far_off, whole, trust)
    assert far_off.size.length(cut) == pytest.approx(FIRST_RADIUS * trust, rel=0.15)
    assert far_off.size.length(cut) <= FIRST_RADIUS * trust
    scaled = whole * far_off.size.length(cut) / far_off.size.length(whole)
    assert np.linalg.norm(far_off.axes.inverse @ (whole - cut)) < np.linalg.norm(
        far_off.axes.inverse @ (whole - scaled)
    )
    assert trusted_step(far_off, whole, 1.01 * far_off.size.length(whole) / FIRST_RADIUS) is None


@pytest.mark.parametrize("truth", [1.0, 0.5, -1.0, 3.0])
def test_the_actual_gain_is_that_of_the_step_that_the_residual_shows(far_off, truth):
    """The residual answers as if `truth` times the step had been taken."""
    (response,), step = far_off.responses, far_off.peak.step
    after = replace(response, residual=response.residual + response.jacobian @ (truth * step))
    prediction = far_off.predict(step)
    actual, predicted = (gain - prediction.allowance for gain in gains_of(prediction, [after]))
    blur = MISS_OF_A_STEP**2 * step @ far_off.size.metric @ step
    widened = far_off.posterior.covariance + blur * np.linalg.inv(far_off.size.metric)
    assert predicted == pytest.approx(step @ np.linalg.solve(widened, step) / 2, rel=1e-3)
    assert actual / predicted == pytest.approx(1 - (1 - truth) ** 2, abs=0.05)  # the prior takes no part in it


def test_a_halved_step_predicts_three_quarters_of_the_gain(far_off):
    plan, step = far_off.plan, far_off.peak.step
    first = next(iterate(plan, DiluteEngine()))
    whole = replace(first.next, parameters=far_off.theta + step, prediction=far_off.predict(step))
    half, (response,) = halved(whole, far_off.theta), far_off.responses
    after = replace(response, residual=response.residual + response.jacobian @ step / 2)
    allowance = whole.prediction.allowance
    expected = 0.75 * (gains_of(whole.prediction, [after])[1] - allowance) + allowance
    assert gains_of(half.prediction, [after]) == pytest.approx((expected, expected))


@pytest.mark.parametrize(
    ("agreement", "length", "expected"),
    [(None, 0.5, 1), (0.5, 0.5, 1), (0.1, 0.5, 0.5), (-3, 0.1, 0.1), (0.9, 0.5, 2), (0.9, 0.1, 1), (0.9, 9, 4)],
)
def test_the_region_follows_the_agreement(agreement, length, expected):
    assert updated_trust(1.0, agreement, length) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_noise_alone_rolls_back_no_step_and_holds_up_no_stop(seed):
    plan = ibi.prepare(gas_problem([gas_state()], seed))
    history = list(iterate(plan, NoisyGas()))
    assert judge(plan, history).status == "converged" and len(history) <= 5
    assert all(iteration.accepted for iteration in history) and history[-1].gain.is_negligible


def test_the_covariance_of_a_mean_counts_the_correlation_of_its_blocks():
    """Each value is held for four blocks, so there are a quarter as many independent ones."""
    true = np.array([[4.0, 1.2], [1.2, 1.0]])
    values = np.random.default_rng(1).multivariate_normal([5, -3], true, (2, 2000))
    assert covariance_of_mean(np.repeat(values, 4, axis=1)) == pytest.approx(true / 4000, rel=6 * np.sqrt(2 / 4000))


def test_the_peak_keeps_above_an_interactions_floors(far_off):
    free, matrix = far_off.peak.step, np.eye(2, far_off.plan.size, 3) + 0.1
    least = matrix @ (far_off.theta + free) + [0.3, -5.0]
    plan = replace(far_off.plan)
    vars(plan)["floors"] = matrix, least
    step, covariance = replace(far_off, plan=plan).peak.step, far_off.posterior.covariance
    # The nearest in the posterior that meets the one floor which the free peak would cross.
    assert step == pytest.approx(free + 0.3 * covariance @ matrix[0] / (matrix[0] @ covariance @ matrix[0]), rel=1e-5)
