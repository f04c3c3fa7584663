import subprocess
from pathlib import Path

import numpy as np
import pytest

import ibi
from ibi.core.exclusions import Exclusions
from ibi.core.frames import frames_of
from ibi.core.grid import Grid
from ibi.structure.rdf import measure_rdfs
from tests.systems import SKEWED, needs, peer_module, triatomic_gas, universe_of, write_dump, write_trajectory


def assert_ideal(found):
    """g = 1 within the measured errors, bin by bin and as a whole."""
    deviations = ((found.g - 1) / found.error)[1:]
    assert np.abs(deviations).max() < 4.5
    assert abs(deviations.sum()) < 4 * np.sqrt(len(deviations))


def test_ideal_gas_in_a_box_that_alternates_between_two_volumes():
    sides = np.tile([1.0, 2 ** (1 / 3)], 400)
    positions = np.random.default_rng(1).random((800, 20, 3)) * sides[:, None, None]
    boxes, order = np.outer(sides, np.ones(3)), np.argsort(sides, kind="stable")
    found = ibi.rdf(positions, boxes, 0.5, 0.05)
    assert_ideal(found)
    assert np.allclose(ibi.rdf(positions[order], boxes[order], 0.5, 0.05).g, found.g)


@pytest.mark.parametrize("second", [slice(0, 8), slice(4, 14), slice(8, 14)])
def test_selections_that_are_the_same_or_overlap_have_no_self_pairs(second):
    positions = np.random.default_rng(2).random((3000, 14, 3))
    found = ibi.rdf(positions, [1, 1, 1], 0.5, 0.05, first=slice(0, 8), second=second)
    assert_ideal(found)
    assert found.g[0] < 1.5


@pytest.mark.parametrize("size", [2, 5])
def test_ideal_dimers_and_rings_with_their_own_pairs_excluded(size):
    random, turn = np.random.default_rng(3), 2 * np.pi * np.arange(size) / size
    shape = 0.05 * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    positions = (random.random((2000, 4, 1, 3)) + shape).reshape(2000, -1, 3)
    bonds = [(size * m + k, size * m + (k + 1) % size) for m in range(4) for k in range(size)]
    by_molecule = ibi.rdf(positions, [1, 1, 1], 0.5, 0.05, molecules=np.repeat(range(4), size))
    assert np.abs((by_molecule.g - 1) / by_molecule.error).max() < 4.5
    assert by_molecule.pairs == 12 * size**2
    assert np.array_equal(ibi.rdf(positions, [1, 1, 1], 0.5, 0.05, bonds=bonds, exclude=2).g, by_molecule.g)


def test_frames_in_chunks_of_4_4_and_2_are_identical_to_one_pass():
    positions, everything = np.random.default_rng(4).random((10, 50, 3)), np.arange(50)

    def in_chunks(function, frames):
        frames = list(frames)
        return [result for chunk in (frames[:4], frames[4:8], frames[8:]) for result in map(function, chunk)]

    arguments = {"g": (everything, everything)}, Exclusions.none(50), Grid(0.05, 10)
    whole, parts = (
        measure_rdfs(frames_of(positions, 1.0), *arguments, spread=spread)["g"] for spread in (None, in_chunks)
    )
    assert np.array_equal(whole.g, parts.g) and np.array_equal(whole.error, parts.error)


def test_one_centre_with_six_neighbours_either_way_round():
    positions = np.vstack([[0, 0, 0], 0.3 * np.eye(3), -0.3 * np.eye(3)])
    assert ibi.rdf(positions, [3, 3, 3], 0.35, 0.07, first=[0], second=slice(1, 7)).coordination[-1] == 6
    assert ibi.rdf(positions, [3, 3, 3], 0.35, 0.07, first=slice(1, 7), second=[0]).coordination[-1] == 1


def test_a_changing_particle_count_is_refused():
    with pytest.raises(ibi.InputError, match="Frame 1 has 9"):
        ibi.rdf([np.zeros((10, 3)), np.zeros((9, 3))], [3, 3, 3], 1.0, 0.1)


def test_the_range_goes_to_half_the_shortest_lattice_vector_and_no_further():
    positions = np.random.default_rng(5).random((200, 40, 3)) @ SKEWED
    assert_ideal(ibi.rdf(positions, SKEWED, 1.422, 0.1422))
    with pytest.raises(ibi.InputError, match=r"1\.422 nm"):
        ibi.rdf(positions, SKEWED, 1.43, 0.01)


