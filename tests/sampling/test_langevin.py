import numpy as np
import openmm
import pytest

from ibi.core.units import BOLTZMANN
from ibi.sampling.langevin import Langevin

COUNT, MASS, KT, STEP = 3000, 10.0, BOLTZMANN * 300, 0.005


def started(friction, stiffness):
    system, spring = openmm.System(), openmm.CustomExternalForce(f"{stiffness}/2*(x^2 + y^2 + z^2)")
    for k in range(COUNT):
        system.addParticle(MASS)
        spring.addParticle(k, [])
    if stiffness:
        system.addForce(spring)
    langevin = Langevin(300, friction, STEP, 1, intermittent=True)
    context = openmm.Context(system, langevin.integrator, openmm.Platform.getPlatform("Reference"))
    context.setPositions(np.zeros((COUNT, 3)))
    return langevin, lambda: context.getState(positions=True).getPositions(asNumpy=True)._value


def test_springs_have_their_boltzmann_width_at_a_long_step():
    stiffness = MASS * (0.5 / STEP) ** 2
    langevin, positions = started(4.0, stiffness)
    langevin.step(503)
    assert positions().var() == pytest.approx(KT / stiffness, rel=4 * np.sqrt(2 / (3 * COUNT)))


@pytest.mark.parametrize("friction", [2.0, 30.0])
def test_free_particles_diffuse_as_einstein_says_however_the_steps_are_asked_for(friction):
    langevin, positions = started(friction, 0)
    langevin.step(500)
    before, time = positions(), 1400 * STEP
    for _ in range(200):
        langevin.step(7)
    wanted = 2 * KT / (MASS * friction) * (time - (1 - np.exp(-friction * time)) / friction)
    assert (positions() - before).var() == pytest.approx(wanted, rel=4 * np.sqrt(2 / (3 * COUNT)))
