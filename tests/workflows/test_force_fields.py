import io
from pathlib import Path

import numpy as np
import openmm
import pytest
from openmm import app, unit

import ibi
from ibi.physics.force_fields.liquid import build_liquid
from ibi.recipe.loading import load_recipe
from ibi.sampling.atoms import water_molecule
from ibi.workflows.final_model import final_model
from tests.systems import gas_curve, saved, triatomic_gas, write_curve, write_trajectory

WATER = {"temperature": 295.15, "density": "33.36 /nm^3"}
BRIEF = {"steps": 300, "equilibration": 200, "stride": 10, "cutoff": "0.6 nm", "replicas": 1}


def liquid(model):
    recipe = load_recipe({"task": "validate", **WATER, "models": [model], "simulation": BRIEF}).recipe
    return build_liquid(ibi.ForceField(recipe.models[0], density=recipe.density), 0.6, 0.6, False, "pairs")


def evaluated(system, positions):
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    context.applyConstraints(1e-9)
    return context.getState(energy=True, forces=True, positions=True)


@pytest.mark.parametrize(
    ("name", "dipole"),
    [
        ("TIP3P", 2.35),
        ("SPC/E", 2.35),
        ("TIP4P-Ew", 2.32),
        ("TIP4P/2005", 2.305),
        ("OPC", 2.48),
        ("OPC3", 2.43),
        ("TIP3P-FB", 2.42),
        ("TIP4P-FB", 2.43),
    ],
)
def test_each_built_in_water_has_its_published_dipole_and_a_repulsive_oxygen(name, dipole):
    built = liquid(name).built
    positions = evaluated(built.system, built.atoms.positions).getPositions(asNumpy=True)._value
    (force,) = (force for force in built.system.getForces() if isinstance(force, openmm.NonbondedForce))
    atoms = np.flatnonzero(built.molecule == 0)
    charges, sigmas, epsilons = np.array(
        [[each._value for each in force.getParticleParameters(int(i))] for i in atoms]
    ).T
    assert np.linalg.norm(charges @ positions[atoms]) * 48.032 == pytest.approx(dipole, abs=0.006)
    assert 0.315 < sigmas[epsilons.argmax()] < 0.318 and not built.has_free_hydrogens


def test_a_users_xml_system_and_gromacs_topology_are_the_same_model():
    from ibi.core.box import Box
    from ibi.formats.trajectories.gro import gro_text

    built, molecule = liquid("spce").built, water_molecule()
    Path("box.pdb").write_text(built.atoms.pdb_text())
    Path("system.xml").write_text(built.xml)
    Path("mine.xml").write_text(built.force_fields[0])
    with open("one.pdb", "w") as file:
        app.PDBFile.writeFile(molecule.topology, 10 * molecule.positions, file)
    count = len(built.masses) // 3
    Path("box.gro").write_text(
        gro_text(
            built.atoms.positions,
            Box(built.atoms.box.vectors),
            built.molecule,
            ["OW", "HW1", "HW2"] * count,
            ["SOL"] * 3 * count,
        )
    )
    Path("topol.top").write_text(
        "[ defaults ]\n1 2 yes 0.5 0.8333\n[ atomtypes ]\nOW 8 15.999 0.0 A 0.316572 0.6497752\nHW 1 1.008 0.0 "
        "A 0 0\n[ moleculetype ]\nSOL 2\n[ atoms ]\n"
        "1 OW 1 SOL OW 1 -0.8476 15.999\n2 HW 1 SOL HW1 1 0.4238 1.008\n3 HW 1 SOL HW2 1 0.4238 1.008\n[ "
        "settles ]\n1 1 0.1 0.16330\n"
        f"[ exclusions ]\n1 2 3\n2 1 3\n3 1 2\n[ system ]\nwater\n[ molecules ]\nSOL {count}\n"
    )
    models = [
        {"forcefield": "mine.xml", "structure": "one.pdb"},
        {"forcefield": "amber14/spce.xml", "structure": "box.pdb"},
        {"system": "system.xml", "structure": "box.pdb"},
        {"topology": "topol.top", "structure": "box.gro"},
    ]
    expected = evaluated(built.system, built.atoms.positions).getForces(asNumpy=True)._value
    for model in models:
        forces = evaluated(liquid(model).built.system, built.atoms.positions).getForces(asNumpy=True)._value
        assert np.abs(forces - expected).max() < 2e-3 * np.abs(expected).max()


