from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openmm
import pytest

import ibi
from ibi.core.box import Box
from ibi.core.grid import Grid
from ibi.core.statistics import batch_error
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling.barostat import VolumeMoves
from ibi.sampling.engine import Request, sample_all
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.replica import start_stepper
from ibi.sampling.workers import InThisProcess
from ibi.system.molecules import Molecules
from ibi.system.samples import PRESSURE
from ibi.workflows.validate.driver import candidates_of
from ibi.workflows.validate.references import read_references
from tests.many_body_systems import mixture_recipe


def test_an_ideal_gas_of_molecules_has_its_volume():
    """With U = 10·ln V, the volume's density is V^(N − 10)·exp(−P·V), whose mean is (N − 9)/P."""
    molecules = Molecules(np.arange(600) // 2, np.zeros(300, int))
    moves = VolumeMoves(SimpleNamespace(molecules=molecules, kt=1.0), 3.0, np.random.default_rng(1))
    gas, volumes = SimpleNamespace(box=Box.of(4.6), positions=lambda: np.zeros((600, 3))), []
    gas.place, gas.energy = lambda _, box: setattr(gas, "box", box), lambda: 10 * np.log(gas.box.volume)
    for _ in range(6000):
        moves.attempt(gas)
        volumes.append(gas.box.volume)
    series = np.array([volumes[500:]])
    assert series.mean() == pytest.approx(291 / 3, abs=4 * batch_error(series)) and batch_error(series) < 0.5


def test_the_kernels_follow_the_box_and_its_dispersion_correction():
    overrides = {"models": ["tip4p2005"], "simulation.cutoff": "0.6 nm", "pairs.O-O.window": ["0.25 nm", "0.6 nm"]}
    loaded = load_recipe("validate-water", overrides | {"pressure": "3000 bar"})
    request = candidates_of(loaded, read_references(loaded))[0].request("cpu", 1)[0]
    engine = start_stepper(replace(request, pressure=False), 0.002, np.random.default_rng(1))
    first = engine.box.volume
    engine.advance(1000)
    assert abs(engine.box.volume / first - 1) > 0.01
    # The dispersion correction is 0.6 kJ/mol for each molecule; PME's own error is a few hundredths.
    molecules = len(request.model.molecules.species)
    system = openmm.XmlSerializer.deserialize(request.model.system)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPeriodicBoxVectors(*engine.box.vectors.tolist())
    context.setPositions(engine.frame())
    theirs = context.getState(energy=True).getPotentialEnergy()._value
    assert engine.motion.energy() == pytest.approx(theirs, abs=0.04 * molecules)


@pytest.mark.slow
@pytest.mark.parametrize("charge", [0, 0.4])
def test_beads_at_the_pressure_of_their_own_virial_keep_their_volume(tmp_path, charge):
    """The barostat knows only energies, and the pressure comes only from the histograms of every kind of term."""
    # Hot: at 300 K its pressure wanders for longer than the run, and the errors from batches are a third of the truth.
    recipe = mixture_recipe(tmp_path) | {"density": "30 /nm^3", "temperature": "700 K"}
    recipe["beads"]["A"]["charge"], recipe["beads"]["B"]["charge"] = 5 * charge / 7, -charge
    plan = plan_fit(load_recipe(recipe), "cpu", 1).plan
    (state,), sampler = plan.states, OpenMMEngine(InThisProcess())
    dynamics = replace(state.dynamics, equilibration=6000, steps=14_000, stride=10)
    request = Request(state.model, plan.functions(plan.parameters.start), dynamics, (1,), [None])
    (closed,) = sample_all(sampler, [request])
    pressure, short = closed.sums[..., PRESSURE], Grid(0.05, 4)
    coordinates = tuple(replace(c, grid=short) if c.name in state.model.pairs else c for c in state.model.coordinates)
    free = replace(state.model, coordinates=coordinates, barostat=pressure.mean())
    briefly = replace(dynamics, equilibration=1500)
    (samples,) = sample_all(
        sampler, [replace(request, model=free, dynamics=briefly, starts=closed.ends, pressure=False)]
    )
    volumes = samples.volumes / state.model.box.volume
    kappa = volumes.var() * state.model.box.volume / state.model.kt
    error = np.hypot(batch_error(volumes), kappa * batch_error(pressure))
    assert volumes.std() > 0.003 and error < 0.015
    assert volumes.mean() == pytest.approx(1, abs=3.5 * error + volumes.var())  # the ensembles differ by 1/N


@pytest.mark.slow
def test_water_says_what_becomes_of_it_at_one_bar_and_validate_gives_its_density():
    result = ibi.run(
        "water-three-body",
        "three",
        overrides={"convergence.potential": 0.2, "convergence.pressure": "100 bar", "simulation.seed": 2},
    )
    (found,) = result.summary["npt"]
    assert result.converged and result.summary["terms"]["W-W-W"]["overlap"] > 0.98 and result.rmse_g < 0.02
    assert found["stays_fluid"] and found["density_g_per_cm3"] == pytest.approx(0.998, abs=0.02)
    assert "stays the same fluid" in Path("three/report.html").read_text()
    ibi.run("water", "pair", overrides={"convergence.max_iterations": 1})
    models = [{"run": str(Path(name).absolute())} for name in ("three", "pair")]
    overrides = {"models": models, "pressure": "1 bar", "simulation.steps": 3000}
    rows = {row["name"]: row for row in ibi.run("validate-water", "both", overrides=overrides).summary["models"]}
    assert rows["three"]["density_g_per_cm3"] == pytest.approx(0.998, abs=0.02)
    assert rows["pair"]["density_g_per_cm3"] < 0.7 and "expanded" in " ".join(rows["pair"]["notes"])
