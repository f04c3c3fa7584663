"""What is inferred about a target, and what is reported against it."""

import numpy as np
import pytest

import ibi
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from tests.systems import KT, error_in_kt, gas_curve, gas_potential, write_curve


def fitted(recipe, folder, **target):
    return ibi.run(recipe, folder, overrides={"pairs.A-A.target": target, "pairs.A-A.start": "auto"})


def covered(potential):
    inside = (potential.r > 0.295) & (potential.r < 0.79)
    return np.mean((np.abs(potential.u - KT * gas_potential(potential.r)) < 1.96 * potential.error)[inside])


def test_a_wrong_normalisation_is_inferred_unless_the_curve_is_called_exact(gas_recipe):
    r, g = gas_curve()
    write_curve("low.dat", r, 0.99 * g)
    inferred, exact = (fitted(gas_recipe, key, file="low.dat", systematic_error=key) for key in ("auto", "exact"))
    term = inferred.summary["terms"]["A-A"]
    assert inferred.converged and covered(inferred.potentials["A-A"]) > 0.9
    assert error_in_kt(inferred.potentials["A-A"]) < 0.3 * error_in_kt(exact.potentials["A-A"])
    assert term["systematic_errors"]["normalisation"]["probability"] > 0.9
    assert "normalisation" in inferred.summary["findings"][0]
    off = 0.01 * np.sqrt(np.mean(g[(r > term["window_nm"][0]) & (r < term["window_nm"][1])] ** 2))
    assert inferred.summary["rmse_g_raw"] == pytest.approx(off, rel=0.1) and inferred.summary["rmse_g"] < off / 2
    assert error_in_kt(exact.potentials["A-A"]) == pytest.approx(0.01, rel=0.2)


def test_a_stated_error_sets_the_band(gas_recipe):
    errors = [
        fitted(gas_recipe, str(size), file="gas.dat", systematic_error=size).summary["potentials"]["A-A"]["error_kt"]
        for size in ("exact", 0.003, 0.03)
    ]
    assert 2 * errors[0] < errors[1] < errors[2] / 2 and errors[2] < 0.05


@pytest.mark.parametrize("stated", [-0.1, 0.5, "large", True, float("nan")])
def test_a_systematic_error_out_of_range_is_refused(gas_recipe, stated):
    with pytest.raises(ibi.IbiError, match="systematic_error"):
        fitted(gas_recipe, "run", file="gas.dat", systematic_error=stated)


def test_the_claimed_error_does_not_depend_on_the_files_bins(gas_recipe):
    errors = []
    for step in (0.0005, 0.002):
        r = np.arange(step / 2, 1.2, step)
        g = np.exp(-gas_potential(r))
        error = 0.01 * np.sqrt(0.002 / step * g)
        noisy = g + error * np.random.default_rng(1).normal(size=len(r))
        np.savetxt(f"{step}.dat", np.column_stack([r, noisy, error]), header="r(nm) g error")
        result = fitted(gas_recipe, str(step), file=f"{step}.dat", systematic_error="exact")
        errors.append(result.summary["potentials"]["A-A"]["error_kt"])
    assert errors[0] == pytest.approx(errors[1], rel=0.2)


def test_an_error_column_on_a_smooth_curve_widens_the_band_and_leaves_the_fit(gas_recipe):
    r, g = gas_curve()
    np.savetxt("stated.dat", np.column_stack([r, g, 0.05 * g]), header="r(nm) g error")
    with_it, without = (fitted(gas_recipe, str(use), file="stated.dat", errors=use) for use in (True, False))
    assert with_it.converged and error_in_kt(with_it.potentials["A-A"]) < 0.003
    assert with_it.summary["potentials"]["A-A"]["error_kt"] > without.summary["potentials"]["A-A"]["error_kt"]


def test_an_s_of_q_is_scored_against_the_file(gas_recipe):
    s = ibi.transform(ibi.Curve(*gas_curve()), 2.0, at=np.arange(1.0, 250, 0.5))
    write_curve("s.dat", s.q, s.s + 0.01 * np.random.default_rng(1).normal(size=len(s.q)), "Q (1/nm)  S(Q)")
    result = fitted(gas_recipe, "run", file="s.dat")
    q, model, _, target = np.loadtxt("run/sq/A-A.csv", delimiter=",", skiprows=1, unpack=True)
    assert target == pytest.approx(np.interp(q, *np.loadtxt("s.dat", unpack=True)), abs=1e-5)
    # The model's own S holds none of the file's noise.
    assert result.summary["rmse_sq"] == pytest.approx(0.01, rel=0.15)
    assert np.std(model - np.interp(q, s.q, s.s)) < 0.002


def test_a_partial_is_the_same_either_way_round_and_its_density_can_be_named():
    def target(pair, rho, **keys):
        s = ibi.transform(ibi.Curve(*gas_curve(sigma=0.15)), rho, at=np.arange(1.0, 400, 0.5))
        write_curve("s.dat", s.q, s.s, "Q (1/nm)  S(Q)")
        pairs = {pair: {"target": {"file": "s.dat", **keys}, "cutoff": "0.55 nm"}}
        recipe = {"task": "refine", "temperature": 295, "density": "33.36 /nm^3", "model": "tip3p", "pairs": pairs}
        (state,) = plan_fit(load_recipe(recipe), "cpu", 1).plan.states
        return state.curves[pair].target.values

    usual = target("O-H", 33.36 * 2**0.5)
    assert np.array_equal(usual, target("H-O", 33.36 * 2**0.5))
    for rho, density in ((33.36, "molecules"), (3 * 33.36, "total"), (50, "50 /nm^3")):
        assert target("O-H", rho, density=density) == pytest.approx(usual, abs=0.05)