def test_curves_and_trajectories_are_ranked_and_one_failure_loses_no_other(cli):
    r, g = gas_curve()
    for name, offset in (("reference", 0), ("near", 0.02), ("far", 0.1)):
        write_curve(f"{name}.dat", r, g + offset * (r > 0.25))
    write_trajectory("gas.pdb", triatomic_gas(frames=20)[0])
    Path("broken.xml").write_text("<ForceField")
    models = [{"curve": "far.dat"}, {"trajectory": "gas.pdb"}, {"curve": "near.dat", "name": "<i>near</i> & $x$"}]
    recipe = {
        "task": "validate",
        **WATER,
        "models": models,
        "pairs": {"O-O": {"target": "reference.dat", "window": ["0.3 nm", "0.9 nm"]}},
    }
    result = cli("run", saved(recipe), "-o", "run", "--json")
    rows = result.json["models"]
    assert (result.code, result.json["status"]) == (0, "done")
    assert [row["rmse_g"] for row in rows[:2]] == pytest.approx([0.02, 0.1], abs=1e-4)
    ideal = np.sqrt(np.mean((g - 1)[(r > 0.3) & (r < 0.9)] ** 2))
    assert rows[2]["rmse_g"] * np.sqrt(1 - rows[2]["rmse_g_noise_share"]) == pytest.approx(
        ideal, abs=4 * rows[2]["rmse_g_error"]
    )
    assert "<i>" not in Path("run/report.html").read_text()

    stricter = cli("run", "recipe.yaml", "-o", "run", "--set", "thresholds.rmse_g=0.05", "--json")
    assert stricter.code == 3 and [row["passed"] for row in stricter.json["models"]] == [True, False, False]
    added = cli(
        "run",
        saved(recipe | {"models": [*models, {"forcefield": "broken.xml", "structure": "gas.pdb"}]}),
        "-o",
        "run",
        "--json",
    )
    assert added.code == 3 and len(added.json["models"]) == 3 and "broken.xml" in added.json["failed"][0]["error"]
    assert "3 finished models" in added.err
    assert cli("run", saved(recipe | {"models": models[:1]}), "-o", "run").code == 2


def test_water_under_npt_against_several_references_with_analyses():
    r = np.arange(0.0025, 0.7, 0.005)
    write_curve("flat.dat", r, 1 - np.exp(-((r / 0.15) ** 8)))
    pairs = {
        "O-O": {"target": "water-oo-skinner2013", "window": ["0.25 nm", "0.55 nm"]},
        "O-H": {"target": "flat.dat", "window": ["0.05 nm", "0.55 nm"]},
    }
    simulation = BRIEF | {"steps": 1000, "equilibration": 1000, "cutoff": "0.55 nm"}
    recipe = {
        "task": "validate",
        **WATER,
        "pressure": "1 bar",
        "models": ["spce"],
        "pairs": pairs,
        "simulation": simulation,
        "analyze": ["entropy", "peaks"],
    }
    summary = ibi.run(recipe, "run").summary
    (row,) = summary["models"]
    assert 0.93 < row["density_g_per_cm3"] < 1.07
    assert 0.27 < row["pairs"]["O-O"]["landmarks"]["first_peak_r_nm"] < 0.285
    assert 0.17 < row["pairs"]["O-H"]["landmarks"]["first_peak_r_nm"] < 0.19  # the hydrogen bond, not the covalent one
    assert -3 < summary["analyses"]["SPC/E"]["entropy"]["s2"] < -1


def test_a_refinement_is_written_as_xml_that_adds_exactly_its_table():
    pairs = {"O-O": {"target": "water-oo-skinner2013", "cutoff": "0.55 nm"}}
    recipe = {
        "task": "refine",
        **WATER,
        "model": "tip3p",
        "pairs": pairs,
        "simulation": BRIEF,
        "convergence": {"max_iterations": 2},
        "update": {"method": "ibi"},
    }
    result = ibi.run(recipe, "run")
    assert {"rmse_g_before", "pressure_bar_before"} <= result.summary.keys()
    final, pdb = final_model(Path("run")), app.PDBFile("run/openmm/topology.pdb")
    options = {"nonbondedMethod": app.PME, "nonbondedCutoff": 0.6 * unit.nanometer}
    systems = [
        app.ForceField("tip3p.xml").createSystem(pdb.topology, **options),
        openmm.XmlSerializer.deserialize(Path("run/openmm/system.xml").read_text()),
        app.ForceField(io.StringIO(Path("run/openmm/forcefield.xml").read_text())).createSystem(
            pdb.topology, **options
        ),
    ]
    for system in systems:
        system.setDefaultPeriodicBoxVectors(*final.state.model.box.vectors.tolist())
    plain, *corrected = (evaluated(system, pdb.positions) for system in systems)
    oxygens = plain.getPositions(asNumpy=True)._value[::3]
    r = np.linalg.norm(final.state.model.box.minimum_image(oxygens[:, None] - oxygens), axis=-1)[
        np.triu_indices(len(oxygens), 1)
    ]
    added = final.tables["O-O"].energy(r).sum()
    assert abs(added) > 1
    for state in corrected:
        assert (state.getPotentialEnergy() - plain.getPotentialEnergy())._value == pytest.approx(added, abs=0.01)
