import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import ibi
from ibi.runs.folder import RunFolder
from tests.systems import KT, gas_curve, saved, write_curve

SLOW_IBI = {"update": {"method": "ibi", "damping": 0.5}}
COMMAND = [sys.executable, "-m", "ibi", "run", "recipe.yaml", "-o", "run"]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file() and path.name != ".lock"}


def test_the_folder_holds_what_is_promised_and_its_figures_belong_to_its_potential(cli, gas_recipe):
    result = cli("run", saved(gas_recipe | SLOW_IBI), "--json")
    folder, summary = Path("runs/recipe"), result.json
    assert (result.code, summary["status"], summary["format"]) == (0, "converged", 3)
    assert len(summary["history"]) == summary["iterations"] == len(list(folder.glob("iterations/0*.npz")))
    assert {"rmse_g", "rmse_sq", "pressure_bar", "versions", "seed"} <= json.loads(
        (folder / "summary.json").read_text()
    ).keys()
    headers = [(folder / name / "A-A.csv").read_text().split()[0] for name in ("potentials", "rdf", "sq")]
    assert headers == [
        "r_nm,u_kj_per_mol,f_kj_per_mol_nm,u_error_kj_per_mol",
        "r_nm,g,g_error,g_target",
        "q_per_nm,s,s_error,s_target",
    ]
    r, g, _, target = np.loadtxt(folder / "rdf" / "A-A.csv", delimiter=",", skiprows=1).T
    potential, window = ibi.open_run(folder).potentials["A-A"], (target > 0.01) & (r < 0.8)
    assert np.sqrt(np.mean((g - target)[window] ** 2)) == pytest.approx(summary["rmse_g"])
    within = r[:, None] + (r[1] - r[0]) * np.linspace(-0.45, 0.45, 10)
    boltzmann = np.average(np.exp(-np.interp(within, potential.r, potential.u) / KT), axis=1, weights=within**2)
    assert np.allclose(boltzmann, g, atol=2e-3)
    assert np.allclose(
        -np.gradient(potential.u, potential.r)[potential.r > 0.33], potential.f[potential.r > 0.33], atol=0.2
    )


@pytest.mark.slow
def test_not_converging_exits_3_and_more_iterations_or_a_tighter_tolerance_continue(cli, gas_recipe):
    recipe = saved(gas_recipe | SLOW_IBI)
    first = cli("run", recipe, "-o", "run", "--set", "convergence.max_iterations=2")
    assert first.code == 3 and "Not converged" in first.out and "max_iterations" in first.out
    early = contents("run/iterations")
    second = cli("run", recipe, "-o", "run", "--json").json
    third = cli("run", "run/recipe.yaml", "-o", "run", "--set", "convergence.rmse_g=0.002", "--json").json
    assert 2 < second["iterations"] < third["iterations"] and third["rmse_g"] <= 0.002
    assert early.items() <= contents("run/iterations").items()
    at_once = ibi.run(recipe, "once", overrides={"convergence.rmse_g": 0.002})
    assert np.array_equal(at_once.potentials["A-A"].u, ibi.open_run("run").potentials["A-A"].u)


def test_another_recipes_folder_and_strangers_files_are_left_alone(cli, gas_recipe):
    ibi.run(gas_recipe, "run")
    Path("mine").mkdir()
    Path("mine/report.html").write_text("mine")
    before = contents("run") | contents("mine")
    assert "temperature differs" in cli("run", saved(gas_recipe), "-o", "run", "--set", "temperature=310").err
    assert cli("run", "recipe.yaml", "-o", "mine").code == 2
    write_curve("gas.dat", *gas_curve(depth=0.9))
    assert "target.file differs" in cli("run", "recipe.yaml", "-o", "run").err
    assert contents("run") | contents("mine") == before


def test_a_damaged_last_iteration_falls_back_to_the_one_before(cli, gas_recipe):
    whole = ibi.run(gas_recipe, "run")
    last = Path(f"run/iterations/{whole.iterations:04d}.npz")
    last.write_bytes(last.read_bytes()[:2000])
    again = cli("run", saved(gas_recipe), "-o", "run", "--json")
    assert "damaged" in again.err and again.json["rmse_g"] == whole.rmse_g


def test_a_second_process_on_the_same_folder_is_refused(gas_recipe):
    saved(gas_recipe)
    with RunFolder(Path("run")).locked():
        done = subprocess.run(COMMAND, capture_output=True, text=True)
    assert done.returncode == 2 and "in use" in done.stderr


