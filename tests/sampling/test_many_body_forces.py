from dataclasses import replace

import numpy as np
import openmm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ibi.core.box import Box
from ibi.protocols.interaction import by_kind
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling.engine import Request
from ibi.sampling.native_forces import native_system
from ibi.sampling.observer import Observer, frame_sums
from ibi.sampling.replica import start_stepper
from ibi.system.samples import ENERGY, PRESSURE
from tests.many_body_systems import many_body_energy, mixture_recipe

TILT = np.array([[1, 0, 0], [0.3, 1, 0], [-0.2, 0.25, 1]])


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    """The model, its many-body functions, and positions from its own dynamics."""
    plan = plan_fit(load_recipe(mixture_recipe(tmp_path_factory.mktemp("mixture"))), "cpu", 1).plan
    (state,), functions = plan.states, plan.functions_in(plan.states[0].model, plan.parameters.start)
    model = replace(state.model, box=Box(TILT * state.model.box.lengths[0]))
    engine = start_stepper(Request(model, functions, state.dynamics, (), [None]), 0.004, np.random.default_rng(1))
    engine.advance(300)
    many_body = {name: function for name, function in functions.items() if name not in model.pairs | model.bonded}
    assert len(many_body) >= 2
    return model, many_body, engine.frame()


def kernels_of(model, functions):
    kernels = [kind.kernel(group, model, 0.05) for kind, group in by_kind(functions).items()]

    def evaluate(positions):
        forces = np.zeros_like(positions)
        return sum(kernel(positions, forces, True) for kernel in kernels), forces

    return evaluate


def brute_force(model, functions, positions, scale=1.0):
    names, excluded = model.bead_labels()[1], model.exclusions.pairs()
    return many_body_energy(scale * positions, scale * model.box.vectors, names, excluded, functions)


@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_the_kernels_give_the_energy_of_brute_force_and_its_gradient(system, seed):
    model, functions, positions = system
    random, evaluate = np.random.default_rng(seed), kernels_of(model, functions)
    evaluate(positions)  # so that a list is kept, or found stale
    positions = positions + random.normal(0, random.choice([0.004, 0.02]), positions.shape)
    (energy, forces), nudge = evaluate(positions), 1e-6 * random.normal(size=positions.shape)
    assert energy == pytest.approx(brute_force(model, functions, positions), rel=1e-6)
    change = brute_force(model, functions, positions + nudge) - brute_force(model, functions, positions - nudge)
    assert -2 * (forces * nudge).sum() == pytest.approx(change, abs=1e-4 * np.linalg.norm(forces * nudge))


@pytest.mark.parametrize("platform", ["Reference", "CPU"])
def test_openmms_own_forces_agree_with_the_kernels(system, platform):
    model, functions, positions = system
    native = native_system(model, functions)
    context = openmm.Context(native, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform(platform))
    context.setPositions(positions)
    state, (energy, forces) = context.getState(energy=True, forces=True), kernels_of(model, functions)(positions)
    assert state.getPotentialEnergy()._value == pytest.approx(energy, rel=1e-5)
    assert np.abs(state.getForces(asNumpy=True)._value - forces).max() < 1e-3 * np.sqrt(np.mean(forces**2))


def test_a_frames_histogram_gives_the_energy_and_the_virial(system):
    model, functions, positions = system
    for name, function in functions.items():
        own = {name: function}
        sums = frame_sums(Request(model, own, None, (), [])) @ Observer(model).histogram(positions, model.box)
        grown, shrunk = (brute_force(model, own, positions, 1 + step) for step in (1e-5, -1e-5))
        # Each value lies anywhere in its sub-bin.
        assert sums[ENERGY] == pytest.approx(brute_force(model, own, positions), rel=5e-3)
        assert 3 * model.box.volume * sums[PRESSURE] == pytest.approx(-(grown - shrunk) / 2e-5, rel=5e-3, abs=0.5)
