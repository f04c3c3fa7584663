import io
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openmm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openmm import app

import ibi
from ibi.formats.trajectories.gro import gro_text
from ibi.physics.force_fields.atom_parameters import _neutral_shifts
from ibi.physics.thermodynamics.properties import READINGS
from ibi.protocols.interaction import with_functions
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.runs.folder import RunFolder
from ibi.sampling.atoms import filled_box, water_molecule
from ibi.sampling.observer import whole_bins
from ibi.system.force_field_text import GromacsForceField, TypeChange
from ibi.system.samples import Samples
from tests.systems import ROOT, needs, saved

BRIEF = {"steps": 400, "equilibration": 100, "stride": 10, "cutoff": "0.6 nm", "replicas": 1}
RECIPE = {
    "task": "refine",
    "temperature": 295.15,
    "model": "tip3p",
    "parameters": {"O": ["sigma", "epsilon", "charge"]},
    "pairs": {"O-O": {"target": "water-oo-skinner2013", "cutoff": "0.55 nm"}},
    "properties": {"density": "0.9978 g/cm^3", "vaporisation_enthalpy": "44 kJ/mol"},
    "simulation": BRIEF,
}
TYPES = "[ defaults ]\n1 {rule} no 1 1\n[ atomtypes ]\nOW 8 15.999 0.0 A {oxygen}\nHW 1 1.008 0.0 A 0 0\n"
TOPOLOGY = """#include "types.itp"
[ moleculetype ]
SOL 2
[ atoms ]
1 OW 1 SOL OW 1 -0.82 15.999 ; the oxygen
2 HW 1 SOL HW1 1 0.41 1.008
3 HW 1 SOL HW2 1 0.41 1.008
#ifndef FLEXIBLE
[ settles ]
1 1 0.1 0.16330
#endif
[ exclusions ]
1 2 3
2 1 3
3 1 2
[ system ]
water
[ molecules ]
SOL 100
"""


