from dataclasses import replace

import numpy as np
import openmm
import pytest

from benchmarks.known_models import NIST, lennard_jones, nist_fluid, request_for
from ibi import SimulationError
from ibi.core.statistics import standard_error
from ibi.inference.loop import requests, upcoming
from ibi.protocols.plan import Dynamics
from ibi.recipe.loading import load_recipe
from ibi.recipe.resolved import plan_fit
from ibi.sampling import platforms
from ibi.sampling.engine import sample_all
from ibi.sampling.kernel_forces import KernelForces
from ibi.sampling.native_forces import native_system
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.replica import run_replica, start_stepper
from ibi.sampling.tally import Workload
from ibi.sampling.workers import LocalWorkers
from ibi.structure.finite_size import with_less_noise
from ibi.system.samples import PRESSURE
from tests.systems import chain_recipe, fixed

NO_OPENCL = pytest.mark.skipif(not platforms.devices("opencl"), reason="there is no OpenCL device")


@pytest.fixture(scope="module")
def sampler():
    workers = LocalWorkers(2)
    yield OpenMMEngine(workers)
    workers.close()


def first_request(recipe):
    plan = plan_fit(load_recipe(recipe), "cpu", 1).plan
    return requests(plan, upcoming(plan, []), 1)[0]


def both_paths(request, positions, platform="Reference"):
    kernel = KernelForces(request.model, request.tables, 0.1)
    forces = np.zeros(positions.shape)
    kernel.add_forces(positions.astype(float), forces)
    yield kernel.energy(positions.astype(float)), forces
    system = native_system(request.model, request.tables)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform(platform))
    context.setPositions(positions)
    state = context.getState(energy=True, forces=True)
    yield state.getPotentialEnergy()._value, state.getForces(asNumpy=True)._value


@pytest.mark.parametrize("platform", ["Reference", pytest.param("OpenCL", marks=NO_OPENCL)])
def test_the_two_force_paths_agree_on_every_kind_of_term(tmp_path, platform):
    request = first_request(chain_recipe(tmp_path))
    positions = start_stepper(request, 0.002, np.random.default_rng(1)).frame()
    (energy, forces), (native_energy, native_forces) = both_paths(request, positions, platform)
    assert energy == pytest.approx(native_energy, abs=0.05)
    assert np.abs(forces - native_forces).max() < 3e-4 * np.abs(forces).max()


@pytest.mark.parametrize("r", [1e-4, 0.01, 0.28, 0.7999, 0.8001])
def test_the_two_force_paths_agree_at_both_ends_of_the_table(gas_recipe, r):
    gas_recipe["beads"]["A"]["count"], gas_recipe["density"] = 2, "0.2 /nm^3"
    gas_recipe["pairs"]["A-A"]["start"] = {"expression": "20*(0.8 - r)"}  # a force up to the very cutoff
    (energy, forces), (native_energy, native_forces) = both_paths(
        first_request(gas_recipe), np.array([[0, 0, 0], [r, 0, 0]])
    )
    assert energy == pytest.approx(native_energy, rel=1e-5, abs=1e-5)
    assert np.allclose(forces, native_forces, rtol=1e-3)
    assert (forces[1, 0] > 0) == (r < 0.8)


def test_nist_lennard_jones_energy_and_pressure(sampler):
    for name, (value, error) in nist_fluid(sampler, 1).items():
        assert abs(value - NIST[name][0]) < 3 * np.hypot(error, NIST[name][1])


