"""Curves, totals and distributions that were read wrongly, or refused."""

import re
from pathlib import Path

import numpy as np
import pytest

import ibi
from ibi.formats import account
from ibi.formats.curves.distributions import read_distribution
from ibi.formats.curves.totals import read_total


def peak_of(curve):
    return curve.x[np.argmax(curve.y)]


@pytest.mark.parametrize("name", ["error-column-first", "unit-letter-case"])
def test_errors_and_units_are_found_in_any_order_and_case(fault, name):
    fault(name)
    curve, total = ibi.read_curve("total.csv"), read_total(Path("total.csv"))
    assert curve.error == pytest.approx(0.012) and total.error == pytest.approx(0.012)
    assert curve.q[0] == total.q[0] == pytest.approx(3)


@pytest.mark.parametrize("column", [4, "A-B"])
def test_each_traced_curve_has_its_own_abscissa(fault, column):
    fault("two-header-rows")
    assert peak_of(ibi.read_curve("traced.csv", "A", column)) == pytest.approx(0.253)


def test_an_upper_header_row_names_columns_and_their_errors(fault):
    fault("two-header-rows")
    curve, table = ibi.read_curve("series.txt", column="320"), np.loadtxt("series.txt", skiprows=2)
    assert curve.g == pytest.approx(table[:, 3]) and curve.error == pytest.approx(table[:, 4])


def test_gudruns_first_column_is_the_left_edge_of_a_bin(fault):
    fault("gudrun-bin-edges")
    total = read_total(Path("peak.mint01"))
    assert total.q[np.argmax(total.values)] == pytest.approx(20.0)


@pytest.mark.parametrize(("recipe", "words"), [("gr.yaml", "as a g(r) does"), ("fq.yaml", "starts on a plateau")])
def test_an_ending_does_not_settle_a_form_that_the_curve_contradicts(fault, cli, recipe, words):
    fault("total-endings")
    refusal = cli("check", recipe)
    assert refusal.code == 2 and words in refusal.err


@pytest.mark.parametrize("header", ["#L Q S(Q) dQ dS(Q)", "#L Q S(Q) d_Q d_S(Q)", "# X Y DX dY", "#"])
def test_the_error_of_q_is_no_curve(fault, header):
    fault("total-four-columns")
    table = np.loadtxt("ni.sq")
    np.savetxt("ni.sq", table, header=header, comments="")
    total = read_total(Path("ni.sq"))
    assert total.values == pytest.approx(table[:, 1] - 1) and total.error == pytest.approx(0.01)


def test_mantids_third_column_is_its_error(fault):
    fault("total-four-columns")
    np.savetxt("mantid.csv", np.loadtxt("ni.sq")[:, [0, 1, 3]], delimiter=",", header="# X , Y , E\n1", comments="")
    assert read_total(Path("mantid.csv"), unit="1/A").error == pytest.approx(0.01)


@pytest.mark.parametrize("name", ["like-form", "total-four-columns"])
def test_like_gives_the_form_of_its_file(fault, cli, name):
    fault(name)
    measured = cli("sq", "ni.xyz", "--like", "ni.sq", "--column", "2", "--weights", "neutron", "--json").json
    assert measured["form"] == "sq" and np.mean(measured["total"][-100:]) == pytest.approx(1, abs=0.02)


def test_a_product_with_q_is_no_abscissa(fault, cli):
    fault("total-named-with-q")
    assert cli("score", "model.csv", "data.dat", "--ref-form", "q(sq-1)", "--json").json["r_factor"] < 1e-8
    assert read_total(Path("data.dat")).form == "q(sq-1)"


@pytest.mark.parametrize(("name", "power"), [("T(r)", 1), ("J(r)", 2)])
def test_t_and_j_of_r_are_totals(name, power):
    """g − 1 is a Gaussian hole, whose transform is one too."""
    r, density, width = np.arange(0.02, 30, 0.02), 0.06, 1.2
    values = 4 * np.pi * density * r**power * (1 - 0.5 * np.exp(-(r**2) / (2 * width**2)))
    np.savetxt("total.dat", np.transpose([r, values]), header=f"r (A)  {name}")
    total = read_total(Path("total.dat"), q_range=(3, 100))
    exact = -0.5 * density * (2 * np.pi * width**2) ** 1.5 * np.exp(-((total.q / 10 * width) ** 2) / 2)
    assert total.values == pytest.approx(exact, abs=1e-3)
    assert any("60 /nm³" in note for note in total.notes)


@pytest.mark.parametrize("ending", [".sq", ".int01"])
def test_zeros_at_the_low_end_of_q_are_padding(ending):
    q = np.arange(0.05, 15, 0.05)
    s = np.where(q > 0.5, 1 - np.sinc(q / 2) * 0.9 - (ending == ".int01"), 0.0)
    np.savetxt(f"padded{ending}", np.transpose([q, s]), header="q (1/A)  S(q)")
    assert read_total(Path(f"padded{ending}")).q[0] > 5
    if ending == ".sq":
        assert ibi.read_curve("padded.sq").q[0] > 5


def mean_angle(name):
    theta, p = read_distribution(Path(name), "triplet", None, None)
    return np.degrees(np.average(theta, weights=p))


def test_a_distribution_over_the_sine_gets_it_back_or_is_refused(fault, cli):
    fault("triplet-no-jacobian")
    assert mean_angle("angles.csv") == pytest.approx(101.3, abs=0.1)
    Path("angles.csv").write_text(Path("angles.csv").read_text().replace("P(theta)/sin(theta)", "P"))
    assert "is level up to 180°" in cli("check", "recipe.yaml").err


def test_a_histogram_over_the_cosine_is_converted(fault, cli):
    fault("triplet-cosine")
    cosine, p = np.loadtxt("angles.csv", delimiter=",", skiprows=1, unpack=True)
    assert mean_angle("angles.csv") == pytest.approx(np.degrees(np.average(np.arccos(cosine), weights=p)), abs=0.2)
    assert any("over cos θ" in line for line in cli("check", "recipe.yaml", "--json").json["read"])


def test_grad_is_degrees_and_many_turns_are_refused(fault, cli):
    fault("dihedral-unit")
    assert read_distribution(Path("twist.csv"), "dihedral", None, None)[0][0] == pytest.approx(np.radians(-179))
    assert cli("check", "recipe.yaml").code == 0
    Path("twist.csv").write_text(Path("twist.csv").read_text().replace("Grad", "rad"))
    assert "57 turns" in cli("check", "recipe.yaml").err


@pytest.mark.parametrize("negative", [r"(\1)", r"\1-"])
def test_rows_with_an_accountants_negative_numbers_are_not_taken_for_a_title(fault, cli, negative):
    fault("dihedral-unit")
    Path("twist.csv").write_text(re.sub(r"-(\d+\.\d+)", negative, Path("twist.csv").read_text()))
    assert "line 91" in cli("check", "recipe.yaml").err


def test_a_comment_of_numbers_names_no_column(fault):
    fault("gudrun-bin-edges")
    Path("peak.mint01").write_text(
        "# 0.00E+00 0.89E+02 0.00E+00\n" + re.sub(r"(?m)^#.*\n", "", Path("peak.mint01").read_text())
    )
    with account.ledger() as lines:
        read_total(Path("peak.mint01"))
    assert "column 2 as F(q), against column 1;" in next(iter(lines))
