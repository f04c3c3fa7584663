"""Small-angle curves, outside a stated diameter."""

import numpy as np
import pytest

import ibi
from ibi.formats.curves.totals import read_intensity
from ibi.physics.scattering.intensities import ratio_of_intensities
from ibi.structure.hard_spheres import hard_sphere_partials
from ibi.structure.solution_theory import solved

DIAMETER, MASS = 5.0, 40_000
Q = np.linspace(0.04, 2.0, 120)
KT = 2.47771  # at 298 K


def test_the_theory_gives_thin_hard_spheres_their_structure():
    r, density = 0.005 * np.arange(1, 4096), 0.1
    solution = solved(np.where(r < 1.0025, 100.0, 0.0), r[0], density, is_attractive=False)
    low = solution.q < 15
    exact = 1 + hard_sphere_partials(solution.q[low], np.array([1.0025]), np.array([density]))[:, 0, 0]
    assert solution.s[low] == pytest.approx(exact, abs=0.003)  # both are right to second order in the density


def zimm_structure(density, depth=2.6, reach=1.5):
    """S = 1/(1 − ρ·f) of spheres with a screened attraction, and their B₂."""
    r = np.linspace(1e-3, 40, 8000)
    mayer = np.expm1(np.where(r < DIAMETER, -100, depth * DIAMETER / r * np.exp(-np.abs(r - DIAMETER) / reach)))
    transform = np.trapezoid(4 * np.pi * r**2 * mayer * np.sinc(np.outer(Q, r) / np.pi), r)
    return 1 / (1 - density * transform), -np.trapezoid(2 * np.pi * r**2 * mayer, r)


def write_intensity(path, density, noise=0.0):
    form, random = np.exp(-((1.2 * Q) ** 2) / 3), np.random.default_rng(round(density * 1e6))
    intensity = 1e3 * density * form * zimm_structure(density)[0] * (1 + noise * random.normal(size=len(Q)))
    np.savetxt(path, np.column_stack([Q / 10, intensity, max(noise, 1e-3) * intensity, 0 * Q]))


def test_the_dilute_curve_is_freed_of_its_own_interactions(tmp_path):
    write_intensity(tmp_path / "dense.dat", 1e-4)
    write_intensity(tmp_path / "thin.dat", 2e-5)
    files = tmp_path / "dense.dat", tmp_path / "thin.dat"
    total = ratio_of_intensities(*files, 0.2, "1/A", None)
    assert total.q == pytest.approx(Q)
    assert 1 + total.values == pytest.approx(zimm_structure(1e-4)[0], rel=1e-6)
    with pytest.raises(ibi.InputError, match="Check both concentrations"):
        ratio_of_intensities(*files, 0.02, "1/A", None)
    with pytest.raises(ibi.InputError, match="does not say what unit"):
        ratio_of_intensities(*files, 0.2, None, None)


def test_named_columns_of_an_intensity_may_come_in_any_order(tmp_path):
    intensity = np.exp(-Q)
    np.savetxt(tmp_path / "i.csv", np.column_stack([Q, intensity / 50, intensity]), delimiter=",", header="q,error,I")
    assert np.array(read_intensity(tmp_path / "i.csv", "1/nm", None)) == pytest.approx(
        np.array([Q, intensity, intensity / 50])
    )


def recipe(tmp_path, **changes):
    per_mg_ml = 6.02214e-1 / MASS  # in nm⁻³
    write_intensity(tmp_path / "dense.dat", 4 * per_mg_ml, 0.005)
    write_intensity(tmp_path / "thin.dat", 0.5 * per_mg_ml, 0.005)
    saxs = {"file": "dense.dat", "unit": "1/A", "dilute": {"file": "thin.dat", "concentration": "0.5 mg/mL"}}
    beads = {"P": {"mass": MASS, "diameter": f"{DIAMETER} nm"}}
    return {"temperature": 298, "density": "4 mg/mL", "beads": beads, "scattering": {"saxs": saxs}} | changes


def test_a_sticky_protein_gets_its_second_virial_coefficient_from_two_intensities(tmp_path):
    result = ibi.run(recipe(tmp_path), "run")
    potential, true = result.summary["potentials"]["P-P"], zimm_structure(0.0)[1]
    assert result.converged
    assert abs(potential["second_virial_nm3"] - true) < 3 * potential["second_virial_uncertainty_nm3"] < -0.3 * true
    assert any("would aggregate" in finding for finding in result.summary["findings"])
    assert ibi.run(tmp_path / "run" / "recipe.yaml", "run").iterations == result.iterations


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"density": "900 mg/mL"}, "would fill"),
        ({"beads": {"P": {"mass": MASS, "diameter": "0.5 nm"}}}, "Check its unit, and the diameter"),
        ({"beads": {"P": {"mass": MASS}}, "pairs": {"P-P": {}}}, "Give the beads a diameter"),
        ({"pairs": {"P-P": {"cutoff": "5 nm"}}}, "well past the diameter"),
    ],
)
def test_a_solution_that_cannot_be_is_refused(tmp_path, changes, message):
    with pytest.raises(ibi.InputError, match=message):
        ibi.prepare(ibi.load(recipe(tmp_path, **changes)))


@pytest.mark.slow
def test_a_screened_repulsion_is_found_from_a_noisy_curve_given_as_a_target(tmp_path):
    def repulsion(r):
        return 6 * DIAMETER / r * np.exp(-(r - DIAMETER) / 2.5)

    r, density = 0.04 * np.arange(1, 4096), 3e-4  # so thin that the hypernetted chain is good to 1%
    solution = solved(np.where(r < DIAMETER, 100, repulsion(r)), r[0], density, is_attractive=False)
    q = np.linspace(0.05, 0.9, 80)
    s = np.interp(q, solution.q, solution.s) * (1 + 0.01 * np.random.default_rng(5).normal(size=len(q)))
    structure = ibi.PairStructure("P-P", ibi.Curve(q, s, 0.01 * s, kind="sq"))
    system = ibi.Beads({"P": {"mass": MASS, "diameter": DIAMETER}}, density=density)
    result = ibi.fit(ibi.Problem([ibi.State(system, 298, [structure])]))
    potential = result.potentials["P-P"]
    seen = potential.r > 8.5  # where g is past a half
    assert result.converged
    assert np.sqrt(np.mean((potential.u[seen] / KT - repulsion(potential.r[seen])) ** 2)) < 0.1
