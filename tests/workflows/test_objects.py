"""Fits that are built from objects, and recipes as one way to build them."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmm
import pytest

import ibi
from ibi.formats import archive, shipped
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from tests.noisy_gas import GAS, G, R, gas_problem, gas_state
from tests.systems import (
    KT,
    absolute_paths_in,
    chain_recipe,
    error_in_kt,
    gas_potential,
    saved,
    triatomic_gas,
    write_trajectory,
)

DILUTE = {"simulation": {"platform": "dilute"}}


def test_a_curve_is_inverted_without_any_file():
    result = ibi.invert(ibi.Curve(R.tolist(), G.tolist()), temperature=300, density=2, mass=40, **DILUTE)
    potential = result.potentials["A-A"]
    assert result.converged and result.folder is None and error_in_kt(potential) < 0.005
    assert abs(gas_potential(potential.r[-1])) < 0.01 and potential.r[-1] < 0.8  # it ends where it no longer matters
    assert len(result.plot().axes) == 2 and "Converged" in result._repr_html_()
    assert isinstance(result.openmm_system(), openmm.System) and list(Path().iterdir()) == []
    assert Path("tables/A-A.pot.in") in result.export("votca", "tables")


def test_an_s_of_q_with_units_is_inverted_into_a_folder():
    s = ibi.transform(ibi.Curve(R, G), 2.0, at=np.arange(0.0, 250, 0.5))
    result = ibi.invert(s, "26.85 degC", "0.002 /A^3", "40 g/mol", cutoff="8 A", out="run", **DILUTE)
    assert result.converged and error_in_kt(result.potentials["A-A"]) < 0.03
    assert ibi.open_run("run").summary == result.summary and Path("run/report.html").exists()
    assert Path("out/in.lammps") in ibi.export("run", "lammps", "out")


def test_a_recipe_and_its_objects_give_the_same_result(gas_recipe):
    by_hand = ibi.Problem(
        states=[
            ibi.State(
                ibi.Beads({"A": {"mass": 40}}, density=2), 300, [ibi.PairStructure("A-A", "gas.dat"), ibi.Pressure(74)]
            )
        ],
        interactions=[ibi.PairTable("A-A", cutoff=0.8, start="zero")],
        **DILUTE,
    )
    recipe = gas_recipe | {"pressure": "74 bar"}
    expected = ibi.run(recipe, "run").potentials["A-A"]
    for problem in (by_hand, ibi.load(recipe)):
        found = ibi.fit(problem).potentials["A-A"]
        assert found.u == pytest.approx(expected.u, rel=1e-5, abs=1e-7)
        assert found.error == pytest.approx(expected.error, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("name", ["chain", "multistate", "water-three-body", "fit-water"])
def test_a_loaded_recipe_can_be_taken_apart_and_put_together_again(name):
    problem = ibi.load(name)
    states = [
        ibi.State(old.system, old.temperature, list(old.observables), old.name, old.weight) for old in problem.states
    ]
    again = replace(problem, states=states, interactions=[term.changed() for term in problem.interactions])
    plan = ibi.prepare(again)
    workers = plan.states[0].replicas * len(states)
    assert archive.pack(plan) == archive.pack(plan_fit(load_recipe(shipped.recipes()[name]), "cpu", workers).plan)


def test_a_prior_can_be_seen_and_replaced(gas_recipe):
    problem = ibi.load(gas_recipe)
    (pair,) = problem.interactions
    assert pair.prior == ibi.DecayPrior() and pair.prior.well_depth == 0.7
    assert ibi.load("refine-tip3p").interactions[0].prior == ibi.CorrectionPrior()
    deeper = pair.changed(
        prior=pair.prior.changed(well_depth=1.7, tails=[ibi.Tail("one", power=3, length=1, sizes=[2])])
    )
    usual, other = (ibi.prepare(replace(problem, interactions=[term])).interactions[0] for term in (pair, deeper))
    shift = other.at(other.blocks[0].prior_mean).energy(np.array([0.5])) - usual.at(usual.blocks[0].prior_mean).energy(
        np.array([0.5])
    )
    peak = R[np.argmax(G)]
    assert shift / KT == pytest.approx((peak / 0.8) ** 6 - (peak / 0.5) ** 6, rel=0.05)
    assert [part.name for part in other.blocks[0].components] == ["one"]


def test_a_fit_resumes_to_the_same_result_and_refuses_another_problem():
    problem = gas_problem([gas_state()], table={"start": "zero"})
    whole = ibi.fit(problem)
    assert not ibi.fit(replace(problem, convergence={"max_iterations": 2}), "run").converged
    shutil.move("run", "moved")
    assert ibi.fit(problem, "moved").potentials["A-A"].u == pytest.approx(whole.potentials["A-A"].u, rel=1e-6, abs=1e-8)
    for other, key in (
        (replace(problem, states=[gas_state(G**1.01)]), "target.y"),
        (replace(problem, states=[gas_state(temperature=301)]), "temperature"),
        (gas_problem([gas_state()], table={"start": "zero", "prior": ibi.DecayPrior(wall=2)}), "prior"),
    ):
        with pytest.raises(ibi.InputError, match=f"another problem.*{key}"):
            ibi.fit(other, "moved")


def test_no_run_folder_stores_a_machine_path(tmp_path, gas_recipe):
    write_trajectory("a.pdb", triatomic_gas()[0])
    pairs = {"O-O": {"target": "water-oo-skinner2013", "window": ["0.25 nm", "0.9 nm"]}}
    models = [{"trajectory": "a.pdb"}, {"curve": "gas.dat"}, {"forcefield": "lost.xml", "structure": "lost.pdb"}]
    validation = {"task": "validate", "temperature": 300, "density": "33 /nm^3", "pairs": pairs, "models": models}
    ibi.run(Path(saved(validation)).absolute(), "runs/validation")
    ibi.run(chain_recipe(tmp_path), "runs/recipe")
    ibi.invert(ibi.read_curve(tmp_path / "gas.dat"), 300, 2, 40, out="runs/python", **DILUTE)
    assert absolute_paths_in("runs") == []
    assert len(ibi.run("runs/validation/recipe.yaml", "runs/validation").summary["models"]) == 2


def problem_with(*observables, interactions=None, **keys):
    return ibi.Problem([ibi.State(GAS, 300, observables)], interactions or [ibi.PairTable("A-A", cutoff=0.8)], **keys)


TARGET = ibi.PairStructure("A-A", ibi.Curve(R, G))
MISTAKES = {
    "PairTable: cutof: unknown key. Did you mean 'cutoff'": lambda: ibi.PairTable("A-A", cutof=1),
    "PairTable takes name by position": lambda: ibi.PairTable("A-A", 0.9),
    "cutoff: must be above 0": lambda: ibi.PairTable("A-A", cutoff=-1),
    "cannot be a name": lambda: ibi.PairTable("../A"),
    "State: temperature: must be above 0": lambda: ibi.State(GAS, -5),
    "system must be Beads or a ForceField": lambda: ibi.State("water", 300),
    "observables cannot hold a Curve": lambda: ibi.State(GAS, 300, [ibi.Curve(R, G)]),
    "states must be a list": lambda: ibi.Problem(gas_state(), []),
    "convergence.rmse: unknown key": lambda: problem_with(convergence={"rmse": 1}),
    r"y\[3\] is not finite": lambda: ibi.PairStructure("A-A", ibi.Curve(R, np.where(R[3] == R, np.nan, G))),
    "does not increase": lambda: ibi.PairStructure("A-A", ibi.Curve(R[::-1], G)),
    "two arrays of one length": lambda: ibi.PairStructure("A-A", ibi.Curve(R, G[1:])),
    "as many odds as sizes": lambda: ibi.Tail("a", power=2, length=1, sizes=[1, 2], odds=[1]),
    "needs a Problem": lambda: ibi.fit("water"),
    "poses no problem": lambda: ibi.load("validate-water"),
    "invert has no argument cutof": lambda: ibi.invert("g.dat", 300, 2, 40, cutof=1),
    "A-A.target: is missing": lambda: ibi.fit(problem_with()),
    "has A-A twice": lambda: ibi.fit(problem_with(TARGET, TARGET)),
    "has Pressure twice": lambda: ibi.fit(problem_with(TARGET, ibi.Pressure(1), ibi.Pressure(2))),
    "is not two bead types": lambda: ibi.fit(problem_with(TARGET, TARGET.changed(name="A-B"))),
    "needs a name of its own": lambda: ibi.fit(gas_problem([gas_state(), gas_state()])),
    "need a run folder": lambda: ibi.fit(problem_with(TARGET, analyze=["peaks"])),
    "cannot fit the target": lambda: ibi.invert(ibi.Curve(10 * R, G), 300, 2, 40),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(ibi.InputError, match=message):
        MISTAKES[message]()