@pytest.mark.parametrize(("code", "writes"), [(errno.EROFS, 1), (errno.EACCES, 3), (errno.ENOSPC, 16)])
def test_a_full_or_read_only_disk_loses_no_finished_iteration(cli, gas_recipe, monkeypatch, code, writes):
    calls = []

    def failing(_):
        calls.append(1)
        if len(calls) > writes:
            raise OSError(code, os.strerror(code))

    recipe = saved(gas_recipe)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing)
        result = cli("run", recipe, "-o", "run")
    assert result.code == 2 and os.strerror(code) in result.err
    kept = contents("run/iterations")
    assert len(RunFolder(Path("run")).history()[0]) == result.err.count("Iteration")
    assert cli("run", recipe, "-o", "run").code == 0
    assert {path for path in kept if path.stem.isdigit()} <= contents("run/iterations").keys()


def test_an_unwritable_numba_cache_only_costs_time():
    script = """
import numba.core.caching as caching
def refuse(self):
    raise PermissionError(13, "read-only")
caching._CacheLocator.ensure_cache_path = refuse
import ibi
print(ibi.rdf([[0, 0, 0], [0.25, 0, 0]], [2, 2, 2], 0.5, 0.1).coordination[-1])
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "1.0\n"


def dynamics_recipe(gas_recipe):
    gas_recipe["beads"]["A"]["count"] = 100
    simulation = {"replicas": 2, "steps": 8000, "max_steps": 8000, "equilibration": 200}
    convergence = {"rmse_g": 0.1, "rmse_sq": 0.05}
    return saved(
        gas_recipe
        | {"simulation": simulation, "convergence": convergence, "update": {"method": "ibi", "damping": 0.25}}
    )


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def stopped_run(signal_number, wait):
    """Start the command, signal it `wait` seconds after an iteration ends, and see its workers go."""
    # A background job ignores SIGINT, and its children would inherit that. A handler is not inherited.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(COMMAND, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True)
    signal.signal(signal.SIGINT, before)
    for line in process.stderr:
        if line.startswith("Iteration"):
            break
    time.sleep(wait)
    children = psutil.Process(process.pid).children(recursive=True) if process.poll() is None else []
    process.send_signal(signal_number)
    errors = process.communicate(timeout=60)[1]
    for _ in range(200):
        if not (alive := [child for child in children if is_alive(child)]):
            break
        time.sleep(0.1)
    assert not alive
    return process.returncode, errors, len(children)


@pytest.mark.slow
def test_ctrl_c_and_kill_9_at_random_moments_end_in_the_same_whole_run(gas_recipe):
    recipe = dynamics_recipe(gas_recipe)
    code, errors, workers = stopped_run(signal.SIGINT, 0.1)
    assert code == 130 and "Traceback" not in errors and workers >= 1
    assert ibi.open_run("run").status == "interrupted"
    for wait in np.random.default_rng(1).uniform(0, 0.3, 3):
        assert stopped_run(signal.SIGKILL, wait)[0] == -signal.SIGKILL
    resumed, undisturbed = ibi.run(recipe, "run"), ibi.run(recipe, "undisturbed")
    assert resumed.converged and Path("run/report.html").exists()
    assert np.array_equal(resumed.potentials["A-A"].u, undisturbed.potentials["A-A"].u)


def test_resuming_and_exporting_read_the_stored_problem_and_never_plan_again(gas_recipe, monkeypatch):
    whole = ibi.run(gas_recipe | SLOW_IBI, "whole")
    ibi.run(gas_recipe | SLOW_IBI, "run", overrides={"convergence.max_iterations": 2})
    monkeypatch.setattr("ibi.preparation.planner.StateReader", None)
    assert np.array_equal(ibi.run(gas_recipe | SLOW_IBI, "run").potentials["A-A"].u, whole.potentials["A-A"].u)
    shutil.rmtree("run/inputs")
    ibi.export("run", "votca", "tables")
    assert np.allclose(np.loadtxt("tables/A-A.pot.in", usecols=1), whole.potentials["A-A"].u)


def test_a_damaged_problem_is_named(cli, gas_recipe):
    ibi.run(gas_recipe, "run")
    Path("run/iterations/problem.npz").write_bytes(b"PK")
    refused = cli("run", saved(gas_recipe), "-o", "run")
    assert refused.code == 2 and "problem.npz is damaged" in refused.err


@pytest.mark.parametrize("grams", ["0.13", "0.129999999863"], ids=["as typed", "as an earlier release stored it"])
def test_a_density_by_mass_names_the_same_run_however_often_it_is_written_and_read(gas_recipe, grams):
    ibi.run(gas_recipe | {"density": "0.13 g/cm^3"}, "run")
    assert "density: 0.13 g/cm^3" in Path("run/recipe.yaml").read_text()
    assert ibi.run(gas_recipe | {"density": f"{grams} g/cm^3"}, "run").converged
    with pytest.raises(ibi.InputError, match="density differs"):
        ibi.run(gas_recipe | {"density": "0.130001 g/cm^3"}, "run")
