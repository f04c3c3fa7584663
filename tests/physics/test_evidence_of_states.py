"""What is known of a state to within an error, and the whole uncertainty of what is printed."""

import numpy as np
import pytest

import ibi
from ibi.core.formatting import with_error
from ibi.core.grid import Grid
from ibi.structure.compression import compression_slope
from tests.noisy_gas import G, R, gas_problem, gas_state
from tests.systems import KT, gas_potential, saved

BAR = 16.6054
VOLUMES = 4 * np.pi * R**2 * (R[1] - R[0])


def unknown_curve(*known):
    structure = ibi.PairStructure("A-A", ibi.Curve(R, G), systematic_error=0.02)
    state = ibi.State(gas_state().system, 300, [structure, *known])
    return ibi.fit(gas_problem([state])).summary


def test_a_pressure_and_the_curve_combine_as_two_measurements_do():
    alone = unknown_curve()
    value, error = alone["pressure_bar"], alone["pressure_uncertainty_bar"]
    assert error > 0.1 and alone["pressure_error_bar"] == 0
    both = unknown_curve(ibi.Pressure(value + 2 * error, error))
    assert both["status"] == "converged" and not both["warnings"]
    assert both["pressure_bar"] == pytest.approx(value + error, abs=0.25 * error)
    assert both["pressure_uncertainty_bar"] == pytest.approx(error / np.sqrt(2), rel=0.15)
    assert both["properties"]["pressure"]["target_error"] == pytest.approx(error)


@pytest.mark.parametrize("kind", ["compressibility", "kirkwood_buff"])
def test_a_precise_value_is_met_and_narrows_its_figure(kind):
    def figure(summary):
        if kind == "compressibility":
            return summary["compressibility_per_bar"], summary["compressibility_uncertainty_per_bar"]
        return summary["terms"]["A-A"]["kirkwood_buff_nm3"], summary["terms"]["A-A"]["kirkwood_buff_uncertainty_nm3"]

    value, error = figure(unknown_curve())
    stated = value + error, error / 10
    known = ibi.Compressibility(*stated) if kind == "compressibility" else ibi.KirkwoodBuffIntegral("A-A", *stated)
    met, narrowed = figure(unknown_curve(known))
    assert met == pytest.approx(stated[0], abs=stated[1]) and narrowed == pytest.approx(stated[1], rel=0.3)


def test_the_uncertainties_of_derived_figures_are_their_spread_over_the_band():
    """A gas's figures are integrals of u."""
    state = ibi.State(gas_state().system, 300, [ibi.PairStructure("A-A", ibi.Curve(R, G), systematic_error=0.02)])
    result = ibi.fit(gas_problem([state]))
    band = np.interp(R, result.potentials["A-A"].r, result.potentials["A-A"].error / KT, right=0) * (G > 0.01)
    most = band * G @ VOLUMES  # were all of the band one mode
    found = result.summary["terms"]["A-A"]
    assert 0.3 * most < found["kirkwood_buff_uncertainty_nm3"] / (1 - 2 * (G - 1) @ VOLUMES) ** -2 < 1.05 * most
    peak = np.argmax(G)
    assert found["landmark_uncertainties"]["first_peak_g"] == pytest.approx(G[peak] * band[peak], rel=0.4)


def test_evidence_that_no_model_can_meet_is_given_up_and_named():
    summary = unknown_curve(ibi.Compressibility(1e-5, 1e-7))
    assert summary["rmse_g_raw"] < 0.005 and "conflicts" in summary["warnings"][0]


def test_an_exact_pressure_and_textbook_ibi_leave_a_compressibility_unfitted(gas_recipe):
    known = {"compressibility": {"value": "0.012 /bar", "error": "1e-4 /bar"}}
    for change in ({"pressure": "84 bar"}, {"update": {"method": "ibi"}}):
        assert "shown and not fitted" in ibi.prepare(ibi.load(gas_recipe | known | change)).notes[0]


def test_a_recipe_keeps_its_errors_and_its_bare_values(cli, gas_recipe):
    pressure = {"value": "80 bar", "error": "5 bar"}
    written = cli("check", saved(gas_recipe | {"pressure": pressure, "compressibility": "0.01 /bar"}), "--json").json
    assert (written["recipe"]["pressure"], written["recipe"]["compressibility"]) == (pressure, "0.01 /bar")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"pressure": {"value": "1 bar", "error": "-1 bar"}}, "error above 0"),
        ({"pressure": {"value": "1 bar", "eror": "1 bar"}}, "error"),
        ({"density": {"value": "2 /nm^3", "error": "1 /nm^3"}}, "limit is 15%"),
        ({"density": {"value": "2 /nm^3", "error": "0.01 g/cm^3"}}, "both by mass"),
        ({"density": {"error": "0.1 /nm^3"}}, "needs its value"),
        ({"density": {"value": "2 /nm^3", "error": "0.1 /nm^3"}}, "dilute"),
    ],
)
def test_a_bad_error_is_refused(gas_recipe, change, words):
    with pytest.raises(ibi.InputError, match=words):
        ibi.prepare(ibi.load(gas_recipe | change))


def test_an_integral_that_means_a_negative_compressibility_is_refused(gas_recipe):
    with pytest.raises(ibi.InputError, match="negative"):
        ibi.prepare(ibi.load(gas_recipe, {"pairs.A-A.kirkwood_buff": "-0.6 nm^3"}))


def test_counts_change_under_compression_as_a_shrunk_curve_does():
    grid, step = Grid(0.004, 300), 1e-5

    def counts(compression):
        return np.exp(compression - gas_potential(grid.centres * np.exp(compression / 3))) * grid.shell_volumes

    exact = (counts(step) - counts(-step)) / (2 * step)
    assert compression_slope(grid, counts(0)) == pytest.approx(exact, abs=0.01 * exact.max())


def test_a_figure_has_only_the_digits_that_its_error_supports():
    assert with_error(17544.3, 3182.0) == "17,500 ± 3,200" and with_error(191.4, 3.12) == "191.4 ± 3.1"