def gromacs_model(rule):
    oxygen = f"{4 * 0.65 * 0.3166**6} {4 * 0.65 * 0.3166**12}" if rule == 1 else "0.3166 0.65"
    Path("types.itp").write_text(TYPES.format(rule=rule, oxygen=oxygen))
    Path("topol.top").write_text(TOPOLOGY)
    atoms, names = filled_box(water_molecule(), 100, 1.442), ["OW", "HW1", "HW2"] * 100
    Path("box.gro").write_text(gro_text(atoms.positions, atoms.box, np.arange(300) // 3, names, ["SOL"] * 300))
    return {"topology": "topol.top", "structure": "box.gro"}


def sampled_model(recipe, step=0.0):
    plan = plan_fit(load_recipe(recipe), "cpu", 1).plan
    return with_functions(plan.states[0].model, plan.functions(plan.parameters.start + step)), plan


def energy(system, positions):
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    return context.getState(energy=True).getPotentialEnergy()._value


def readings(model):
    own = model.coordinate[READINGS]
    return whole_bins(own.counter([own], model.exclusions, model.box.volume)(model.positions, model.box)[0])


def nonbonded(system):
    (force,) = (each for each in system.getForces() if isinstance(each, openmm.NonbondedForce))
    return force


@pytest.mark.parametrize("source", ["tip3p", "tip4pew", "tip3pfb", 1, 2, 3])
def test_the_slopes_are_those_of_the_energys_own_parts(source):
    """U = Coulomb + repulsion − dispersion, which go as q², ε·σ¹² and ε·σ⁶."""
    charged = "H" if source == "tip4pew" else "O"
    changes = {"model": gromacs_model(source) if isinstance(source, int) else source}
    changes["parameters"] = {"O": ["sigma", "epsilon"]} | {
        charged: ["charge"] + ["sigma", "epsilon"] * (charged == "O")
    }
    model, plan = sampled_model(RECIPE | changes)
    start = {block.label: block.start[0] for block in plan.parameters.blocks.values()}
    slopes = dict(zip(start, readings(model)[2:], strict=False))
    oxygens, sigma = model.positions[np.array(model.labels["elements"]) == "O"], np.exp(start["sigma"])
    r = np.linalg.norm(model.box.minimum_image(oxygens[:, None] - oxygens), axis=-1)[np.triu_indices(len(oxygens), 1)]
    tail = 2 * np.pi * len(oxygens) ** 2 / model.box.volume * 0.6**3
    repulsion, dispersion = (
        4 * np.exp(start["epsilon"]) * (np.sum((sigma / r[r < 0.6]) ** n) + tail * (sigma / 0.6) ** n / (n - 3))
        for n in (12, 6)
    )
    coulomb = energy(openmm.XmlSerializer.deserialize(model.system), model.positions) - repulsion + dispersion
    assert slopes["epsilon"] == pytest.approx(repulsion - dispersion, abs=0.02 * dispersion)
    assert slopes["sigma"] == pytest.approx(12 * repulsion - 6 * dispersion, abs=0.03 * 12 * repulsion)
    assert slopes["charge"] == pytest.approx(
        2 * coulomb / start["charge"], abs=0.03 * dispersion / abs(start["charge"])
    )


def test_the_enthalpy_of_vaporisation_and_its_slope_are_those_of_the_frames_energy():
    """Rigid water has no energy but that between molecules."""

    def enthalpy(step):
        model, _ = sampled_model(RECIPE, step)
        whole = energy(openmm.XmlSerializer.deserialize(model.system), model.positions)
        return 8.314462e-3 * 295.15 - whole / len(model.molecules.species)

    model, plan = sampled_model(RECIPE)
    theta, observable = plan.parameters.start, plan.states[0].scalars["vaporisation_enthalpy"]
    samples = Samples({READINGS: np.tile(readings(model), (1, 2, 1))}, *[np.zeros(0)] * 2, 2, *[np.zeros(0)] * 2)
    derivatives = SimpleNamespace(energy=lambda name, x: plan.energy_gradient(plan.fitted[name], theta, x))
    residual = observable.linearise(model, samples, derivatives)
    assert observable.compare(model, samples).value == pytest.approx(enthalpy(0), abs=0.01)
    # The residual counts the energy between molecules in hundredths of the error, 1% of 44 kJ/mol.
    assert residual.values == pytest.approx((44 - enthalpy(0)) / 0.0044, abs=0.01 / 0.0044)
    steps = 0.002 * np.eye(len(theta))
    slopes = [(enthalpy(step) - enthalpy(-step)) / 0.004 for step in steps]
    assert -0.0044 * residual.jacobian[0] == pytest.approx(slopes, rel=0.03, abs=0.03)


def test_the_energy_between_flexible_molecules_leaves_out_their_own():
    own = ROOT / "benchmarks" / "benzene"
    source = {"forcefield": str(own / "benzene.xml"), "structure": str(own / "benzene.pdb"), "count": 32}
    changes = {"model": source, "parameters": {"C": ["charge"]}, "density": "0.3 g/cm^3"}
    model, _ = sampled_model(
        RECIPE
        | changes
        | {"pairs": {"C-C": RECIPE["pairs"]["O-O"]}, "properties": {"vaporisation_enthalpy": "33 kJ/mol"}}
    )
    alone = app.PDBFile(str(own / "benzene.pdb"))
    system = app.ForceField(str(own / "benzene.xml")).createSystem(alone.topology, constraints=app.HBonds)
    whole = energy(openmm.XmlSerializer.deserialize(model.system), model.positions)
    assert energy(system, alone.positions) > 10
    assert readings(model)[1] == pytest.approx(whole - 32 * energy(system, alone.positions), abs=0.5, rel=1e-4)


@given(st.data())
def test_every_molecule_keeps_its_charge(data):
    counts = np.array(data.draw(st.lists(st.lists(st.integers(0, 3), min_size=4, max_size=4), min_size=1, max_size=3)))
    counts[0] += counts.sum(axis=0) == 0
    listed = data.draw(st.lists(st.integers(0, 3), min_size=1, unique=True))
    charged = np.array(data.draw(st.lists(st.booleans(), min_size=4, max_size=4)))
    shifts = _neutral_shifts(counts.astype(float), listed, charged)
    for own, shift in shifts.items():
        assert counts @ shift == pytest.approx(0, abs=1e-8)
        assert [shift[k] for k in shifts] == [k == own for k in shifts]
        assert not shift[~charged & ~np.isin(range(4), listed)].any()


def test_charges_by_residue_change_only_in_the_molecules_of_the_box():
    Path("box.pdb").write_text(filled_box(water_molecule(), 100, 1.442).pdb_text())
    source = {"forcefield": "amber14/spce.xml", "structure": "box.pdb"}
    model, plan = sampled_model(RECIPE | {"model": source, "parameters": {"O": "charge", "H": "charge"}}, 0.1)
    system = app.ForceField(io.StringIO(model.force_fields[0])).createSystem(app.PDBFile("box.pdb").topology)
    charges = [nonbonded(system).getParticleParameters(k)[0]._value for k in range(3)]
    assert plan.size == 1 and charges == pytest.approx([-0.7476, 0.3738, 0.3738])


def test_a_fit_is_written_as_plain_xml_with_errors_and_resumes(cli):
    cli("run", saved(RECIPE), "-o", "run", "--set", "convergence.max_iterations=1")
    summary = cli("run", "recipe.yaml", "-o", "run", "--set", "convergence.max_iterations=2", "--json").json
    found, pdb = summary["parameters"]["O"], app.PDBFile("run/openmm/topology.pdb")
    system = app.ForceField("run/openmm/forcefield.xml").createSystem(pdb.topology)
    written = [each._value for each in nonbonded(system).getParticleParameters(0)]
    assert written == pytest.approx([found[key]["value"] for key in ("charge", "sigma", "epsilon")], rel=1e-8)
    assert found["sigma"]["start"] == pytest.approx(0.315075, rel=1e-5) and found["sigma"]["error"] > 0
    assert summary["iterations"] == 2 and summary["correlations"]["names"] == ["O.sigma", "O.epsilon", "O.charge"]
    # TIP3P's is 42.5 kJ/mol; this box is small, and has had 3 ps.
    assert summary["properties"]["vaporisation_enthalpy"]["before"] == pytest.approx(42.5, abs=2.5)
    assert any("standard error" in text for text in summary["findings"]) and not Path("run/potentials").exists()


def test_a_gromacs_topology_gets_its_changed_lines():
    changes = {
        "model": gromacs_model(2),
        "parameters": {"OW": {"sigma": {"start": "3.2 A"}, "charge": {"start": -0.9}}},
    }
    ibi.run(RECIPE | changes | {"convergence": {"max_iterations": 1}}, "run")
    lines = [" ".join(line.split()) for line in Path("run/gromacs/changed-lines.txt").read_text().splitlines()]
    assert lines[2:6] == [
        "; in types.itp",
        "[ atomtypes ]",
        "; OW 8 15.999 0.0 A 0.3166 0.65",
        "OW 8 15.999 0.0 A 0.32 0.65",
    ]
    assert {"; in topol.top, molecule SOL", "1 OW 1 SOL OW 1 -0.9 15.999", "3 HW 1 SOL HW2 1 0.45 1.008"} <= set(lines)


@needs("gmx")
def test_grompp_reads_the_changed_topology_of_a_library_force_field():
    gromacs_model(2)
    Path("topol.top").write_text(
        '#include "oplsaa.ff/forcefield.itp"\n#include "oplsaa.ff/spce.itp"\n[ system ]\nw\n[ molecules ]\nSOL 100\n'
    )
    source = {"topology": "topol.top", "structure": "box.gro"}
    field = sampled_model(RECIPE | {"model": source})[1].interactions[0].original
    assert isinstance(field, GromacsForceField)
    Path("new.top").write_text(field.changed({"opls_116": TypeChange(epsilon=2.0)}).text)
    Path("run.mdp").write_text(
        "rvdw = 0.6\nrcoulomb = 0.6\ncoulombtype = pme\nverlet-buffer-tolerance = -1\nrlist = 0.6\n"
    )
    subprocess.run(["gmx", "grompp", "-f", "run", "-c", "box.gro", "-p", "new.top"], check=True, capture_output=True)
    dump = subprocess.run(["gmx", "dump", "-s", "topol.tpr"], check=True, capture_output=True, text=True).stdout
    assert float(dump.split("LJ_SR, c6=")[1].split(",")[0]) == pytest.approx(2 * 0.0026173, rel=1e-3)


def test_each_state_has_its_own_temperature_density_and_properties():
    states = {
        "cold": {"temperature": 280, "targets": {"O-O": "water-oo-skinner2013"}},
        "hot": {"temperature": 360, "pressure": "2 bar", "properties": {"density": "0.967 g/cm^3"}},
    }
    recipe = RECIPE | {"states": states, "pairs": {"O-O": {"cutoff": "0.55 nm"}}}
    found = ibi.run(recipe | {"convergence": {"max_iterations": 1}}, "run").summary["states"]
    assert found["hot"]["properties"]["density"]["target"] == pytest.approx(0.967) and not found["hot"]["terms"]
    cold, hot = RunFolder(Path("run")).plan().states
    assert list(cold.scalars) == ["density", "vaporisation_enthalpy"] and list(hot.scalars) == ["density"]
    assert [s.model.masses.sum() / s.model.box.volume / 602.214 for s in (cold, hot)] == pytest.approx(
        [0.9978, 0.967], 1e-3
    )
    assert hot.model.barostat / cold.model.barostat == pytest.approx(2 / 1.01325)


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"parameters": {"H": ["sigma"]}}, "no Lennard-Jones term"),
        ({"parameters": {"H1": ["charge"]}}, "only some atoms of the type"),
        ({"parameters": {"N": ["charge"]}}, "selects nothing"),
        ({"parameters": {"O": ["sigma"], "tip3p-O": ["sigma"]}}, "Keep one"),
        ({"parameters": {"O": ["mass"]}}, "sigma"),
        ({"parameters": {"O": {"sigma": {"min": "0.32 nm"}}}}, "between its min and max"),
        ({"parameters": {"O": {"sigma": {"start": 0.3}}}}, "needs a unit"),
        ({"properties": None, "pressure": "1 bar", "density": "1 g/cm^3"}, "Add properties"),
        ({"pairs": {"O-O": {"target": "water-oo-skinner2013", "fit": "mie"}}}, "has no meaning"),
        ({"task": "derive"}, "has no meaning"),
    ],
)
def test_bad_parameters_are_refused_with_their_cure(cli, changes, cure):
    result = cli("check", saved(RECIPE | changes))
    assert result.code == 2 and cure in result.err
