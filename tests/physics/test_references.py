"""A table on a held reference, and what is known of a pair's neighbours."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ibi
from ibi.core.units import BOLTZMANN, COULOMB
from ibi.physics.pairs.colloids import core
from ibi.physics.pairs.reference import CorrectedReference, CorrectionSpline, PairReference
from ibi.protocols.parameters import ParameterBlock

KT = BOLTZMANN * 120
R = np.arange(0.0025, 1.5, 0.005)
HELD = {"form": "lennard-jones", "parameters": {"epsilon": "0.6 kJ/mol", "sigma": "0.33 nm"}}


def lennard_jones(r, epsilon=1.0, sigma=0.34):
    return 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6)


def gas(*knowledge, **target):
    u = np.where(R < 1, lennard_jones(R) - lennard_jones(1.0), 0)
    structure = ibi.PairStructure("A-A", ibi.Curve(R, np.exp(-u / KT)), **target)
    state = ibi.State(ibi.Beads({"A": {"mass": 40}}, density=0.5), 120, [structure, *knowledge])
    return ibi.Problem([state], [ibi.PairTable("A-A", cutoff=1.0, reference=HELD)], simulation={"platform": "dilute"})


def neighbours_within(potential, radius):
    inside = potential.r <= radius
    return 0.5 * np.trapezoid((4 * np.pi * potential.r**2 * np.exp(-potential.u / KT))[inside], potential.r[inside])


def test_a_table_on_a_wrong_formula_finds_the_potential():
    result = ibi.fit(gas(systematic_error="exact"))
    potential = result.potentials["A-A"]
    seen = potential.r > 0.335
    assert result.converged
    assert potential.u[seen] == pytest.approx(lennard_jones(potential.r[seen]) - lennard_jones(1.0), abs=0.02 * KT)


def test_a_coordination_number_pulls_a_doubtful_curve_and_a_sure_one_warns():
    true = neighbours_within(ibi.fit(gas(systematic_error="exact")).potentials["A-A"], 0.5)
    stated = ibi.Coordination("A-A", within=0.5, value=1.05 * true, error=0.002 * true)
    pulled = ibi.fit(gas(stated, systematic_error=0.2))
    assert neighbours_within(pulled.potentials["A-A"], 0.5) == pytest.approx(1.05 * true, rel=0.01)
    assert pulled.summary["properties"]["coordination A-A"]["value"] == pytest.approx(1.05 * true, rel=0.01)
    wrong = ibi.fit(gas(stated.changed(value=2 * true, error=0.1 * true), systematic_error="exact"))
    assert any("conflicts with it" in warning for warning in wrong.summary["warnings"])


def test_a_closest_approach_empties_the_foot_of_a_doubtful_curve():
    free = neighbours_within(ibi.fit(gas(systematic_error=0.2)).potentials["A-A"], 0.37)
    held = ibi.fit(gas(ibi.ClosestApproach("A-A", 0.37), systematic_error=0.2))
    assert neighbours_within(held.potentials["A-A"], 0.37) < 0.9 * free


def test_knowledge_of_a_pair_that_is_not_there_or_past_the_box_is_refused():
    with pytest.raises(ibi.InputError, match="is no pair of this problem"):
        ibi.prepare(gas(ibi.ClosestApproach("A-B", 0.3)))
    with pytest.raises(ibi.InputError, match="past the range of g"):
        ibi.prepare(gas(ibi.Coordination("A-A", within=5, value=4)))


def test_the_hole_in_a_buckingham_potential_with_charges_is_shut():
    def silicon_oxygen(r):  # van Beest, Kramer and van Santen's
        return 96.485 * (18003.76 * np.exp(-48.7318 * r) - 133.538e-6 / r**6) - COULOMB * 2.88 / r

    nodes = np.linspace(0, 0.8, 1001)
    table = PairReference(silicon_oxygen, 30.0, contact=0.161).table(nodes)
    outside = nodes > 0.13
    assert table.u[outside] == pytest.approx(silicon_oxygen(nodes[outside]) - silicon_oxygen(0.8))
    assert (np.diff(table.u[nodes < 0.13]) < 0).all()
    assert table.u[0] - table.u.min() > 60 * 30.0
    with pytest.raises(ibi.InputError, match="falls without bound"):
        PairReference(lambda r: -1 / r, 1.0).table(nodes)


def interaction_on(reference, low):
    spline = CorrectionSpline.spanning(low, np.linspace(0, 4.0, 4001), 0.1)
    own = ParameterBlock("A-A", np.zeros(spline.size), np.zeros(spline.size), np.eye(spline.size))
    return CorrectedReference.of(reference, spline, own, None)


IONS = PairReference(lambda r: -30 / r, 1.0, 1.0, lambda r: 1.5 * np.exp(8 * (1 - r)), is_scalable=True)


@pytest.mark.parametrize("is_of_a_glass", [False, True])
def test_the_gradient_is_that_of_the_energy(is_of_a_glass):
    interaction = interaction_on(replace(IONS, is_of_a_glass=is_of_a_glass), 0.7)
    theta, x = 0.3 * np.random.default_rng(1).normal(size=interaction.spline.size + 3), np.linspace(0.7, 3.9, 40)
    steps = 1e-6 * np.eye(len(theta))
    differences = [interaction.at(theta + step).energy(x) - interaction.at(theta - step).energy(x) for step in steps]
    assert interaction.gradient(theta, x) == pytest.approx(np.transpose(differences) / 2e-6, rel=1e-4, abs=1e-4)


@given(st.integers(0, 10**6), st.floats(-1.2, 4), st.floats(-4, 4))
def test_no_fit_opens_the_core(seed, height, steepness):
    interaction = interaction_on(IONS, 0.7)
    u = interaction.at(
        np.r_[3 * np.random.default_rng(seed).normal(size=interaction.spline.size), height, steepness, 0]
    ).u
    assert u[0] > u.min() + 40


def test_a_bare_core_has_the_second_virial_coefficient_of_hard_spheres():
    interaction = interaction_on(PairReference(lambda r: core(r, 1.0, 1.0), 1.0, 1.0, is_a_core=True), 0.93)
    theta = np.zeros(interaction.spline.size)
    value, slope = interaction.second_virial(theta, 1.0)
    assert value == pytest.approx(2 * np.pi / 3, rel=0.01)
    step = 1e-4 * np.random.default_rng(2).normal(size=len(theta))
    assert interaction.second_virial(theta + step, 1.0)[0] - value == pytest.approx(slope @ step, rel=0.01)