def test_free_chains_have_their_boltzmann_distributions_and_the_ideal_pressure(sampler):
    chain = {
        "beads": ["M"] * 4,
        "count": 60,
        "bonds": {"b": "chain"},
        "angles": {"a": "chain"},
        "dihedrals": {"d": "chain"},
    }
    recipe = {
        "temperature": 1,
        "density": 0.5,
        "beads": {"M": {"mass": 1}},
        "molecules": {"chain": chain},
        "pairs": {"M-M": {"fixed": "none", "cutoff": 1}},
        "bonds": {"b": fixed("harmonic", k=100, r0=0.9)},
        "angles": {"a": fixed("harmonic", k=12, theta0="100 deg")},
        "dihedrals": {"d": fixed("periodic", k=1, n=1, phi0="50 deg")},
    }
    request = request_for(recipe, Dynamics(0.015, 1.0, 1000, 30_000, 20), 2.0, 0.1, 1, 2)
    (samples,) = sample_all(sampler, [request])
    for term, jacobian in zip(request.model.coordinates[1:], (np.square, np.sin, np.ones_like), strict=True):
        x = term.grid.centres
        weights = jacobian(x) * np.exp(-request.tables[term.name].energy(x))
        means = samples.counts[term.name] @ np.sin(x - 0.5) / len(term.members[0])
        assert abs(means.mean() - weights @ np.sin(x - 0.5) / weights.sum()) < 4 * standard_error(means)
    pressure = samples.sums[..., PRESSURE]
    assert abs(pressure.mean() - 0.5 / 4) < 4 * standard_error(pressure)


def test_a_blown_up_run_is_repeated_with_a_shorter_step_and_reported():
    recipe = {
        "temperature": 1.5,
        "density": 0.8,
        "beads": {"A": {"mass": 1, "count": 150}},
        "pairs": {"A-A": lennard_jones()},
    }
    request = request_for(recipe, Dynamics(0.1, 1.0, 100, 200, 5), 2.5, 0.05, 1)
    tally = run_replica(request, 0, Workload.of(request))
    assert tally.timestep <= 0.025 and "blew up" in tally.notes[0]
    assert tally.counts[:, :15].sum() == 0
    with pytest.raises(SimulationError, match="timestep"):
        run_replica(replace(request, dynamics=replace(request.dynamics, timestep=50.0)), 0, Workload(2, 2))


def test_a_pair_of_ions_feels_coulombs_law():
    beads = {"P": {"mass": 1, "count": 1, "charge": 1}, "M": {"mass": 1, "count": 1, "charge": -1}}
    pairs = {name: {"fixed": "none", "cutoff": 8} for name in ("P-P", "P-M", "M-M")}
    request = request_for(
        {"temperature": 1, "density": 2 / 30**3, "dielectric": 4, "beads": beads, "pairs": pairs},
        Dynamics(1, 1, 0, 0, 1),
        8,
        1,
        1,
    )
    for _, forces in both_paths(request, np.array([[0, 0, 0], [2.0, 0, 0]])):
        assert forces[0, 0] == pytest.approx(1 / 4 / 2**2, rel=5e-3)


def test_the_forces_balance_each_long_wave_and_take_noise_off_it():
    beads = {"A": {"mass": 1, "count": 100}, "B": {"mass": 2, "count": 50}}
    pairs = {name: lennard_jones() for name in ("A-A", "A-B", "B-B")}
    recipe = {"temperature": 2.0, "density": 0.75, "beads": beads, "pairs": pairs}
    request = request_for(recipe, Dynamics(0.004, 1.0, 1000, 25_000, 15), 2.5, 0.1, 1)
    tally = run_replica(request, 0, Workload.of(request))
    imbalances = tally.imbalances.mean(axis=1)[None]
    assert np.all(np.abs(imbalances.mean(axis=(0, 1))) < 4 * standard_error(imbalances))

    request = request_for(
        recipe | {"beads": {"A": beads["A"] | {"count": 150}}, "pairs": {"A-A": pairs["A-A"]}},
        request.dynamics,
        2.5,
        0.1,
        1,
    )
    tally = run_replica(request, 0, Workload.of(request))
    plain, quieter = tally.long_waves[None], with_less_noise(tally.long_waves[None], tally.imbalances[None])
    assert quieter.var(axis=1).sum() < 0.8 * plain.var(axis=1).sum()
    assert abs(quieter.mean() - plain.mean()) < 4 * standard_error(plain.mean(axis=(2, 3, 4)))
