"""Tables and topologies are written in a layout drawn at random, and must read back as they were written."""

from pathlib import Path

import numpy as np
import openmm
import pytest

import ibi
from benchmarks.random_topologies import RandomTopology
from benchmarks.topology_judges import by_gromacs, by_ibi, from_sander_file
from ibi.formats import account
from ibi.formats.topologies.elements import VIRTUAL, elements_of
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.physics.force_fields.liquid import read_any_structure
from ibi.physics.force_fields.topologies import from_topology
from tests.systems import gas_curve, needs


def random_table(random):
    """Its text, the name of the curve to read, and that curve's r, g and errors."""
    r, g = (values[::5] for values in gas_curve())
    unit, size = [("nm", 1), ("A", 10), ("Å", 10), ("a", 10), ("pm", 1000), ("ANGSTROM", 10)][random.integers(6)]
    error_name = random.choice(["error", "err", "sigma", "dG(r)", "std", ""])
    curves = {name: (g**power, 0.01 * power + 0 * g) for name, power in (("cold", 1.0), ("hot", 0.5))}
    values = [(name, curve[0]) for name, curve in curves.items()]
    errors = [(error_name, curve[1]) for curve in curves.values()] if error_name else []
    layout = random.integers(3) if errors else 2
    interleaved = [
        column for pair in zip(*((values, errors), (errors, values))[layout % 2], strict=False) for column in pair
    ]
    columns = [(f"r ({unit})", size * r), *(values + errors if layout == 2 else interleaved)]
    if random.random() < 0.3:
        columns.insert(random.integers(1, len(columns) + 1), ("dr", 0 * r))
    delimiter = random.choice([",", ";", "\t", "  "])
    rows = [delimiter.join(f"{value:.8g}" for value in row) for row in np.transpose([column for _, column in columns])]
    if delimiter in ";\t" and random.random() < 0.5:
        rows = [row.replace(".", ",") for row in rows]
    title = ["# Measured in 2024, run 7"] * random.integers(2)
    header = random.choice(["", "# "]) + delimiter.join(name for name, _ in columns)
    wanted = random.choice(list(curves))
    text = random.choice(["\n", "\r\n"]).join([*title, header, *rows[:: random.choice([1, -1])], ""])
    return text, wanted, r, curves[wanted][0], curves[wanted][1] if errors else None


@pytest.mark.parametrize("seed", range(60))
def test_a_table_reads_back_and_its_account_names_what_was_left(seed):
    random = np.random.default_rng(seed)
    text, wanted, r, g, error = random_table(random)
    Path("table.txt").write_bytes(text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16"])))
    with account.ledger() as lines:
        curve = ibi.read_curve("table.txt", column=wanted)
    assert curve.r == pytest.approx(r) and curve.g == pytest.approx(g)
    assert curve.error is None if error is None else curve.error == pytest.approx(error)
    (line,) = lines
    taken, _, left = line.partition("not read:")
    assert f"({wanted})" in taken and ("(hot)" if wanted == "cold" else "(cold)") in left


@pytest.mark.parametrize("seed", range(20))
def test_a_topology_reads_back_with_each_molecules_own_atoms(seed, tmp_path):
    molecules = RandomTopology.written(tmp_path, seed).molecules
    topology = Trajectory.open(Path("conf.gro"), Path("topol.top")).topology
    assert topology.labels("element").tolist() == [element for molecule in molecules for element in molecule.elements]
    assert topology.table.charges == pytest.approx(np.concatenate([molecule.charges for molecule in molecules]))
    assert np.bincount(topology.molecules()).tolist() == [len(molecule.names) for molecule in molecules]
    assert topology.virtual_sites().tolist() == np.flatnonzero(topology.labels("element") == VIRTUAL).tolist()


@pytest.mark.slow
@needs("gmx")
@pytest.mark.parametrize("seed", range(12))
def test_a_topology_has_the_energies_and_forces_that_gromacs_gives_it(seed, tmp_path):
    RandomTopology.written(tmp_path, seed)
    assert by_ibi(Path("topol.top"), Path("conf.gro")).misses(by_gromacs(tmp_path)) == []


AMBER = Path(__file__).parent / "amber"


def test_an_amber_topology_has_the_energies_and_forces_that_sander_gave_it():
    ours = by_ibi(AMBER / "peptide" / "system.prmtop", AMBER / "peptide" / "system.rst7")
    assert ours.misses(from_sander_file(AMBER / "peptide" / "sander.json")) == []


def test_the_lone_pairs_of_ambers_five_site_water_are_where_tleap_put_them():
    atoms = read_any_structure(AMBER / "five-site-water" / "system.rst7")
    system = from_topology(AMBER / "five-site-water" / "system.prmtop", atoms, 0.9).system
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions(atoms.positions)
    context.computeVirtualSites()
    placed = context.getState(positions=True).getPositions(asNumpy=True)._value
    midpoints = [positions[1:].reshape(-1, 5, 3)[:, 3:].mean(axis=1) for positions in (placed, atoms.positions)]
    assert midpoints[0] == pytest.approx(midpoints[1], abs=2e-3)


def test_a_flag_that_amber_would_act_on_is_refused_by_name():
    text = (AMBER / "peptide" / "system.prmtop").read_text()
    Path("polar.prmtop").write_text(text + "%FLAG POLARIZABILITY\n%FORMAT(5E16.8)\n  1.0\n")
    with pytest.raises(ibi.InputError, match="has POLARIZABILITY"):
        by_ibi(Path("polar.prmtop"), AMBER / "peptide" / "system.rst7")


@pytest.mark.parametrize("hydrogen", [1.008, 2.016, 3.0, 3.024, 4.0, 4.032])
@pytest.mark.parametrize("names", ["C O HO H1 H2 H3", "1 2 3 4 4 4"])
def test_mass_that_was_moved_to_hydrogens_changes_no_element(names, hydrogen):
    moved, bonds = hydrogen - 1.008, np.array([[0, 1], [1, 2], [0, 3], [0, 4], [0, 5]])
    masses = np.array([12.011 - 3 * moved, 15.999 - moved, *[hydrogen] * 4])
    assert elements_of(names.split(), np.zeros(6, int), masses, None, bonds) == list("COHHHH")


def test_deuterium_is_told_from_a_heavy_hydrogen_by_its_neighbour():
    masses, bonds = np.array([15.999, 2.014, 2.014]), np.array([[0, 1], [0, 2]])
    assert elements_of(["OW", "HW1", "HW2"], np.zeros(3, int), masses, None, bonds) == ["O", "D", "D"]
