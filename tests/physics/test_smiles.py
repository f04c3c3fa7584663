"""Liquids from SMILES: Sage's parameters, the box, and choosing its atoms."""

import itertools
import json

import numpy as np
import openmm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

import ibi
from benchmarks.sage_judge import energy, parameters, system_of
from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.core.total import Total
from ibi.physics.force_fields.liquid import build_liquid
from ibi.physics.scattering.scatterers import Scatterers
from ibi.physics.smiles.counts import counts_for
from ibi.physics.smiles.molecule import molecules_of
from ibi.physics.smiles.resonance import average_formal_charges
from tests.systems import ROOT

OFFICIAL = [json.loads(line) for line in (ROOT / "tests/fixtures/openff-toolkit.jsonl").read_text().splitlines()]
DMSO_IN_WATER = {"smiles": {"dmso": "CS(C)=O", "water": "O"}, "fractions": {"dmso": 1, "water": 2}, "count": 30}


def liquid_of(model, density="1.0 g/cm^3"):
    return build_liquid(ibi.ForceField(model, density=density), None, 0.0, False, "pairs")


@pytest.mark.parametrize("official", OFFICIAL, ids=lambda official: official["smiles"])
def test_charges_and_energies_are_the_official_toolkits(official):
    positions = np.array(official["positions"])
    system = system_of(official["smiles"], positions)
    assert parameters(system)[0] == pytest.approx(official["charges"], abs=1e-5)
    assert energy(system, positions) == pytest.approx(official["energy"], abs=0.02)


@pytest.mark.parametrize(
    ("smiles", "shares"),
    [("CC(=O)[O-]", {"O": -1 / 2}), ("NC(N)=[NH2+]", {"N": 1 / 3}), ("CC(N)=O", {}), ("CS(C)=O", {"S": 1, "O": -1})],
)
def test_resonance_shares_a_charge_among_equal_atoms(smiles, shares):
    (molecule,) = molecules_of(smiles)
    wanted = [shares.get(atom.GetSymbol(), 0) for atom in molecule.GetAtoms()]
    assert average_formal_charges(molecule) == pytest.approx(wanted)


@given(st.lists(st.floats(0.01, 1), min_size=3, max_size=3), st.sampled_from([1, 2]), st.integers(20, 400))
def test_any_solution_gets_a_neutral_box_near_its_fractions(shares, valence, total):
    fractions, charges = np.array([shares[0], valence * shares[0], *shares[1:]]), np.array([valence, -1, 0, 0])
    fractions /= fractions.sum()
    counts = counts_for(fractions, charges, total, is_exact=False)
    assert counts @ charges == 0 and counts.min() >= 1 and counts.sum() >= total
    assert np.abs(counts - fractions * counts.sum()).max() < 3


def test_a_packed_liquid_has_its_density_and_no_bond_through_a_ring():
    liquid = liquid_of(
        {"smiles": {"benzene": "c1ccccc1", "octane": "CCCCCCCC"}, "fractions": {"benzene": 3, "octane": 1}},
        "0.85 g/cm^3",
    )
    built, box = liquid.built, liquid.box
    positions, molecule = built.atoms.positions, liquid.molecules.of_particle
    assert built.masses.sum() / box.volume / 602.214 == pytest.approx(0.85, rel=1e-4)
    pairs = cKDTree(positions % box.lengths, boxsize=box.lengths).query_pairs(0.11, output_type="ndarray")
    assert (molecule[pairs[:, 0]] == molecule[pairs[:, 1]]).all()
    for ring in liquid.topology.select("smarts c").reshape(-1, 6):
        centre, normal = (
            positions[ring].mean(axis=0),
            np.linalg.svd(positions[ring] - positions[ring].mean(axis=0))[2][2],
        )
        bonds = built.bonds[molecule[built.bonds[:, 0]] != molecule[ring[0]]]
        starts = box.minimum_image(positions[bonds[:, 0]] - centre)
        along = positions[bonds[:, 1]] - positions[bonds[:, 0]]
        share = -(starts @ normal) / (along @ normal)
        crossings = (starts + share[:, None] * along)[(share > 0) & (share < 1)]
        assert np.linalg.norm(crossings, axis=1).min() > 0.14


def test_a_salt_is_neutral_whether_its_ions_are_named_or_joined_by_a_dot():
    for smiles in ({"ammonium": "C[NH3+]", "sulfate": "[O-]S([O-])(=O)=O"}, "C[NH3+].C[NH3+].[O-]S([O-])(=O)=O"):
        built = liquid_of({"smiles": smiles, "count": 24}, "1.3 g/cm^3").built
        assert built.charges.sum() == pytest.approx(0, abs=1e-8)
        assert [built.labels()["elements"].count(element) for element in "NS"] == [16, 8]


def test_water_is_rigid_tip3p_and_lennard_jones_fades_as_in_sage():
    built = liquid_of(DMSO_IN_WATER).built
    lengths = [built.system.getConstraintParameters(k)[2]._value for k in range(built.system.getNumConstraints())]
    assert sum(np.isclose(lengths, 0.09572)) == 40 and sum(np.isclose(lengths, 0.15139, atol=1e-5)) == 20
    assert built.switch_width == pytest.approx(0.1)
    assert any(isinstance(force, openmm.PeriodicTorsionForce) for force in built.system.getForces())


