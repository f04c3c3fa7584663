"""Validating and correcting another engine's potential, and running the result without ibi."""

import json
import re
import runpy
import subprocess
import sys
from pathlib import Path

import ase.io
import numpy as np
import pytest

import ibi
from ibi.runs.folder import RunFolder
from tests.external_systems import aluminium, copper
from tests.systems import needs

BRIEF = {"simulation": {"steps": 1500, "equilibration": 100}, "convergence": {"max_iterations": 2}}


def lammps(script, folder="."):
    done = subprocess.run(["lmp", "-log", "none"], input=script, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-1000:]
    return done.stdout


def energy_pressure_and_forces(opening, folder):
    ending = "dump 1 all custom 1 forces.dump id fx fy fz\ndump_modify 1 sort id\nrun 0\nprint 'result $(pe) $(press)'"
    energy, pressure = map(
        float, re.search(r"^result (\S+) (\S+)", lammps(f"{opening}\n{ending}\n", folder), re.M).groups()
    )
    return energy, pressure, np.loadtxt(Path(folder, "forces.dump"), skiprows=9)[:, 1:]


@pytest.mark.slow
@needs("lmp")
def test_an_alloys_correction_resumes_and_is_the_same_in_lammps_and_in_ase():
    lines = {"units": "metal", "pair_style": "eam/fs", "pair_coeff": "* * AlFe_mm.eam.fs Fe Al"}
    recipe = aluminium(composition="Al9Fe", temperature=1400, model={"lammps": lines, "count": 120}, **BRIEF)
    summary = ibi.run(recipe, "run").summary
    assert [row["quantity"] for row in summary["before_and_after"]] == [
        "pressure",
        "diffusion of Al",
        "diffusion of Fe",
    ]
    assert "diffusion of Fe" in Path("run/report.html").read_text()
    assert not [path for path in Path("run").rglob("*.*") if b"/usr/share" in path.read_bytes()]

    second = RunFolder(Path("run")).history()[0][1]
    Path("run/iterations/0002.npz").unlink()
    ibi.run("run/recipe.yaml", "run")
    assert RunFolder(Path("run")).history()[0][1].next.parameters == pytest.approx(second.next.parameters, abs=1e-9)

    box = "units metal\nread_data system.data\n"
    corrected = energy_pressure_and_forces(box + "include correction.lammps", "run/lammps")
    base = energy_pressure_and_forces(box + "pair_style eam/fs\npair_coeff * * AlFe_mm.eam.fs Fe Al", "run/lammps")
    energy, pressure, forces = (after - before for after, before in zip(corrected, base, strict=True))
    atoms = ase.io.read("run/ase/start.extxyz")
    atoms.calc = runpy.run_path("run/ase/correction.py")["PairCorrection"]()
    assert np.abs(forces).max() > 0.01
    assert atoms.get_forces() == pytest.approx(forces, abs=2e-3 * np.abs(forces).max())
    assert atoms.get_potential_energy() == pytest.approx(energy, abs=1e-3)
    assert -atoms.get_stress()[:3].mean() / ase.units.bar == pytest.approx(pressure, abs=5)
    assert "Loop time" in lammps("variable steps index 20\ninclude in.lammps\n", "run/lammps")
    with pytest.raises(ibi.InputError, match=r"cannot be written for openmm\. Use lammps or ase"):
        ibi.export("run", "openmm", "other")


@needs("lmp")
def test_a_potential_that_lammps_refuses_leaves_no_folder(cli):
    lines = {"units": "metal", "pair_style": "eam/alloy", "pair_coeff": "* * missing.eam.alloy Al"}
    Path("recipe.yaml").write_text(json.dumps(aluminium(model={"lammps": lines})))
    for command in ("check", "run"):
        done = cli(command, "recipe.yaml")
        assert done.code == 2 and re.search(r"model: LAMMPS said: ERROR.*missing\.eam\.alloy", done.err)
    assert not Path("runs").exists()


@needs("lmp")
def test_a_structure_gives_the_atoms_and_the_order_of_their_types():
    lammps(
        "units metal\nlattice fcc 4.2\nregion box block 0 3 0 3 0 3\ncreate_box 2 box\ncreate_atoms 1 box\n"
        "set group all type/fraction 2 0.7 1\nmass 1 63.546\nmass 2 26.9815\nwrite_data box.data\n"
    )
    lines = {"units": "metal", "pair_style": "morse 5", "pair_coeff": "* * 0.27 1.16 3.25"}
    recipe = aluminium(composition=None, density=None, structure="box.data", model={"lammps": lines})
    model = ibi.prepare(ibi.load(recipe)).states[0].model
    atoms = ase.io.read("box.data", format="lammps-data", atom_style="atomic")
    assert model.base.types == ("Cu", "Al")
    assert model.positions[model.kinds == 0] * 10 == pytest.approx(atoms.positions[atoms.numbers == 29], abs=1e-4)


