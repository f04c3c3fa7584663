import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.grid import Grid
from ibi.core.total import Total
from ibi.physics.scattering.kinds import ScatteringSet
from ibi.physics.scattering.scatterers import Sample, Scatterers
from ibi.structure.hard_spheres import hard_sphere_partials
from ibi.structure.landmarks import find_landmarks
from ibi.structure.totals import TotalFormula, count_within, scale_and_background

Q = np.linspace(5, 300, 200)
HALF = {"H": {"H": 0.5, "D": 0.5}}
B = {"C": 0.6647, "H": -0.3741, "D": 0.6668, "O": 0.5804}  # in 10⁻¹² cm


def formula_of(names, molecule, is_normalised=False, **keys):
    labels = [name[0] for name in names]

    def select(word):
        return np.flatnonzero((np.array(labels) == word) | (np.array(names) == word))

    given = ScatteringSet.model_validate({"file": "x", "radiation": "neutron", "broadening": "none", **keys})
    scatterers = Scatterers.of(Sample(labels, select, Exclusions.same_molecule(molecule)), {"x": given})
    total = Total(Q, np.zeros(len(Q)), None, is_normalised)
    return scatterers, scatterers.formula(given, total, 100.0, Grid(0.005, 10), Grid(0.0002, 3000))[0]


@pytest.mark.parametrize(("exchangeable", "within"), [(["H"], 0.0215), ([], 0.2924)])
def test_isotopes_mix_within_a_molecule_only_where_they_exchange(exchangeable, within):
    _, formula = formula_of(["H", "H"], np.zeros(2, int), isotopes=HALF, exchangeable=exchangeable)
    assert (formula.between[0, 0], formula.within[0, 0]) == pytest.approx((0.0215, within), abs=2e-4)


def test_one_molecule_is_debyes_sum_averaged_over_its_isotopologues():
    """Methanol, half of it with a deuterated methyl group, and with a hydroxyl that exchanges."""
    names, positions = ["C", "O", "H1", "H2", "H3", "HO"], np.random.default_rng(1).normal(0, 0.07, (6, 3))
    isotopes = {**HALF, "HO": {"H": 0.75, "D": 0.25}}
    scatterers, formula = formula_of(names, np.zeros(6, int), isotopes=isotopes, exchangeable="HO")
    inner = np.array(
        [count_within(positions, Box.of(9), own, formula.inner_grid) for own in scatterers.within.values()]
    )
    waves = np.sinc(np.multiply.outer(Q, np.linalg.norm(positions[:, None] - positions, axis=-1)) / np.pi) - np.eye(6)
    wanted = 0
    for methyl, hydroxyl, share in (("H", "H", 3 / 8), ("D", "H", 3 / 8), ("H", "D", 1 / 8), ("D", "D", 1 / 8)):
        b = np.array([B[name] for name in ("C", "O", methyl, methyl, methyl, hydroxyl)])
        wanted = wanted + share * waves @ b @ b / 6
    assert formula.total(np.zeros((len(inner), 10)), inner) == pytest.approx(wanted, abs=3e-4)


def test_a_total_over_either_normalisation_is_the_interference_function_divided():
    names, molecule = ["O", "H", "H"], np.zeros(3, int)
    plain, mean, square = (
        formula_of(names, molecule, is_normalised, normalisation=kind, isotopes={"H": "D"})[1].between
        for is_normalised, kind in ((False, "auto"), (True, "mean"), (True, "square"))
    )
    assert plain / mean == pytest.approx((B["O"] + 2 * B["D"]) ** 2 / 9, rel=2e-3)
    assert plain / square == pytest.approx((B["O"] ** 2 + 2 * B["D"] ** 2) / 3, rel=2e-3)


def test_zero_point_motion_widens_a_bond_to_hydrogen_by_its_usual_width():
    sharp, auto, stated = (
        formula_of(["O", "H"], np.zeros(2, int), broadening=width)[1].within[1] for width in ("none", "auto", "0.18 A")
    )
    assert stated / sharp == pytest.approx(np.exp(-((Q * 0.018 / 2.355) ** 2) / 2), abs=1e-3)
    assert auto / sharp == pytest.approx(stated / sharp, abs=0.01)


@given(st.floats(0.5, 2), st.floats(0, 0.05), st.floats(-1, 1))
def test_a_scale_and_a_background_below_the_bonds_come_back(scale, distance, height):
    model, background = np.sinc(Q * 0.1 / np.pi) - np.sinc(Q * 0.28 / np.pi), height * np.sinc(Q * distance / np.pi)
    found = scale_and_background(Q, model, scale * model + background, 0.07)
    assert found[0] == pytest.approx(scale, abs=2e-3) and found[1] == pytest.approx(background, abs=2e-3)


def test_a_background_cannot_stand_in_for_a_shell():
    model, shell = np.sinc(Q * 0.1 / np.pi), np.sin(Q * 0.28) * np.exp(-((Q / 150) ** 2))
    assert np.linalg.norm(scale_and_background(Q, model, model + shell, 0.07)[1]) < 0.25 * np.linalg.norm(shell)


@given(st.floats(0.01, 0.5), st.floats(0.5, 1), st.floats(0.1, 0.9))
def test_hard_spheres_have_the_percus_yevick_compressibility(packing, ratio, share):
    diameters, shares = np.array([1, ratio]), np.array([share, 1 - share])
    densities = shares * packing / (np.pi / 6 * shares @ diameters**3)
    roots = np.sqrt(shares)
    s = np.eye(2) + np.outer(roots, roots) * hard_sphere_partials(np.array([1e-6]), diameters, densities)[0]
    x0, x1, x2, x3 = (np.pi / 6 * densities @ diameters**n for n in range(4))
    wanted = (x0 / (1 - x3) ** 2 + 6 * x1 * x2 / (1 - x3) ** 3 + 9 * x2**3 / (1 - x3) ** 4) / x0
    assert roots @ np.linalg.solve(s, roots) == pytest.approx(wanted, rel=1e-6)


def test_a_hydrogen_bond_is_the_first_shell_though_its_peak_is_low():
    r = np.arange(0.0025, 0.9, 0.005)
    g = 1.06 * np.exp(-(((r - 0.185) / 0.03) ** 2)) + (1 + 0.6 * np.exp(-(((r - 0.33) / 0.04) ** 2))) / (
        1 + np.exp((0.28 - r) / 0.015)
    )
    assert [peak.r for peak in find_landmarks(r, g).peaks[:2]] == pytest.approx([0.185, 0.33], abs=0.006)


def test_the_resolution_is_a_convolution_in_q():
    """With a Gaussian of that standard deviation, of q·F."""
    r, q, blur = np.array([0.2, 0.9, 2.0]), np.linspace(10, 60, 21), 0.8
    formula = TotalFormula(
        q, *[np.ones((1, len(q)))] * 2, np.ones(len(q)), np.full(len(q), blur), Grid(1, 1), Grid(1, 1)
    )
    offsets = np.linspace(-6, 6, 241) * blur
    gaussian = np.exp(-((offsets / blur) ** 2) / 2)
    convolved = np.sin((q[:, None, None] + offsets) * r[:, None]) @ gaussian / gaussian.sum()
    assert formula.waves(r) == pytest.approx(convolved / np.outer(q, r), abs=1e-8)
