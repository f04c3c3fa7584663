import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import openmm
import pytest

import ibi
from benchmarks.engine_forces import own_energy_and_forces
from ibi.core.box import Box
from ibi.kernels.bonded import bonded_coordinates
from ibi.workflows.final_model import final_model
from tests.systems import chain_recipe, needs


@pytest.fixture(scope="module", params=[False, True], ids=["neutral", "charged"])
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("chains")
    return ibi.run(chain_recipe(folder, request.param), folder / "run").folder


def bonded_energies(run, positions):
    final, energies = final_model(run), {}
    for name, term in final.state.model.bonded.items():
        energies[term.kind] = final.tables[name].energy(bonded_coordinates(positions, term.rows)).sum()
    return energies


@needs("lmp")
def test_lammps_gives_the_same_energies_and_forces_and_runs_as_it_stands(run):
    ibi.export(run, "lammps", ".")
    setup = Path("in.lammps").read_text().split("timestep")[0].replace("pppm 1e-5", "pppm 1e-7")
    Path("check").write_text(
        setup + "dump f all custom 1 f.dump id xu yu zu fx fy fz\ndump_modify f sort id format float %.12g\n"
        'thermo_style custom pe ebond eangle edihed\nrun 0\nprint "$(pe) $(ebond) $(eangle) $(edihed)" file e.txt\n'
    )
    subprocess.run(["lmp", "-in", "check"], check=True, capture_output=True)
    table, (total, *bonded) = np.loadtxt("f.dump", skiprows=9), 4.184 * np.loadtxt("e.txt")
    energy, forces = own_energy_and_forces(run, table[:, 1:4] / 10)
    own_bonded = list(bonded_energies(run, table[:, 1:4] / 10).values())
    assert bonded == pytest.approx(own_bonded, rel=1e-3)
    assert total - sum(bonded) == pytest.approx(energy - sum(own_bonded), rel=1e-3)
    assert np.linalg.norm(41.84 * table[:, 4:] - forces, axis=1).max() < 1e-3 * np.sqrt(np.mean(forces**2) * 3)
    output = subprocess.run(
        ["lmp", "-in", "in.lammps", "-var", "steps", "1000"], check=True, capture_output=True, text=True
    ).stdout
    last = next(line for line in output.splitlines() if line.split()[:1] == ["1000"])
    assert float(last.split()[1]) == pytest.approx(300, rel=4 * np.sqrt(2 / 360))


def test_openmm_files_give_the_same_forces_and_run_without_ibi(run):
    ibi.export(run, "openmm", ".")
    system, state = (openmm.XmlSerializer.deserialize(Path(name).read_text()) for name in ("system.xml", "state.xml"))
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setState(state)
    forces = own_energy_and_forces(run, state.getPositions(asNumpy=True)._value)[1]
    assert (
        np.abs(context.getState(forces=True).getForces(asNumpy=True)._value - forces).max()
        < 1e-3 * np.abs(forces).max()
    )
    script = "import runpy, sys, openmm; sys.modules['ibi'] = None; sys.argv[1:] = ['50']; runpy.run_path('run.py')"
    subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, env={"OPENMM_DEFAULT_PLATFORM": "Reference"}
    )
    assert Path("trajectory.dcd").stat().st_size > 1000


@needs("gmx")
def test_gromacs_reads_the_bonded_tables_and_the_export_names_its_limit(run, cli):
    assert "2019" in cli("export", run, "--format", "gromacs", "-o", ".").err
    Path("check.mdp").write_text(
        "nsteps = 0\ncontinuation = yes\nverlet-buffer-tolerance = -1\nrlist = 0.9\nrvdw = 0.9\nrcoulomb = 0.9\n"
    )
    for command in (
        "grompp -f check.mdp -maxwarn 3",
        "mdrun -nt 1 -rerun conf.gro -tableb table_b0.xvg table_a0.xvg table_d0.xvg",
        "energy",
    ):
        subprocess.run(["gmx", *command.split()], check=True, capture_output=True, input=b"1 2 3 0\n")
    lines, model = Path("conf.gro").read_text().splitlines(), final_model(run).state.model
    from ibi.structure.unwrapping import BondTree

    wrapped = np.array([line[20:].split() for line in lines[2:-1]], dtype=float)
    positions = BondTree.of(len(wrapped), model.bonded_rows("bond")[0]).make_whole(
        wrapped, Box.of(float(lines[-1].split()[0]))
    )
    assert np.loadtxt("energy.xvg", comments=["#", "@"])[1:] == pytest.approx(
        list(bonded_energies(run, positions).values()), rel=1e-3
    )
    pair = np.loadtxt("table_A_A.xvg")
    assert pair.shape[1] == 7 and pair[0, 0] == 0 and pair[-1, 0] > 0.9 + 1
    assert np.allclose(pair[:, 5], final_model(run).tables["A-A"].energy(pair[:, 0]))


def test_hoomd_files_follow_its_documented_grids(run):
    import gsd.hoomd

    ibi.export(run, "hoomd", ".")
    ast.parse(Path("run.py").read_text())
    r, u, f = np.loadtxt("A-A.txt").T
    assert np.allclose(r, np.linspace(0, 0.8, len(r), endpoint=False))
    assert np.allclose(-np.gradient(u, r)[r > 0.3], f[r > 0.3], atol=0.1)
    assert np.loadtxt("d.txt")[[0, -1], 0] == pytest.approx([-np.pi, np.pi])
    with gsd.hoomd.open("start.gsd") as file:
        frame = file[0]
    assert (frame.particles.N, frame.bonds.N, frame.dihedrals.N) == (120, 64, 32)
    assert (np.abs(frame.particles.position) < frame.configuration.box[0] / 2).all()


def test_an_export_never_overwrites_an_edited_file(run, cli):
    ibi.export(run, "votca", "out"), ibi.export(run, "votca", "out")
    Path("out/A-A.pot.in").write_text("edited")
    assert cli("export", run, "--format", "votca", "-o", "out").code == 2
    assert Path("out/A-A.pot.in").read_text() == "edited"