@pytest.mark.slow
@needs("lmp")
def test_a_validation_puts_first_the_potential_that_made_the_data():
    files = {"eam": "* * Al_jnp.eam", "eam/fs": "* * Al_mm.eam.fs Al"}
    models = [
        {"lammps": {"units": "metal", "pair_style": style, "pair_coeff": line}, "count": 256}
        for style, line in files.items()
    ]
    recipe = aluminium(task="validate", model=None, models=models, simulation={"steps": 4000})
    del recipe["model"]
    assert [row["name"] for row in ibi.run(recipe, "run").summary["models"]] == ["Al_mm.eam.fs", "Al_jnp.eam"]

    (row,) = ibi.run(recipe | {"models": models[1:], "pressure": "1 bar"}, "npt").summary["models"]
    direct = lammps(
        "units metal\nlattice fcc 4.22\nregion box block 0 4 0 4 0 4\ncreate_box 1 box\ncreate_atoms 1 box\n"
        "pair_style eam/fs\npair_coeff * * /usr/share/lammps/potentials/Al_mm.eam.fs Al\ntimestep 0.004\n"
        "velocity all create 5000 1\nfix 1 all nvt temp 3000 3000 0.2\nrun 500\n"
        "unfix 1\nfix 1 all npt temp 1000 1000 0.2 iso 1 1 1\nrun 1500\nreset_timestep 0\nvariable d equal density\n"
        "fix 2 all ave/time 10 400 4000 v_d\nrun 4000\nprint 'density $(f_2)'\n"
    )
    wanted = float(re.search(r"^density (\S+)", direct, re.M)[1])
    assert row["density_g_per_cm3"] == pytest.approx(wanted, abs=4 * np.sqrt(2) * row["density_error_g_per_cm3"])


@pytest.mark.slow
def test_a_calculator_is_corrected_to_another_at_its_own_pressure(cli):
    sampling = copper("softer", task="validate", save_trajectory=True, simulation={"steps": 24_000})
    ibi.run(sampling, "truth", allow_code=True)
    (frames,) = Path("truth/trajectory").iterdir()
    assert cli("rdf", frames / "frames.xtc", "--top", frames / "start.gro", "--dr", "0.01", "-o", "g.csv").code == 0

    Path("recipe.yaml").write_text(
        json.dumps(copper(pairs={"Cu-Cu": {"target": "g.csv"}}, convergence={"max_iterations": 4}))
    )
    summary = cli("run", "recipe.yaml", "--allow-code", "--json").json
    noise = summary["terms"]["Cu-Cu"]["rmse_g_noise"]
    assert summary["history"][0]["rmse_g_raw"] > 6 * noise
    assert summary["rmse_g_raw"] < 3 * noise  # the target has as much, and so had the frames of the last step
    pressure = summary["before_and_after"][0]
    assert pressure["after"] == pytest.approx(pressure["before"], abs=4 * np.sqrt(2) * pressure["after_error"])
    exported = subprocess.run(
        [sys.executable, "run.py", "2"], cwd="runs/recipe/ase", env={"PYTHONPATH": str(Path.cwd())}
    )
    assert exported.returncode == 0


@pytest.mark.slow
@needs("lmp")
def test_a_glass_and_its_melt_are_corrected_together_on_a_cluster():
    from distributed import Client, LocalCluster

    states = {"melt": {}, "glass": {"phase": "glass", "temperature": 100}}
    sizes = ["1 1 0.05 2.8", "1 2 0.05 2.45", "2 2 0.05 2.2"]  # unlike enough not to crystallise
    lines = {"units": "metal", "pair_style": "lj/cut 3.2", "pair_coeff": sizes}
    recipe = aluminium(composition="Al3Fe", temperature=1500, model={"lammps": lines, "count": 80}, states=states)
    recipe["simulation"] = {"steps": 600, "stride": 3, "equilibration": 400, "cooling_steps": 1000}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        summary = ibi.run(recipe, "run", scheduler=client, overrides={"convergence.max_iterations": 1}).summary
    assert [state["phase"] for state in summary["states"].values()] == ["fluid", "glass"]
    assert summary["states"]["glass"]["melt_temperature_k"] > 600
    assert [row["state"] for row in summary["before_and_after"]] == ["melt", "melt", "melt", "glass"]
