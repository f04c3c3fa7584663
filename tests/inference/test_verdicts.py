"""A verdict says what was tested, against which limit."""

import numpy as np
import pytest

import ibi
from benchmarks.known_models import lennard_jones, request_for
from ibi.inference.loop import iterate
from ibi.physics.thermodynamics.constraints import usual_pressure_tolerance
from ibi.protocols.plan import Dynamics
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling.dilute import DiluteEngine
from ibi.sampling.engine import sample_all
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import InThisProcess
from ibi.system.samples import FROZEN_MOBILITY
from tests.systems import KT, chain_recipe, gas_curve, gas_potential, write_curve

FORMULA = {"form": "lennard-jones", "parameters": {"epsilon": {"start": "2.5 kJ/mol"}, "sigma": {"start": "0.3 nm"}}}


def limits(summary):
    return {row["name"]: (row["limit"], row["widened"]) for row in summary["checks"]}


def test_tolerances_belong_to_each_pair(gas_recipe):
    r, g = gas_curve()
    write_curve("noisy.dat", r, g * (1 + 0.04 * np.random.default_rng(1).normal(size=len(r))))
    gas_recipe["beads"] = {name: {"mass": 40, "fraction": 0.5} for name in "AB"}
    clean = {"target": "gas.dat", "cutoff": "0.8 nm"}
    gas_recipe["pairs"] = {"A-A": clean, "A-B": clean | {"target": "noisy.dat"}, "B-B": clean | {"fit": FORMULA}}
    found = limits(ibi.run(gas_recipe | {"task": "refine"}, "run").summary)
    assert found["RMSE(g) of A-A"][0] <= 0.02 < found["RMSE(g) of A-B"][0] < found["RMSE(g) of B-B"][0]
    assert "noise" in found["RMSE(g) of A-B"][1] and "formula" in found["RMSE(g) of B-B"][1]
    stated = ibi.run(gas_recipe | {"task": "refine", "convergence": {"rmse_g": {"A-B": 0.07}}}, "run").summary
    assert limits(stated)["RMSE(g) of A-B"] == (0.07, None)
    assert limits(stated)["RMSE(g) of A-A"] == found["RMSE(g) of A-A"]


def test_a_formula_of_the_wrong_shape_does_not_pass(gas_recipe):
    r = gas_curve()[0]
    write_curve("barrier.dat", r, np.exp(-gas_potential(r) - 2 * np.exp(-(((r - 0.45) / 0.06) ** 2))))
    pairs = {"A-A": {"target": "barrier.dat", "cutoff": "0.8 nm", "fit": FORMULA}}
    summary = ibi.run(gas_recipe | {"task": "refine", "pairs": pairs}, "run").summary
    assert summary["cause"] == "unreachable" and "poor fit" in summary["message"]
    assert not next(row for row in summary["checks"] if row["name"] == "RMSE(g) of A-A")["passed"]


def test_a_run_that_tested_no_structure_says_so(gas_recipe):
    summary = ibi.run(gas_recipe | {"convergence": {"rmse_g": None, "rmse_sq": None}}, "run").summary
    assert "None was of the structure" in summary["message"]


def test_the_pressure_tolerance_counts_molecules(tmp_path):
    (state,) = plan_fit(load_recipe(chain_recipe(tmp_path)), "dilute", 1).plan.states
    assert usual_pressure_tolerance(state.model) == pytest.approx(0.03 * 12 * (40 + 16) / 120 * KT, rel=0.02)


@pytest.mark.parametrize("formula", [False, True])
def test_the_cost_of_a_constraint_is_what_a_run_without_it_shows(gas_recipe, formula):
    pairs = {"A-A": {"target": {"file": "gas.dat", "systematic_error": "exact"}, "cutoff": "0.8 nm"}}
    if formula:
        gas_recipe["task"], pairs["A-A"]["fit"] = "refine", FORMULA
    recipe = gas_recipe | {"pairs": pairs, "convergence": {"rmse_g": None, "rmse_sq": None, "pressure": "0.1 bar"}}
    free = ibi.run(recipe, "free").summary
    held = ibi.run(recipe | {"pressure": f"{free['pressure_bar'] + 4} bar"}, "held").summary
    added = held["rmse_g"] - free["rmse_g"]
    assert added > 0.003 and held["constraint_cost"]["rmse_g_added"] == pytest.approx(added, rel=0.15)


@pytest.mark.parametrize(("temperature", "density", "frozen"), [(1.0, 0.8, False), (0.2, 1.1, True)])
def test_freezing_is_seen_by_replicas_that_each_sample_briefly(temperature, density, frozen):
    beads, pairs = {"A": {"mass": 1, "count": 256}}, {"A-A": lennard_jones()}
    known = {"temperature": temperature, "density": density, "beads": beads, "pairs": pairs}
    request = request_for(known, Dynamics(0.008, 1.0, 400, 240, 5), 2.8, 0.02, 1, replicas=6)
    (samples,) = sample_all(OpenMMEngine(InThisProcess()), [request])
    assert (samples.mobility < FROZEN_MOBILITY) == frozen


def test_a_ramp_of_many_kt_is_called_implausible(gas_recipe):
    plan = plan_fit(load_recipe(gas_recipe), "dilute", 1).plan
    (state,) = plan.states
    seen = list(iterate(plan, DiluteEngine()))[-1].states[0].comparisons["A-A"]
    for height, warned in ((0, False), (8, True)):
        found = state.curves["A-A"].warnings(
            state.model, seen, lambda r, height=height: KT * (gas_potential(r) + height * (1 - r / 0.8))
        )
        assert any("ramp" in text for text in found) == warned
