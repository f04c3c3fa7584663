"""Topologies that were read wrongly, or refused. Energies are those of GROMACS 2022.5, with its tail correction."""

import re
from pathlib import Path

import numpy as np
import openmm
import pytest
import yaml

import ibi
from benchmarks.topology_judges import by_gromacs, by_ibi, run_gmx
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.physics.force_fields.liquid import read_any_structure
from ibi.physics.force_fields.topologies import from_topology
from tests.systems import needs, saved

NEUTRONS = "--weights", "neutron", "--form", "interference", "--json"
WATER = {"task": "validate", "temperature": 298, "pairs": {"O-O": {"target": "water-oo-skinner2013"}}}


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def energy_of(topology, structure):
    built = from_topology(Path(topology), read_any_structure(Path(structure)), 0.9)
    context = openmm.Context(built.system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions(built.atoms.positions)
    return context.getState(energy=True).getPotentialEnergy()._value


@pytest.mark.parametrize(
    ("name", "files", "scatterers"),
    [
        ("top-elements", ("conf.gro", "topol.top"), {"C": 108, "O": 108, "H": 432}),
        ("psf-ext-masses", ("md.xtc", "water.psf"), {"O": 108, "H": 216}),
    ],
)
def test_elements_come_from_atomic_numbers_and_masses(fault, cli, name, files, scatterers):
    fault(name)
    assert cli("sq", files[0], "--top", files[1], *NEUTRONS).json["scatterers"] == scatterers
    assert len(Trajectory.open(*map(Path, files)).topology.select("element O")) == 108


def test_without_atomic_numbers_a_name_and_a_mass_that_disagree_stop_the_run(fault, cli):
    fault("top-elements")
    Path("topol.top").write_text(re.sub(r"(?m)^(opls_\d+) +\d+", r"\1", Path("topol.top").read_text()))
    assert cli("sq", "conf.gro", "--top", "topol.top", *NEUTRONS).json["scatterers"] == {"C": 108, "O": 108, "H": 432}
    edit("topol.top", "O 1 0.0 15.9994", "O 1 0.0 32.06")
    refusal = cli("sq", "conf.gro", "--top", "topol.top", *NEUTRONS)
    assert refusal.code == 2 and "topol.top: the atom O is O by its name, and S by its mass" in refusal.err


def test_a_bead_has_the_whole_masses_of_an_extended_psf(fault, cli):
    fault("psf-ext-masses")
    assert cli("map", "md.xtc", "mapping.yaml", "--top", "water.psf", "-o", "out").code == 0
    (bead,) = yaml.safe_load(Path("out/recipe.yaml").read_text())["beads"].values()
    assert bead["mass"] == pytest.approx(18.015, abs=0.002)


def test_hydrogens_with_their_neighbours_mass_are_hydrogens(fault, cli):
    fault("heavy-hydrogens")
    scatterers = cli("sq", "md.xtc", "--top", "liquid.psf", *NEUTRONS).json["scatterers"]
    assert scatterers["H"] == 256 and set(scatterers) == {"C", "O", "H"}


def test_a_second_molecule_keeps_its_own_bonds(fault, cli):
    fault("itp-shared-terms")
    recipe = cli("check", "recipe.yaml", "--json").json["recipe"]
    for molecule, expected in {"LONG": (0.47, 1250), "SHORT": (0.30, 9000)}.items():
        (name,) = recipe["molecules"][molecule]["bonds"]
        parameters = recipe["bonds"][name]["fixed"]["parameters"]
        assert tuple(float(parameters[key].split()[0]) for key in ("r0", "k")) == expected


def test_a_second_molecule_keeps_its_own_charges(fault, cli):
    fault("itp-shared-charges")
    recipe = yaml.safe_load(Path("recipe.yaml").read_text())
    types = ["Q", "Q_B1", "Q_B1_2"]
    wall = {"fixed": {"form": "lennard-jones", "parameters": {"epsilon": "2 kJ/mol", "sigma": "0.47 nm"}}}
    others = {f"{a}-{b}": wall | {"cutoff": "1.1 nm"} for k, a in enumerate(types) for b in types[max(k, 1) :]}
    outline = cli("check", saved(recipe | {"pairs": recipe["pairs"] | others, "dielectric": 15}, "all.yaml"), "--json")
    beads, molecules = (outline.json["recipe"][key] for key in ("beads", "molecules"))
    charges = {name: [beads[bead]["charge"] for bead in molecule["beads"]] for name, molecule in molecules.items()}
    assert charges == {"DIM": [0, 0], "CAT": [1], "ANI": [-1]}


def test_each_molecule_keeps_its_exclusions_where_no_one_range_suits_all(fault, cli):
    fault("itp-two-ranges")
    assert cli("check", "recipe.yaml", "--json").json["recipe"]["exclusions"] == 3  # a dimer has no pair beyond 1
    edit(
        "two.itp",
        "2 C1 1 DIM B2 2 0.0 72",
        "2 C1 1 DIM B2 2 0.0 72\n3 C1 1 DIM B3 3 0.0 72\n[ bonds ]\n2 3 1 0.47 1250",
    )
    checked = cli("check", "recipe.yaml", "--json").json
    assert checked["recipe"]["molecules"]["DIM"]["excluded_pairs"] == [[1, 2], [2, 3]]
    assert checked["recipe"]["exclusions"] == 3 and "DIM keeps its own exclusions" in " ".join(checked["read"])


@pytest.mark.parametrize(
    ("name", "files", "energy"),
    [
        ("gromacs-1-4", ("topol.top", "conf.gro"), 692.8),
        ("top-phantom-14", ("but.top", "but.gro"), -275.7),
        ("top-phantom-14", ("but-cons.top", "but.gro"), -278.0),
    ],
)
def test_only_listed_pairs_have_one_four_forces(fault, name, files, energy):
    fault(name)
    assert energy_of(*files) == pytest.approx(energy, abs=0.6)  # the two tail corrections differ by the excluded pairs


@needs("gmx")
def test_short_fields_are_read_as_grompp_does(fault, tmp_path):
    fault("gromacs-short-fields")
    assert by_ibi(Path("topol.top"), Path("conf.gro")).misses(by_gromacs(tmp_path)) == []


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gromacs-dropped-section", "has [ dihedral_restraints ], which would change the result"),
        ("forcefield-silent-fallback", "spce.xml does not exist"),
        ("psf-topology", "w.psf is a PSF, which holds no parameters"),
    ],
)
def test_what_cannot_be_simulated_is_refused_by_name(fault, cli, name, words):
    fault(name)
    refusal = cli("check", "recipe.yaml")
    assert refusal.code == 2 and words in refusal.err


