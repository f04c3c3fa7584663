"""From a formula to a reference model."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ibi
from ibi.core.units import BOLTZMANN, COULOMB
from ibi.physics.materials.elements import elements
from ibi.physics.materials.forms import screened_coulomb
from ibi.physics.materials.model import ReferenceModel, completed


def model_of(formula, liquid_kt=None, **keys):
    return ReferenceModel.of(completed(ibi.Material(formula, **keys), liquid_kt, None)[0])


@pytest.mark.parametrize(
    ("written", "atoms"),
    [
        ("SiO2", {"Si": 1, "O": 2}),
        ("SiO₂", {"Si": 1, "O": 2}),
        ("Ni50Ti50", {"Ni": 50, "Ti": 50}),
        ("Cu.64 Zr.36", {"Cu": 0.64, "Zr": 0.36}),
        ("(Na2O)0.25(SiO2)0.75", {"Na": 0.5, "Si": 0.75, "O": 1.75}),
        ({"LiCl": 3, "KCl": 2, "NaCl": 0}, {"Li": 3, "K": 2, "Cl": 5}),
    ],
)
def test_a_composition_is_read_as_chemists_write_it(written, atoms):
    assert ibi.Material(written).composition == pytest.approx(atoms)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("sio2", "begin with a capital"),
        ("Xx2O", "cannot read"),
        ("D2O", "isotopes under scattering"),
        ("SiO2@2.2", "cannot read"),
        ({"Ni": -1}, "not negative"),
        ({"Ni": "half"}, "must be a number"),
        (["Ni"], "names no element"),
        ("LiNaKRbCsMgCl7", "the limit is 6"),
        ("C" * 201, "the limit is 200"),
    ],
)
def test_a_wrong_composition_is_refused_with_its_cure(written, message):
    with pytest.raises(ibi.InputError, match=message):
        ibi.Material(written)


@pytest.mark.parametrize(
    ("formula", "bonding", "pair", "measured"),
    [
        ("SiO2", "ionic", "Si O", 0.161),
        ("GeO2", "ionic", "Ge O", 0.174),
        ("B2O3", "ionic", "B O", 0.137),
        ("Al2O3", "ionic", "Al O", 0.177),
        ("NaPO3", "ionic", "P O", 0.154),
        ("NaCl", "ionic", "Na Cl", 0.278),
        ("MgCl2", "ionic", "Mg Cl", 0.242),
        ("BeF2", "ionic", "Be F", 0.155),
        ("GeSe2", "ionic", "Ge Se", 0.236),
        ("Cu", "metallic", "Cu Cu", 0.250),
        ("Pd80Si20", "metallic", "Pd Pd", 0.277),
        ("Ar", "metallic", "Ar Ar", 0.370),
        ("SiC", "covalent", "Si C", 0.189),
        ("InP", "covalent", "In P", 0.254),
        ("GeSe4", "covalent", "Ge Se", 0.236),
    ],
)
def test_the_tables_give_the_bonding_and_about_the_measured_bond(formula, bonding, pair, measured):
    model = model_of(formula)
    assert model.bonding == bonding
    assert model.contact(*pair.split()) == pytest.approx(measured, rel=0.04)  # the prior's own width


@given(st.lists(st.sampled_from(sorted(elements())), min_size=1, max_size=3, unique=True), st.randoms(), st.booleans())
def test_any_composition_gets_a_neutral_reference_with_a_core(symbols, random, is_glass):
    amounts, kt = {symbol: random.randint(1, 4) for symbol in symbols}, BOLTZMANN * 1500
    model = model_of(amounts, None if is_glass else kt)
    assert sum(amount * model.types[symbol].charge for symbol, amount in amounts.items()) == pytest.approx(0, abs=1e-3)
    for a, b in itertools.combinations_with_replacement(symbols, 2):
        r = model.contact(a, b) * np.array([0.55, 1])
        inside, at_contact = model.wall(a, b, r, kt) + model.bond(a, b, r, kt) + model.coulomb(a, b, r, 0.8)
        assert inside > at_contact + 5 * kt


def test_a_stated_charge_stays_and_the_other_ions_balance_it():
    model = model_of("SiO2", types={"Si": {"charge": 2.4}})
    assert [atom.charge for atom in model.types.values()] == pytest.approx([2.4, -1.2])
    with pytest.raises(ibi.InputError, match="do not add up to 0"):
        model_of("SiO2", types={"Si": {"charge": 2.4}, "O": {"charge": -1}})
    with pytest.raises(ibi.InputError, match="give each element its charge"):
        model_of("CuZr", bonding="ionic")
    with pytest.raises(ibi.InputError, match="no element of the composition"):
        model_of("SiO2", types={"Ge": {}})


def test_the_screened_sum_gives_rock_salt_its_madelung_constant():
    sites = np.array([site for site in itertools.product(range(-8, 9), repeat=3) if any(site)])
    cutoff = 8.0
    energies = screened_coulomb(np.linalg.norm(sites, axis=1), 1.0, cutoff) * (-1.0) ** sites.sum(axis=1)
    own = 7 / 4 / cutoff  # what the screening takes from an ion's own field
    assert energies.sum() / COULOMB - own == pytest.approx(-1.747565, abs=2e-3)


@pytest.mark.parametrize(("formula", "is_caged"), [("Fe80P20", True), ("Ni81B19", True), ("Al88Si12", False)])
def test_metalloids_in_a_transition_metal_meet_only_across_it(formula, is_caged):
    """In Fe₈₀P₂₀ and Ni₈₁B₁₉ they are about 0.33 and 0.3 nm apart, and in aluminium silicon atoms touch."""
    model = model_of(formula)
    metal, solute = model.types
    assert (model.contact(solute, solute) > 1.3 * model.contact(metal, solute)) == is_caged
