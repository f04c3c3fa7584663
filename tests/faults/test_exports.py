"""Exports and platforms that another program refused, or ran wrongly."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ibi
from benchmarks.engine_forces import error_in_gromacs, error_in_hoomd, error_on_opencl, with_opencl
from tests.many_body_systems import mixture_recipe
from tests.systems import chain_recipe, conda_peer, saved

FORCES = 2e-3  # of their RMS: tables in single precision, and a mesh


def test_an_itp_has_the_charges_as_given_and_names_their_permittivity(fault):
    fault("itp-dielectric")
    ibi.export(ibi.run("recipe.yaml", "run").folder, "itp", "out")
    text = Path("out/ZW.itp").read_text()
    atoms = text.split("[ atoms ]\n")[1].splitlines()[:2]
    assert [float(line.split()[6]) for line in atoms] == pytest.approx([1, -1]) and "epsilon-r = 15" in text


def test_a_platform_may_be_written_as_openmm_does(gas_recipe):
    recipe = gas_recipe | {"simulation": {"platform": "OpenCL"}}
    assert ibi.load(recipe).simulation.platform == "opencl"


@pytest.mark.slow
def test_gromacs_takes_types_that_are_numbers(fault, tmp_path):
    fault("gromacs-digit-types")
    run = ibi.run("recipe.yaml", "run").folder
    assert error_in_gromacs(run, tmp_path / "out", conda_peer("gromacs-2019")) < FORCES


@pytest.fixture(scope="module", params=["12 /nm^3", "0.07 /nm^3"], ids=["dense", "a box of 12 nm"])
def charged_chains(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("chains")
    recipe = chain_recipe(folder, charged=True) | {"density": request.param, "dielectric": 2}
    return ibi.run(recipe, folder / "run").folder


@pytest.mark.slow
@pytest.mark.parametrize(("peer", "error"), [("gromacs-2019", error_in_gromacs), ("hoomd", error_in_hoomd)])
def test_an_export_runs_in_its_engine_with_the_same_forces(charged_chains, tmp_path, peer, error):
    assert error(charged_chains, tmp_path, conda_peer(peer)) < FORCES


@pytest.mark.slow
def test_every_kind_of_term_has_the_same_forces_on_opencl(tmp_path):
    recipe = mixture_recipe(tmp_path)
    chains = chain_recipe(tmp_path)
    recipe["molecules"]["chain"] |= {"angles": {"a": "chain"}, "dihedrals": {"d": "chain"}}
    recipe["beads"] = {"A": {"mass": 18, "count": 40, "charge": 0.1}, "B": {"mass": 30, "count": 40, "charge": -0.1}}
    run = ibi.run(recipe | {key: chains[key] for key in ("angles", "dihedrals")}, "run").folder
    assert error_on_opencl(run, tmp_path / "out", conda_peer("opencl")) < FORCES


def run_on_opencl(recipe):
    words = [sys.executable, "-m", "ibi", "run", recipe, "-o", "run", "--json"]
    done = subprocess.run(words, capture_output=True, text=True, env=os.environ | with_opencl(conda_peer("opencl")))
    assert done.returncode in (0, 3), done.stderr
    return json.loads(done.stdout)


@pytest.mark.slow
def test_a_local_density_runs_on_opencl(fault):
    fault("gpu-local-density")
    assert np.isfinite(run_on_opencl("recipe.yaml")["rmse_g"])


@pytest.mark.slow
def test_atoms_that_begin_by_overlapping_run_on_opencl():
    recipe = {
        "task": "validate",
        "temperature": 298,
        "density": "33.36 /nm^3",
        "models": [{"water": "spce", "count": 100}],
    }
    recipe["pairs"] = {"O-O": {"target": "water-oo-skinner2013"}}
    recipe["simulation"] = {"platform": "OpenCL", "steps": 100, "equilibration": 400, "stride": 10, "replicas": 1}
    assert run_on_opencl(saved(recipe))["models"][0]["rmse_g"] < 0.5