@pytest.mark.parametrize("name", ["my-fit/spce.xml", "charmm36/tip3p.xml"])
def test_a_missing_force_field_is_not_one_of_openmms_even_if_its_folder_exists(fault, cli, name):
    fault("forcefield-silent-fallback")
    Path(name).parent.mkdir()
    recipe = WATER | {"density": "33.36 /nm^3", "models": [{"forcefield": name, "structure": "one.pdb"}]}
    assert "does not exist" in cli("check", saved(recipe)).err


@needs("gmx")
def test_gmxlib_adds_to_gromacs_own_force_fields(fault, cli, monkeypatch):
    fault("charmm-fit-long-lines")
    Path("mine").mkdir()
    monkeypatch.setenv("GMXLIB", str(Path("mine").absolute()))
    read = cli("check", "recipe.yaml", "--json").json["read"]
    assert any("216 × SOL (H₂O, 18.02 Da)" in line for line in read)


@needs("gmx")
def test_grompp_reads_a_fitted_topology_with_cmaps(fault, tmp_path):
    fault("charmm-fit-long-lines")
    plan = ibi.prepare(ibi.load("recipe.yaml"))
    (function,) = plan.functions(plan.parameters.start).values()
    Path("fitted.top").write_text(function.own_files("gromacs")["topol.top"])
    Path("run.mdp").write_text(
        "rvdw = 0.8\nrcoulomb = 0.8\ncoulombtype = pme\nverlet-buffer-tolerance = -1\nrlist = 0.8"
    )
    run_gmx("gmx", tmp_path, "grompp -f run.mdp -c conf.gro -p fitted.top")
    assert energy_of("fitted.top", "conf.gro") == pytest.approx(energy_of("topol.top", "conf.gro"), rel=1e-6)


