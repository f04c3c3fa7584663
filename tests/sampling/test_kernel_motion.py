import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.units import BOLTZMANN
from ibi.kernels.constraints import blocks_of, constrain
from ibi.sampling.kernel_motion import KernelMotion, Rigidity, SoftForces
from ibi.sampling.motion import BlowUp

COUNT, MASS, KT, STEP = 3000, 10.0, BOLTZMANN * 300, 0.005


class Field:
    def __init__(self, force):
        self.force = force

    def add_forces(self, positions, forces):
        forces += self.force(positions)


def started(force, friction, positions=None, masses=None, rigidity=None, step=STEP):
    masses = np.full(COUNT, MASS) if masses is None else masses
    box = Box.of(10)
    motion = KernelMotion(Field(force), masses, rigidity or Rigidity(), box, step, np.random.default_rng(1))
    motion.place(np.zeros((COUNT, 3)) if positions is None else positions, box)
    motion.set_thermostat(300, friction)
    return motion


def test_springs_have_their_boltzmann_width_at_a_long_step():
    stiffness = MASS * (0.5 / STEP) ** 2
    motion = started(lambda x: -stiffness * x, 4.0)
    motion.step(503)
    assert motion.positions().var() == pytest.approx(KT / stiffness, rel=4 * np.sqrt(2 / (3 * COUNT)))


@pytest.mark.parametrize("stride", [40, 37])
def test_dumbbells_in_a_well_that_acts_by_impulses_keep_both_boltzmann_widths(stride):
    bond, well = MASS / 2 * (0.25 / STEP) ** 2, MASS * (0.04 / STEP) ** 2
    calls = []

    def in_the_well(x):
        calls.append(1)
        return -well * x

    def of_bonds(x):
        return -bond * (x - x.reshape(-1, 2, 3)[:, ::-1].reshape(-1, 3))

    box, soft = Box.of(10), SoftForces(Field(in_the_well), 4)
    motion = KernelMotion(Field(of_bonds), np.full(COUNT, MASS), Rigidity(), box, STEP, np.random.default_rng(1), soft)
    motion.place(np.zeros((COUNT, 3)), box)
    motion.set_thermostat(300, 8.0)
    for _ in range(15):
        motion.step(stride)
    assert len(calls) == 15 * 10
    x, error = motion.positions(), 4 * np.sqrt(2 / (1.5 * COUNT))
    assert (x[::2] - x[1::2]).var() == pytest.approx(KT / (bond + well / 2), rel=error)
    assert (x[::2] + x[1::2]).var() == pytest.approx(2 * KT / well, rel=error)
    assert motion.forces() == pytest.approx(of_bonds(x) - well * x)


@pytest.mark.parametrize("friction", [2.0, 30.0])
def test_free_particles_diffuse_as_einstein_says_however_the_steps_are_asked_for(friction):
    motion = started(np.zeros_like, friction)
    motion.step(500)
    before, time = motion.positions(), 1400 * STEP
    for _ in range(200):
        motion.step(7)
    wanted = 2 * KT / (MASS * friction) * (time - (1 - np.exp(-friction * time)) / friction)
    assert (motion.positions() - before).var() == pytest.approx(wanted, rel=4 * np.sqrt(2 / (3 * COUNT)))


def test_rigid_triangles_in_a_field_line_up_as_langevin_says_and_share_their_energy_equally():
    count, strength = 1000, 2.0  # the field's energy on a triangle's axis, in kT
    shape = np.array([[0, 0, 0], [0.08, 0.06, 0], [-0.08, 0.06, 0]])
    pairs = (np.array([[0, 1], [0, 2], [1, 2]]) + 3 * np.arange(count)[:, None, None]).reshape(-1, 2)
    rigidity, masses = Rigidity(pairs, np.tile([0.1, 0.1, 0.16], count)), np.tile([12.0, 3.0, 3.0], count)
    pull = np.tile(np.outer([-1, 0.5, 0.5], [0, 0, strength * KT / 0.06]), (count, 1))
    motion = started(lambda _: pull, 5.0, np.tile(shape, (count, 1)), masses, rigidity, 0.004)
    motion.step(500)
    cosines, kinetic = [], []
    for _ in range(20):
        motion.step(203)  # four relaxation times
        x = motion.positions().reshape(count, 3, 3)
        cosines.append((x[:, 1:, 2].mean(axis=1) - x[:, 0, 2]) / 0.06)
        kinetic.append(masses @ (motion.velocities() ** 2).sum(axis=1) / (6 * count * KT))
    assert np.mean(cosines) == pytest.approx(
        1 / np.tanh(strength) - 1 / strength, abs=4 * np.std(cosines) / 20_000**0.5
    )
    assert np.mean(kinetic) == pytest.approx(1, abs=4 * np.sqrt(2 / 120_000))
    assert np.linalg.norm(x[:, 1] - x[:, 2], axis=1) == pytest.approx(0.16, rel=1e-5)


@given(st.integers(0, 10**6), st.integers(2, 12), st.booleans())
def test_any_tree_or_ring_of_constraints_is_met_without_moving_the_centre_of_mass(seed, count, closed):
    random = np.random.default_rng(seed)
    before, masses = random.normal(size=(count, 3)), random.uniform(1, 16, count)
    pairs = [(k, k - 1 if closed else random.integers(k)) for k in range(1, count)]
    pairs = random.permutation(pairs + [(0, count - 1)] * (closed and count > 4))
    lengths = np.linalg.norm(before[pairs[:, 0]] - before[pairs[:, 1]], axis=1)
    moved = before + random.normal(0, 0.02 * lengths.min(), before.shape)
    centre = masses @ moved
    blocks = blocks_of(pairs, lengths, 1 / masses, Exclusions.within_bonds(count, pairs, 1).molecule)
    assert constrain(before, moved, 1 / masses, blocks)
    assert np.linalg.norm(moved[pairs[:, 0]] - moved[pairs[:, 1]], axis=1) == pytest.approx(lengths, rel=1e-5)
    assert masses @ moved == pytest.approx(centre, abs=1e-9)


def test_constraints_that_cannot_be_met_are_a_blow_up():
    rigidity = Rigidity(np.array(list(itertools.combinations(range(3), 2))), np.array([1.0, 1.0, 3.0]))
    motion = started(np.zeros_like, 1.0, np.eye(3), np.ones(3), rigidity)
    with pytest.raises(BlowUp, match="constraints"):
        motion.step(1)
