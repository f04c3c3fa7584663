import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ibi.core.box import Box
from ibi.core.exclusions import Exclusions
from ibi.core.grid import Grid
from ibi.kernels import neighbours
from ibi.kernels.bonded import add_bonded_forces, bonded_coordinates
from ibi.kernels.histogram import pair_histogram
from ibi.kernels.pair_forces import PairForces
from ibi.kernels.reciprocal import density_modes
from ibi.kernels.small_box import all_pairs_histogram
from ibi.physics.bonded.function import BondedFunction
from ibi.physics.pairs.function import PairFunction
from tests.systems import SKEWED, separations

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(2, 120), st.floats(0.1, 1.0))
def test_counts_equal_brute_force_in_skewed_cells_with_atoms_on_faces_and_far_outside(seed, count, share):
    random = np.random.default_rng(seed)
    cell = np.diag(random.uniform(1.5, 4, 3)) + np.tril(random.uniform(-1, 1, (3, 3)), -1)
    fractions = np.where(random.random((count, 3)) < 0.1, 0.0, random.random((count, 3)))
    fractions[:, 0] += (fractions == 0).all(axis=1) * random.random(count)
    positions = (fractions + random.integers(-40, 40, (count, 3))) @ cell
    box = Box.of((np.eye(3) + np.tril(random.integers(-4, 5, (3, 3)), -1)) @ cell)
    grid, kinds = Grid(share * box.max_radius / 30, 30), np.arange(count) % 2
    distances = np.linalg.norm(separations(positions, cell), axis=-1) + 99 * np.eye(count)
    counts = pair_histogram(positions, box, grid, kinds, Exclusions.none(count))
    for a, b in np.ndindex(2, 2):
        assert np.array_equal(counts[a, b], np.histogram(distances[kinds == a][:, kinds == b], grid.edges)[0])


def test_threads_change_no_count():
    positions = np.random.default_rng(1).random((5000, 3)) @ SKEWED
    arguments = positions, Box.of(SKEWED), Grid(0.01, 100), np.zeros(5000, int), Exclusions.none(5000)
    assert np.array_equal(pair_histogram(*arguments, threads=1), pair_histogram(*arguments, threads=3))


@given(seeds, st.integers(2, 150), st.booleans())
def test_pair_forces_equal_float64_brute_force_as_particles_move(seed, count, skewed):
    random = np.random.default_rng(seed)
    cell, kinds = SKEWED if skewed else np.diag([2.6, 3.0, 4.0]), np.arange(count) % 2
    tables = {}
    for pair, cutoff in {(0, 0): 1.25, (0, 1): 0.8, (1, 1): 1.0}.items():
        x = np.linspace(0, cutoff, 400)
        tables[pair] = PairFunction(x, random.uniform(5, 30) * (1 - x / cutoff) ** 3 * np.cos(6 * x))
    exclusions = Exclusions.within_bonds(count, np.column_stack([np.arange(count - 1), np.arange(1, count)]), 2)
    kernel, forces = PairForces(tables, kinds, Box.of(cell), exclusions, 0.15), np.empty((count, 3))
    positions = random.uniform(-3, 3, (count, 3)) @ cell
    for _ in range(4):  # small moves reuse the list, and their sum outdates it
        positions = positions + random.normal(0, 0.02, positions.shape)
        vectors = separations(positions, cell, 1)
        r = np.linalg.norm(vectors, axis=-1) + 99 * (np.abs(np.subtract.outer(range(count), range(count))) <= 2)
        energy, magnitude = np.zeros_like(r), np.zeros_like(r)
        for (a, b), table in tables.items():
            chosen = np.add.outer(kinds, kinds) == a + b
            energy[chosen], magnitude[chosen] = table.energy(r[chosen]), table.force(r[chosen])
        forces.fill(0)
        kernel.add_forces(positions, forces)
        assert np.allclose(forces, ((magnitude / r)[..., None] * vectors).sum(axis=1), atol=5e-3)
        assert kernel.energy(positions) == pytest.approx(energy.sum() / 2, abs=5e-3)


def test_positions_that_are_not_finite_are_an_error_and_no_crash():
    x, positions = np.linspace(0, 1, 50), np.random.default_rng(1).random((30, 3))
    kernel = PairForces({(0, 0): PairFunction(x, 1 - x)}, np.zeros(30, int), Box.of(3), Exclusions.none(30), 0.1)
    kernel.energy(positions)
    positions[7, 1] = np.nan
    with pytest.raises(FloatingPointError):
        kernel.energy(positions)


@pytest.mark.parametrize(
    ("kind", "size", "span"), [("bond", 2, (0, 1)), ("angle", 3, (0, np.pi)), ("dihedral", 4, (-np.pi, np.pi))]
)
def test_bonded_forces_are_the_gradient_of_the_energy(kind, size, span):
    x, members = np.linspace(*span, 300), np.arange(5 * size).reshape(5, size)
    table, positions = (
        BondedFunction(x, np.cos(2 * x + 0.4), kind),
        np.random.default_rng(2).normal(0, 0.5, (5 * size, 3)),
    )
    forces = np.zeros_like(positions)
    energy = add_bonded_forces(positions, members, x, np.ascontiguousarray(table.spline.c.T), 0.0, forces)
    assert energy == pytest.approx(table.energy(bonded_coordinates(positions, members)).sum())
    for place in np.ndindex(positions.shape):
        nudge = np.zeros_like(positions)
        nudge[place] = 1e-6
        below, above = (table.energy(bonded_coordinates(positions + sign * nudge, members)).sum() for sign in (-1, 1))
        assert forces[place] == pytest.approx((below - above) / 2e-6, abs=1e-5)


def test_density_modes_equal_the_plain_sum():
    random = np.random.default_rng(1)
    fractions, indices = random.uniform(-2, 2, (300, 3)), random.integers(-9, 10, (50, 3))
    assert np.allclose(density_modes(fractions, indices), np.exp(2j * np.pi * indices @ fractions.T).sum(axis=1))


def test_nearest_neighbours_equal_brute_force():
    positions = np.random.default_rng(1).random((80, 3)) @ SKEWED
    distances = np.linalg.norm(separations(positions, SKEWED), axis=-1)
    assert np.array_equal(
        neighbours.nearest(positions, Box.of(SKEWED), 5).particle.reshape(-1, 5), distances.argsort()[:, 1:6]
    )


@given(seeds, st.booleans(), st.sampled_from(["none", "bonds", "molecules"]))
def test_counting_all_pairs_of_a_small_box_equals_the_search_but_for_round_off(seed, skewed, left_out):
    random, box = np.random.default_rng(seed), Box.of(SKEWED if skewed else np.diag([2.6, 3.0, 4.0]))
    positions, kinds = random.uniform(-2, 3, (150, 3)) @ box.vectors, random.integers(3, size=150)
    exclusions = {
        "none": Exclusions.none(150),
        "bonds": Exclusions.within_bonds(150, random.permutation(150).reshape(-1, 3)[:, :2], 1),
        "molecules": Exclusions.same_molecule(random.integers(8, size=150)),
    }[left_out]
    arguments = positions, box, Grid(0.05, 25), kinds, exclusions
    assert np.abs(all_pairs_histogram(*arguments) - pair_histogram(*arguments)).sum() <= 4  # one pair, by one bin
