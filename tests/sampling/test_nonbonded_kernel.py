from dataclasses import replace

import numpy as np
import openmm
import pytest

from ibi.core.box import Box
from ibi.core.statistics import rms
from ibi.recipe.loading import load_recipe
from ibi.sampling import atomistic
from ibi.sampling.nonbonded_kernel import with_nonbonded_kernel
from ibi.sampling.replica import start_stepper
from ibi.workflows.validate.driver import candidates_of
from ibi.workflows.validate.references import read_references

CELL = np.array([[2.4, 0, 0], [0.5, 2.4, 0], [-0.3, 0.4, 2.4]])
SITES = [(0.4, 0.25, 0.3), (-0.5, 0.32, 0.6), (0.0, 0.3, 0.9), (0.1, 1.0, 0.0)]


def chains(switch):
    """Of four sites, on a shaken lattice, with scaled 1-4 pairs."""
    system, force = openmm.System(), openmm.NonbondedForce()
    system.setDefaultPeriodicBoxVectors(*CELL.tolist())
    for k in range(512):
        system.addParticle(12)
        force.addParticle(*SITES[k % 4])
    force.createExceptionsFromBonds([(k, k + 1) for k in range(512) if k % 4 < 3], 0.8, 0.5)
    force.setNonbondedMethod(force.PME)
    force.setCutoffDistance(0.9)
    force.setUseDispersionCorrection(False)
    force.setUseSwitchingFunction(switch)
    force.setSwitchingDistance(0.6)
    system.addForce(force)
    fractions = np.indices((8, 8, 8)).reshape(3, -1).T / 8
    return system, force, fractions @ CELL + np.random.default_rng(1).normal(0, 0.015, (512, 3))


def energy_and_forces(system, positions):
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    state = context.getState(energy=True, forces=True)
    return state.getPotentialEnergy()._value, state.getForces(asNumpy=True)._value


@pytest.mark.parametrize("switch", [False, True])
def test_the_kernel_agrees_with_a_tight_pme(switch):
    (system, _, positions), (exact, force, _) = chains(switch), chains(switch)
    force.setEwaldErrorTolerance(1e-6)
    with_nonbonded_kernel(system, Box.of(CELL)).with_energy = True
    (energy, forces), (wanted_energy, wanted) = (energy_and_forces(each, positions) for each in (system, exact))
    assert energy == pytest.approx(wanted_energy, abs=0.01 * len(positions))
    assert rms(forces - wanted) < 1e-3 * rms(wanted)


@pytest.mark.parametrize(
    "change",
    [
        lambda system, _: system.addForce(openmm.CustomNonbondedForce("1/r^12")),
        lambda _, force: force.setNonbondedMethod(force.LJPME),
        lambda _, force: force.setEwaldErrorTolerance(1e-5),
        lambda _, force: force.addGlobalParameter("lambda", 0.5),
        lambda _, force: [force.setParticleParameters(k, 0.01 * k, 0.3, 1) for k in range(20)],
    ],
)
def test_any_other_force_field_is_left_to_openmm(change):
    system, force, _ = chains(False)
    change(system, force)
    before = openmm.XmlSerializer.serialize(system)
    assert with_nonbonded_kernel(system, Box.of(CELL)) is None
    assert openmm.XmlSerializer.serialize(system) == before


def test_water_with_a_virtual_site_moves_to_the_kernels_only_if_they_agree(monkeypatch):
    overrides = {"models": ["tip4p2005"], "simulation.cutoff": "0.6 nm", "pairs.O-O.window": ["0.25 nm", "0.6 nm"]}
    loaded = load_recipe("validate-water", overrides)
    request = candidates_of(loaded, read_references(loaded))[0].request("cpu", 1)[0]
    fast = start_stepper(request, 0.002, np.random.default_rng(1))
    fast.advance(50)
    start = atomistic.Configuration(fast.frame(), fast.box.vectors)
    monkeypatch.setattr(atomistic, "_AGREEMENT", 0.0)
    plain = start_stepper(replace(request, starts=[start]), 0.002, np.random.default_rng(1))
    assert [each.context.getPlatform().getName() for each in (fast, plain)] == ["Reference", "CPU"]
    assert fast.complete(start.positions, 0, 0)[1] == pytest.approx(plain.complete(start.positions, 0, 0)[1], rel=1e-5)
