"""A fit keeps to potentials that hold a liquid together."""

from types import SimpleNamespace

import numpy as np
import pytest

import ibi
from ibi.inference.posterior import Posterior
from ibi.inference.tearing import CHANCE_OF_A_TORN_TARGET, held_together

DRAWS = 400_000


@pytest.mark.parametrize("margin", [-3.0, -1.0, 0.0, 1.0, 4.0])
@pytest.mark.parametrize("seed", range(3))
def test_the_step_is_the_mean_of_the_draws_that_do_not_tear(margin, seed):
    random = np.random.default_rng(seed)
    factor, step, slope = random.normal(size=(4, 4)), 0.1 * random.normal(size=4), random.normal(size=4)
    covariance = factor @ factor.T
    slope /= np.sqrt(slope @ covariance @ slope)
    posterior = Posterior(step, covariance, [], *[covariance] * 5, [])
    held = held_together(posterior, [SimpleNamespace(bulk=SimpleNamespace(pressure=slope))], {0: margin})

    draws = random.multivariate_normal(step, covariance, DRAWS)
    weights = np.where(margin + draws @ slope > 0, 1.0, CHANCE_OF_A_TORN_TARGET)
    mean = np.average(draws, axis=0, weights=weights)
    error = np.sqrt(weights**2 @ (draws - mean) ** 2) / weights.sum()
    assert np.all(np.abs(held.step - mean) < 4 * error)
    assert (held.held_states == (0,)) == (margin <= 0)


def test_data_that_insist_on_a_tension_are_followed():
    posterior = Posterior(np.zeros(1), np.eye(1), [], *[np.eye(1)] * 5, [])
    held = held_together(posterior, [SimpleNamespace(bulk=SimpleNamespace(pressure=np.ones(1)))], {0: -6.0})
    assert abs(held.step[0]) < 1e-3 and not held.held_states


@pytest.mark.slow
def test_argon_traced_from_a_figure_gives_a_liquid_near_its_real_pressure(outside_data):
    target = {"file": str(outside_data / "curve-files" / "digitised_argon_yarnell.dat"), "unit": "A"}
    state = {"temperature": 85, "density": "21.25 /nm^3", "beads": {"Ar": {"mass": 39.948}}}
    summary = ibi.run(state | {"pairs": {"Ar-Ar": {"target": target}}, "simulation": {"seed": 4}}).summary
    assert summary["status"] == "converged"
    assert abs(summary["pressure_bar"]) < 3 * summary["pressure_uncertainty_bar"]
    assert "near-tearing" in " ".join(summary["warnings"])