def test_normalisations_of_a_small_ideal_gas():
    positions = np.random.default_rng(6).random((4000, 10, 3))
    assert_ideal(ibi.rdf(positions, [1, 1, 1], 0.5, 0.1, normalisation="bulk"))
    by_density, by_pairs = (
        ibi.rdf(positions, [1, 1, 1], 0.5, 0.1, normalisation=name).g for name in ("density", "pairs")
    )
    assert np.allclose(by_density, 0.9 * by_pairs)


def test_the_95_percent_interval_covers_as_often_as_it_claims():
    found = ibi.rdf(np.random.default_rng(7).random((256, 200, 3)), [1, 1, 1], 0.5, 0.001)
    assert np.mean((np.abs(found.g - 1) < 2 * found.error)[100:]) == pytest.approx(
        0.95, abs=3 * np.sqrt(0.95 * 0.05 / 400)
    )


def test_the_total_is_the_partials_weighted_by_mole_fraction():
    positions, _ = triatomic_gas()
    found = ibi.partial_rdfs(positions, SKEWED, 1.0, 0.05, types=list("OHH") * 100, normalisation="density")
    assert np.allclose(found["total"].g, (found["O-O"].g + 4 * found["O-H"].g + 4 * found["H-H"].g) / 9)


def test_centres_of_mass_of_molecules_split_by_the_boundary():
    wrapped, whole = triatomic_gas()
    centres = np.average(whole.reshape(6, 100, 3, 3), axis=2, weights=[15.999, 1.008, 1.008])
    found = ibi.rdf(universe_of(wrapped).atoms, r_max=1.2, dr=0.1, centres=True)
    assert np.allclose(found.g, ibi.rdf(centres, SKEWED, 1.2, 0.1).g, atol=2e-3)


def assert_same_counts(found, other_g, share):
    """Rounding in the other program may move a `share` of the pairs across an edge."""
    shells = np.diff(found.edges**3)[: len(other_g)]
    assert np.abs(found.g[: len(other_g)] - other_g) @ shells <= 2 * share * (found.g[: len(other_g)] @ shells)


def test_agreement_with_freud():
    freud = peer_module("freud")
    positions, peer = triatomic_gas()[0][:, ::3], freud.density.RDF(60, 1.2)
    for frame in positions:
        peer.compute((freud.Box.from_matrix(SKEWED.T), frame - SKEWED.sum(axis=0) / 2), reset=False)
    assert_same_counts(ibi.rdf(positions, SKEWED, 1.2, 0.02, normalisation="density"), peer.rdf, 1e-4)


@needs("gmx")
def test_agreement_with_gmx_rdf():
    positions = triatomic_gas()[0]
    write_trajectory("a.trr", positions), write_trajectory("a.gro", positions)
    command = [
        "gmx",
        "rdf",
        "-f",
        "a.trr",
        "-s",
        "a.gro",
        "-ref",
        "name OW",
        "-sel",
        "name OW",
        "-rmax",
        "1.2",
        "-bin",
        "0.02",
    ]
    subprocess.run(command, check=True, capture_output=True)
    # GROMACS centres its bins on multiples of their width, normalises by N², and prints three decimals.
    found = ibi.rdf(positions[:, ::3], SKEWED, 1.19, 0.01, normalisation="density")
    shells = np.diff(found.edges**3)[1:].reshape(-1, 2)
    ours = (found.g[1:].reshape(-1, 2) * shells).sum(axis=1) / shells.sum(axis=1)
    assert np.abs(ours - ibi.read_curve("rdf.xvg").g[1:60]).max() < 6e-4


@needs("lmp")
def test_agreement_with_lammps_compute_rdf():
    positions = triatomic_gas()[0]
    write_dump("a.dump", positions)
    Path("in").write_text(
        "units real\nregion box prism 0 32 0 28 0 30 5 2 4\ncreate_box 2 box\nread_dump a.dump 0 x y z add "
        "keep\nmass * 1\n"
        "pair_style zero 12\npair_coeff * *\ncompute g all rdf 60 1 1 1 2\n"
        "fix out all ave/time 1 1 1 c_g[*] file g.dat mode vector\nrerun a.dump dump x y z\n"
    )
    subprocess.run(["lmp", "-in", "in"], check=True, capture_output=True)
    found = ibi.partial_rdfs(positions, SKEWED, 1.2, 0.02, types=list("OHH") * 100)
    assert_same_counts(found["O-O"], ibi.read_curve("g.dat", "A", 3).g, 1e-5)
    assert_same_counts(found["O-H"], ibi.read_curve("g.dat", "A", 5).g, 1e-5)
