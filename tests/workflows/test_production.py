import typing
from pathlib import Path

import numpy as np
import pytest

import ibi
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.protocols.problem import Analysis
from tests.systems import KT, chain_recipe, gas_curve, write_curve

BRIEF = {"replicas": 2, "steps": 3000, "equilibration": 300, "stride": 5}


@pytest.mark.slow
def test_every_analysis_of_a_final_model_is_in_its_report(tmp_path):
    recipe = chain_recipe(tmp_path) | {"simulation": BRIEF, "convergence": {"max_iterations": 1}}
    recipe["pairs"] = {"B-B": recipe["pairs"]["B-B"] | {"target": "gas.dat"}} | {
        k: v for k, v in recipe["pairs"].items() if k != "B-B"
    }
    names = list(typing.get_args(Analysis))
    analyses = ibi.run(recipe | {"analyze": names, "save_trajectory": True}, "run").summary["analyses"]
    page = Path("run/report.html").read_text()
    assert all(f"Analysis: {name}" in page for name in names)
    # A mixture's entropy needs a target for every pair, and a fluid has no lattice.
    assert {name for name in names if "error" in analyses[name]} <= {"entropy", "lattice"}
    assert analyses["msd"]["diffusion_nm2_per_ps"] > 0 and "Langevin" in " ".join(analyses["msd"]["notes"])
    assert Path("run/analyses/sdf.cube").read_text().splitlines()[3].split()[0] == "31"
    assert sum(1 for _ in Trajectory.open(Path("run/trajectory/frames.xtc")).frames()) == pytest.approx(500, abs=4)


@pytest.mark.slow
def test_a_derived_potential_is_validated_by_fresh_dynamics(gas_recipe):
    gas_recipe["density"], gas_recipe["beads"]["A"]["count"] = "0.5 /nm^3", 200
    ibi.run(gas_recipe, "derived")
    write_curve("wide.dat", *gas_curve(sigma=0.33))
    recipe = {"task": "validate", "temperature": 300, "models": [{"run": "derived"}], "simulation": {"steps": 20_000}}
    (right,), (wrong,) = (
        ibi.run(recipe | {"pairs": {"X-X": {"target": name}}}, name[:-4]).summary["models"]
        for name in ("gas.dat", "wide.dat")
    )
    assert right["rmse_g_noise_share"] > 0.4 and right["equilibrated"]
    assert wrong["rmse_g"] > 3 * right["rmse_g"] and wrong["rmse_g_noise_share"] < 0.1


def test_each_state_has_its_own_result_and_they_share_one_potential(gas_recipe):
    r, g = gas_curve()
    write_curve("hot.dat", r, g**0.5)
    cold, hot = ({"A-A": {"file": file, "systematic_error": "exact"}} for file in ("gas.dat", "hot.dat"))
    states = {"cold": {"targets": cold}, "hot": {"temperature": 600, "density": "1 /nm^3", "targets": hot}}
    result = ibi.run(gas_recipe | {"states": states}, "run")
    assert result.converged and all(state["rmse_g"] < 0.005 for state in result.summary["states"].values())
    assert result.potentials["A-A"].u.min() / KT == pytest.approx(-np.log(g.max()), abs=0.003)
    assert Path("run/rdf/hot/A-A.csv").exists()
    assert "600" in Path(ibi.export("run", "openmm", "out", state="hot")[-1]).read_text()