def pentane(fault, **changes):
    fault("gromacs-short-fields")
    return yaml.safe_load(Path("recipe.yaml").read_text()) | changes


def test_isotopes_can_be_chosen_by_force_field_type(fault):
    q = np.arange(5.0, 150, 0.5)
    np.savetxt("n.dat", np.transpose([q, 0.1 * np.sin(0.4 * q) / q]), header="q (1/nm)  F")
    neutron = {"file": "n.dat", "radiation": "neutron", "form": "interference", "isotopes": {"type CA": "C13"}}
    plan = ibi.prepare(ibi.load(pentane(fault, scattering={"n": neutron})))
    sizes = {len(members) for pair in plan.states[0].model.pairs.values() for members in pair.members}
    assert {2 * 27, 3 * 27} <= sizes


def test_a_loosely_packed_box_is_pressed_to_the_density_but_not_to_that_of_its_atoms(fault, cli):
    fault("top-phantom-14")
    lines = Path("but.gro").read_text().splitlines()
    Path("but.gro").write_text("\n".join([*lines[:-1], "5 5 5", ""]))
    outline = cli("check", "recipe.yaml", "--set", "density=0.6 g/cm^3", "--json").json
    assert np.prod(outline["simulations"][0]["box_nm"]) == pytest.approx(64 * 58.124 / 602.2 / 0.6, rel=1e-3)
    assert "counts molecules" in cli("check", "recipe.yaml", "--set", "density=24.9 /nm^3").err


def test_a_structure_in_another_order_than_its_topology_is_refused(fault, cli):
    fault("top-phantom-14")
    title, count, *atoms, box = Path("but.gro").read_text().splitlines()
    shuffled = np.random.default_rng(1).permutation(atoms)
    Path("but.gro").write_text("\n".join([title, count, *shuffled, box, ""]))
    assert "do not suit their elements" in cli("check", "recipe.yaml").err


LONE_ITP = """[ moleculetype ]
M 1
[ atoms ]
1 A 1 M C1 1 0 14
2 A 1 M C2 2 0 14
[ bonds ]
1 2 2 gb_27
"""


def test_a_lone_itp_needs_its_macros_neither_for_its_atoms_nor_for_terms_that_are_stated(cli):
    Path("m.itp").write_text(LONE_ITP)
    Path("two.xyz").write_text('2\nLattice="20 0 0 0 20 0 0 0 20"\nC 1 1 1\nC 2.5 1 1\n')
    assert Trajectory.open(Path("two.xyz"), Path("m.itp")).topology.size == 2

    recipe = {"temperature": 300, "density": "3 /nm^3", "molecules": {"M": {"file": "m.itp"}}}
    recipe["pairs"] = {"A-A": {"target": "water-oo-skinner2013", "cutoff": "0.9 nm"}}
    assert "need a target or fixed" in cli("check", saved(recipe)).err
    bond = {"form": "harmonic", "parameters": {"k": "1000 kJ/mol/nm^2", "r0": "0.4 nm"}}
    assert cli("check", saved(recipe | {"bonds": {"bond-A-A": {"fixed": bond}}})).code == 0


@pytest.mark.parametrize(("word", "words"), [("gp_1", "gp_1 is not defined"), ("0,35", "cannot read this line")])
def test_a_model_takes_no_unknown_word_for_its_force_fields_own_parameters(fault, word, words):
    fault("gromacs-1-4")
    edit("topol.top", "[ bonds ]", f"[ pairs ]\n1 2 1 {word}\n[ bonds ]")
    with pytest.raises(ibi.InputError, match=rf"topol.top, line \d+: {words}"):
        energy_of("topol.top", "conf.gro")
