"""The band is neither too narrow nor too wide: errors over their claimed sizes are standard normal."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import ibi
from ibi import extend
from ibi.inference.loop import iterate, requests, upcoming
from ibi.inference.objective import Objective
from ibi.inference.records import last_accepted
from ibi.inference.response import respond
from ibi.sampling.dilute import DiluteEngine
from ibi.sampling.engine import sample_all
from tests.noisy_gas import GAS, G, NearTheTruth, NoisyGas, R, assert_standard_normal, gas_problem, gas_state
from tests.systems import KT, gas_potential

SCORED = np.linspace(0.31, 0.75, 40)
KNOTS = 10  # at least so many coefficients lie there, and a gas's are all but independent


def fitted(plan, engine):
    last = last_accepted(list(iterate(plan, engine)))
    table = plan.function("A-A", last.parameters)
    return last, table.energy(SCORED), np.interp(SCORED, table.x, last.accuracy["A-A"].error)


def objective_at(plan, theta, engine):
    asked = requests(plan, replace(upcoming(plan, []), parameters=theta), 1)
    samples = sample_all(engine, asked)
    return Objective(
        plan, theta, [respond(plan, state, theta, own) for state, own in zip(plan.states, samples, strict=True)]
    )


@pytest.fixture(scope="module")
def gas():
    """Its plan, and the parameters that endless sampling gives."""
    plan = ibi.prepare(gas_problem([gas_state()]))
    return plan, fitted(plan, DiluteEngine())[0].parameters


def test_the_noise_of_the_peak_is_its_scatter_between_samplings(gas):
    (plan, best), peaks, variances, gains = gas, [], [], []
    basis = plan.fitted["A-A"].gradient(best, SCORED)
    for seed in range(30):
        objective = objective_at(replace(plan, seed=seed), best, NoisyGas())
        peaks.append(basis @ objective.peak.step)
        variances.append(np.diag(basis @ objective.noise @ basis.T))
        gains.append(objective.gain(None))
    assert_standard_normal((peaks - np.mean(peaks, axis=0)) / np.sqrt(variances), KNOTS)
    # At the peak, all that seems left to gain is noise.
    assert_standard_normal(np.sqrt([gain.left / gain.noise for gain in gains]), KNOTS)


@pytest.mark.slow
def test_the_sampling_error_of_a_whole_fit_is_its_scatter_between_seeds(gas):
    plan, misses, claimed = gas[0], [], []
    for seed in range(20):
        last, u, _ = fitted(replace(plan, seed=seed), NoisyGas())
        misses.append(u / KT - gas_potential(SCORED))
        claimed.append(last.accuracy["A-A"].sampling_error)
    assert_standard_normal(misses / np.array(claimed)[:, None], KNOTS)


def test_a_step_that_is_still_to_go_is_in_the_band_though_it_is_within_the_noise(gas):
    """The start is off by one standard error of a sampling, and claims to be as good as four of them."""
    (plan, best), z = gas, []
    start = objective_at(plan, best, NoisyGas())
    plan = replace(plan, stopping=replace(plan.stopping, max_iterations=2, potential=1e-9, potential_is_auto=False))
    for seed in range(20):
        first = next(iterate(replace(plan, seed=seed), NoisyGas()))
        off = np.random.default_rng(seed).multivariate_normal(0 * best, start.noise)
        inherited = replace(first.next.inherited, noise=start.noise / 4, step=0 * best)
        following = replace(first.next, parameters=best + off, multiplier=4.0, inherited=inherited, prediction=None)
        last = next(iterate(replace(plan, seed=seed), NoisyGas(), [replace(first, next=following)]))
        table = plan.function("A-A", last.parameters)
        error = np.interp(SCORED, table.x, last.accuracy["A-A"].error)
        z.append((table.energy(SCORED) - KT * gas_potential(SCORED)) / error)
    assert np.mean(np.abs(z) < 1.96) > 0.9  # left out, half of them would be outside


def test_what_only_the_prior_bounds_is_in_the_band_of_a_potential_and_of_a_predicted_g():
    """Each truth is drawn from the prior, and its target is too noisy to tell it."""
    cold = ibi.State(GAS, 200, [ibi.PairStructure("A-A")], name="cold")
    off = {"rmse_g": None, "rmse_sq": None}
    of_u, of_g = [], []
    for seed in range(16):
        random = np.random.default_rng(seed)
        noisy = gas_state(G * (1 + 0.05 * random.normal(size=len(G))), error=0.05 * G + 1e-6, name="warm")
        plan = ibi.prepare(gas_problem([noisy, cold], table={"prior": NearTheTruth(size=0.004)}, convergence=off))
        prior = plan.parameters
        truth = plan.function("A-A", random.multivariate_normal(prior.prior_mean, prior.prior_covariance))
        last, u, error = fitted(plan, DiluteEngine())
        of_u.append((u - truth.energy(SCORED)) / error)
        seen, pair = last.states[1].comparisons["A-A"], plan.states[1].model.pairs["A-A"]
        weighted = np.exp(-truth.energy(pair.fine_grid.centres) / (KT * 2 / 3)) * pair.fine_grid.shell_volumes
        true_g = weighted.reshape(pair.grid.size, -1).sum(axis=1) / pair.grid.shell_volumes
        scored = (seen.x > SCORED[0]) & (seen.x < SCORED[-1])
        of_g.append(((seen.values - true_g) / np.maximum(seen.error, 1e-12))[scored])
    assert_standard_normal(of_u, KNOTS)
    assert_standard_normal(of_g, KNOTS)


@dataclass(frozen=True)
class Coefficients(extend.ScalarObservable):
    """Some combinations of the parameters themselves, which brings its own Jacobian and errors."""

    matrix: np.ndarray
    values: np.ndarray
    sampling: float
    stated: float

    def compare(self, model, samples):
        return extend.Estimate(0.0, 0.0)

    def linearise(self, model, samples, derivatives):
        assert len(derivatives.columns("A-A")) == self.matrix.shape[1]
        identity = np.eye(len(self.values))
        error = extend.ErrorSource(self.name, extend.VarianceComponent.of("as stated", self.stated * identity))
        miss = self.matrix @ derivatives.theta - self.values
        return extend.Residual(miss, errors=[error], jacobian=self.matrix, covariance=self.sampling**2 * identity)


@pytest.mark.parametrize("weight", [1.0, 0.25])
def test_a_linear_problem_has_the_posterior_of_its_closed_form(weight):
    plan, random = (
        ibi.prepare(gas_problem([gas_state()], table={"prior": NearTheTruth(size=0.01)})),
        np.random.default_rng(1),
    )
    mean, prior = plan.parameters.prior_mean, plan.parameters.prior_covariance
    matrices = random.normal(size=(2, 6, plan.size))
    values = matrices @ mean + 0.1 * random.normal(size=(2, 6))
    states = [
        replace(plan.states[0], observables=(Coefficients("sums", 0.0, matrix, own, 0.03, 0.04),), weight=7 * share)
        for matrix, own, share in zip(matrices, values, (1, weight), strict=True)
    ]
    objective = objective_at(replace(plan, states=tuple(states)), mean, DiluteEngine())

    matrix, variances = np.vstack(matrices), np.repeat([1, 1 / weight], 6) * (0.03**2 + 0.04**2)
    gain = prior @ matrix.T @ np.linalg.inv(matrix @ prior @ matrix.T + np.diag(variances))
    left = np.eye(plan.size) - gain @ matrix
    step, posterior = gain @ (values.ravel() - matrix @ mean), objective.posterior
    for found, expected in (
        (objective.peak.step, step),
        (posterior.covariance, left @ prior),
        (posterior.from_prior, left @ prior @ left.T),
        (posterior.from_targets, 0.04**2 * gain @ gain.T),
        (objective.noise, 0.03**2 * gain @ gain.T),
    ):
        assert found == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


def test_each_states_jacobian_is_the_change_in_its_own_residual():
    plan = ibi.prepare(gas_problem([gas_state(name="warm"), gas_state(G**0.5, 600, name="hot")]))
    theta = last_accepted(list(iterate(plan, DiluteEngine()))).parameters
    step = 1e-4 * np.random.default_rng(1).normal(size=plan.size)
    here, there = (objective_at(plan, at, DiluteEngine()).responses for at in (theta, theta + step))
    for before, after in zip(here, there, strict=True):
        change = after.residual - before.residual
        assert before.jacobian @ step == pytest.approx(change, abs=0.01 * np.abs(change).max())


def two_temperatures(order=1, scale=1.0):
    states = []
    for temperature, weight in ((300, 1.0), (400, 0.5)):
        structure = ibi.PairStructure("A-A", ibi.Curve(R, G ** (300 / temperature)))
        states.append(ibi.State(GAS, temperature, [structure], name=f"T{temperature}", weight=scale * weight))
    return states[::order]


def test_a_second_state_does_not_widen_the_band():
    alone = [ibi.fit(gas_problem([state])).summary["potentials"]["A-A"]["error_kt"] for state in two_temperatures()]
    together = ibi.fit(gas_problem(two_temperatures()))
    found = together.potentials["A-A"]
    assert together.converged and together.summary["potentials"]["A-A"]["error_kt"] < 1.1 * max(alone)
    assert (np.abs(found.u - KT * gas_potential(found.r)) < 1.96 * found.error)[found.r > 0.3][:-1].mean() > 0.9


@pytest.mark.parametrize(("order", "scale"), [(-1, 1.0), (1, 1000.0)])
def test_neither_the_order_of_states_nor_the_scale_of_their_weights_matters(order, scale):
    usual, other = (
        ibi.fit(gas_problem(states)).potentials["A-A"]
        for states in (two_temperatures(), two_temperatures(order, scale))
    )
    sampled = (usual.r > 0.3) & (usual.r < 0.79)
    assert other.error[sampled] == pytest.approx(usual.error[sampled], rel=0.01)
    assert (np.abs(other.u - usual.u) < 0.02 * usual.error)[sampled].all()


def test_a_state_may_have_only_a_pressure():
    """The second virial coefficient of the true potential gives that pressure."""
    r = np.linspace(0.001, 0.8, 4000)
    second_virial = 2 * np.pi * np.trapezoid(r**2 * (1 - np.exp(-gas_potential(r) * 300 / 400)), r)
    pressure = 2 * KT * 400 / 300 * (1 + 2 * second_virial) * 16.6054
    states = [gas_state(name="warm"), ibi.State(GAS, 400, [ibi.Pressure(pressure)], name="hot")]
    result = ibi.fit(gas_problem(states, convergence={"pressure": 0.05}))
    found = result.potentials["A-A"]
    assert result.converged and result.summary["states"]["hot"]["pressure_bar"] == pytest.approx(pressure, abs=0.05)
    assert np.abs(found.u / KT - gas_potential(found.r))[found.r > 0.3].max() < 0.003
