"""Curves as people have them: traced, mislabelled, or with a baseline in the core."""

import numpy as np
import pytest

import ibi
from tests.systems import ROOT

CURVES = ROOT / "tests" / "fixtures" / "curves"
KT = 0.00831446 * 60


def potential_of(recipe):
    found = ibi.run(CURVES / recipe, recipe.replace("/", "-"), overrides={"simulation.platform": "dilute"})
    return lambda r: np.interp(r, found.potentials["A-A"].r, found.potentials["A-A"].u) / KT


def test_a_baseline_in_the_core_still_gives_a_wall():
    floor, empty = potential_of("core-floor/recipe.yaml"), potential_of("core-floor/recipe_empty.yaml")
    outside = np.linspace(0.3, 0.8)
    assert floor(0.19) > 20 and floor(outside) == pytest.approx(empty(outside), abs=0.05)


def test_sparse_points_are_samples_and_not_wide_bins():
    sparse, dense = (
        ibi.transform(ibi.read_curve(CURVES / "sparse-core" / f"{name}.csv"), 8, at=np.array([30.0, 60.0])).s
        for name in ("sparse", "dense")
    )
    assert sparse == pytest.approx(dense, abs=0.003)
    assert potential_of("sparse-core/recipe.yaml")(0.19) > 20


def test_a_swapped_header_is_not_believed():
    curve = ibi.read_curve(CURVES / "swapped-header" / "sq.csv", "A")
    assert (curve.q[curve.s.argmax()], curve.s.max()) == pytest.approx((22.5, 1.787), abs=1e-3)
    assert any("header" in note for note in curve.notes)


def test_an_interference_function_is_named_as_one(cli):
    result = cli("curve", CURVES / "interference-function" / "sample.mint01", "--kind", "sq", "--unit", "1/A")
    assert result.code == 2 and "S(q) − 1" in result.err and "G(r)" not in result.err


def test_rdfdat_with_a_running_count_reads_as_one_without():
    three, two = (ibi.read_curve(CURVES / "rdfdat-three-columns" / f, column="OW-OW") for f in ("RDFDAT", "RDFDAT2"))
    assert np.array_equal(three.g, two.g) and three.g.max() == pytest.approx(1.725, abs=1e-3)


def test_each_traced_curve_is_read_against_its_own_x(tmp_path):
    first, second = np.linspace(2, 9, 60), np.linspace(1, 8, 60)
    peaks = [1 + 2 * np.exp(-(((x - top) / 0.3) ** 2)) for x, top in ((first, 3.6), (second, 2.4))]
    rows = np.column_stack([first, peaks[0], second, peaks[1]])
    np.savetxt(tmp_path / "traced.csv", rows, delimiter=",", header="A-A,,A-B,\nX,Y,X,Y", comments="")
    for column in ("A-B", 4):
        curve = ibi.read_curve(tmp_path / "traced.csv", unit="A", column=column)
        assert curve.r == pytest.approx(second / 10) and curve.g == pytest.approx(peaks[1])