@pytest.mark.parametrize(
    ("selection", "elements"),
    [
        ("resname water", {"O": 20, "H": 40}),
        ("water", {"O": 20, "H": 40}),
        ("resname dmso water and element O", {"O": 30}),
        ("dmso", {"C": 20, "S": 10, "O": 10, "H": 60}),
        ("smarts S=O", {"S": 10, "O": 10}),
        ("smarts [H:1]O", {"H": 40}),
        ("(smarts [#1:1]C(S)) or (resname water and smarts [OX2])", {"H": 60, "O": 20}),
        ("type n17", {"O": 10}),
    ],
)
def test_atoms_are_chosen_by_molecule_pattern_or_type(selection, elements):
    topology = liquid_of(DMSO_IN_WATER).topology
    chosen = topology.labels("element")[topology.select(selection)].tolist()
    assert {element: chosen.count(element) for element in set(chosen)} == elements


@pytest.mark.parametrize(("options", "hydroxyl"), [({}, 1 / 3), ({"exchangeable": "none"}, 1.0)])
def test_hydrogens_on_oxygen_pool_their_isotopes_and_those_on_carbon_do_not(options, hydroxyl):
    """Methanol-d4 in as much light water: a third of the hydrogens on oxygen are deuterium."""
    liquid = liquid_of({"smiles": {"meoh": "CO", "water": "O"}, "fractions": {"meoh": 1, "water": 1}, "count": 40})
    stated = ibi.Scattering("set", "set.mint01", isotopes={"resname meoh": "D"}, broadening="none", **options)
    scatterers, q = Scatterers.of(liquid.sample(), {"set": stated}), np.array([10.0, 20.0])
    formula, _ = scatterers.formula(stated, Total(q, 0 * q, None, False), 1.0, Grid(1.0, 1), Grid(1.0, 1))
    carbon, light, heavy = 0.6648, -0.3741, 0.6668
    names = ["-".join(pair) for pair in itertools.combinations_with_replacement(scatterers.kinds, 2)]
    for pattern, share in (("[H:1]C", 1.0), ("[H:1]OC", hydroxyl)):
        atom = liquid.topology.select(f"smarts {pattern}")[0]
        (kind,) = (name for name, atoms in scatterers.kinds.items() if atom in atoms)
        weight = formula.between[names.index(f"C-{kind}"), 0] * scatterers.particles / 2
        assert weight == pytest.approx(carbon * (share * heavy + (1 - share) * light), abs=2e-3)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"smiles": "methanol"}, "'methanol' is no SMILES"),
        ({"smiles": "C(C)(C)(C)(C)C"}, "is no molecule"),
        ({"smiles": {"bf4": "F[B-](F)(F)F", "na": "[Na+]"}}, r"bf4 \(.*no parameters for its B"),
        ({"smiles": "[CH3]"}, "radical"),
        ({"smiles": "[2H]O[2H]"}, "isotopes"),
        ({"smiles": "CC(=O)[O-]"}, "counter-ion"),
        ({"smiles": {"a": "CO", "b": "O"}}, "needs fractions"),
        ({"smiles": {"a": "CO", "b": "O"}, "fractions": {"a": 1}}, "one number for each name"),
        ({"smiles": ["Na+"]}, "in quotes"),
        ({"smiles": "C" * 120}, "limit"),
        ({"smiles": "CO", "count": 2}, "Raise count"),
    ],
)
def test_what_cannot_be_built_is_refused_by_name(model, words):
    with pytest.raises(InputError, match=words):
        liquid_of(model)


def test_an_angle_without_a_term_is_named():
    built = liquid_of({"smiles": "CO", "count": 20}).built
    assert not built.missing_angles()
    (angles,) = (force for force in built.system.getForces() if isinstance(force, openmm.HarmonicAngleForce))
    *lost, _, _ = angles.getAngleParameters(1)  # at the carbon, which keeps five others
    angles.setAngleParameters(1, *angles.getAngleParameters(0))
    assert built.missing_angles() == [tuple(lost)]


def test_a_refinement_to_totals_assumes_ambient_pressure_unless_it_is_stated(outside_data, monkeypatch):
    monkeypatch.setattr("ibi.physics.force_fields.pilot._PICOSECONDS", 0.4)
    total = {"file": outside_data / "scattering" / "methanol" / "cd3od.mint01", "isotopes": {"H": "D"}}
    recipe = {"task": "refine", "temperature": 298, "density": "0.787 g/cm^3", "model": {"smiles": "CO", "count": 36}}
    recipe |= {"scattering": {"heavy": total}, "pairs": {"O-O": {"cutoff": "0.6 nm"}}}
    assumed, stated = (ibi.prepare(ibi.load(recipe | more)) for more in ({}, {"pressure": "2000 bar"}))
    pressures = [plan.states[0].scalars["pressure"] for plan in (assumed, stated)]
    assert [pressure.scale * pressure.target for pressure in pressures] == pytest.approx([1, 2000])
    assert [any("No pressure is stated" in note for note in plan.notes) for plan in (assumed, stated)] == [True, False]
