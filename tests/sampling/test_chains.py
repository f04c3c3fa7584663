"""Growing chains, and swapping their bonds."""

from dataclasses import replace

import numpy as np
import openmm
import pytest

from benchmarks.known_models import lennard_jones, request_for
from ibi.inference.slow_modes import sizes_of
from ibi.kernels.bond_swaps import swap_tails
from ibi.kernels.bonded import bonded_coordinates
from ibi.protocols.plan import Dynamics
from ibi.sampling.bond_swaps import BondSwaps
from ibi.sampling.engine import sample_all
from ibi.sampling.native_forces import native_system
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.packing import random_positions
from ibi.sampling.workers import InThisProcess
from tests.systems import fixed

BEADS, STIFFNESS, BENDING = 16, 30, 1.5


def chains(count, density, pair, dynamics=None, **more):
    chain = {"beads": f"{BEADS}*[M]", "count": count, "bonds": {"b": "chain"}, "angles": {"a": "chain"}}
    recipe = {
        "temperature": 1,
        "density": density,
        "beads": {"M": {"mass": 1}},
        "molecules": {"chain": chain},
        "pairs": {"M-M": pair},
        "bonds": {"b": fixed("harmonic", k=STIFFNESS, r0=0.9)},
        "angles": {"a": {"fixed": {"expression": f"{BENDING}*(1 + cos(theta))"}}},
    }
    return request_for(recipe | more, dynamics or Dynamics(1, 1, 0, 0, 1), 1.0, 0.1, 1)


def ideal_end_to_end():
    r = np.linspace(0, 1.6, 2000)
    weights, cosine = r**2 * np.exp(-STIFFNESS / 2 * (r - 0.9) ** 2), 1 / np.tanh(BENDING) - 1 / BENDING
    apart = np.abs(np.subtract.outer(range(BEADS - 1), range(BEADS - 1)))
    return np.where(apart, np.average(r, weights=weights) ** 2 * cosine**apart, np.average(r**2, weights=weights)).sum()


def test_grown_chains_are_as_large_as_their_bonded_terms_make_them():
    request = chains(3000, 0.5, {"fixed": "none", "cutoff": 1})
    grown = random_positions(request.model, request.tables, np.random.default_rng(1)).reshape(-1, BEADS, 3)
    squares = ((grown[:, 0] - grown[:, -1]) ** 2).sum(axis=1)
    assert abs(squares.mean() - ideal_end_to_end()) < 4 * squares.std() / len(squares) ** 0.5


def test_a_grown_ring_is_nearly_closed():
    ring = {"beads": "4*[M]", "count": 200, "bonds": {"b": [[1, 2], [2, 3], [3, 4], [4, 1]]}}
    request = chains(1, 0.1, {"fixed": "none", "cutoff": 1}, molecules={"ring": ring}, angles={})
    positions = random_positions(request.model, request.tables, np.random.default_rng(1))
    lengths = bonded_coordinates(positions, request.model.bonded["b"].rows).reshape(-1, 4)
    assert np.abs(np.median(lengths, axis=0) - 0.97).max() < STIFFNESS**-0.5


@pytest.mark.parametrize("exclusions", [1, 3])
def test_a_swap_is_judged_by_the_change_of_the_whole_energy(exclusions):
    request = chains(2, 0.004, lennard_jones(0.3, 0.7), exclusions=exclusions)
    model, random, cut = request.model, np.random.default_rng(1), 5
    zigzag = np.column_stack([0.8 * np.arange(BEADS), 0.4 * (np.arange(BEADS) % 2), np.zeros(BEADS)])
    # Side by side, but a lattice vector apart.
    before = np.array([zigzag, zigzag + [0, 0, 0.8] + model.box.vectors[1]]) + random.normal(0, 0.04, (2, BEADS, 3))
    (species,) = BondSwaps(request, model, random)._species

    def tried(threshold):
        moved, arguments = (
            before.copy(),
            ((model.box.vectors, model.box.inverse, model.box.widths), species.bonds[cut : cut + 1]),
        )
        return swap_tails(
            moved, before.copy(), *arguments, species.across, np.array([1]), 1, np.array([threshold])
        ), moved

    def energy(positions):
        system = native_system(model, request.tables)
        context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
        context.setPositions(positions.reshape(-1, 3))
        return context.getState(energy=True).getPotentialEnergy()._value

    change = energy(tried(np.inf)[1]) - energy(before)
    assert abs(change) > 1
    assert [tried(change + margin)[0] for margin in (-0.01, 0.01)] == [0, 1]


def test_swaps_keep_the_size_of_ideal_chains_and_shorten_its_relaxation():
    request = chains(30, 3.0, {"fixed": "none", "cutoff": 1}, Dynamics(0.05, 3.0, 500, 6000, 10))
    requests = [request, replace(request, keep_frames=True)]
    swapped, plain = (sizes_of(each)["chain"] for each in sample_all(OpenMMEngine(InThisProcess()), requests))
    for size in (swapped, plain):
        assert abs(size.end_to_end.value - ideal_end_to_end()) < 4 * size.end_to_end.error
    assert swapped.relaxation_time < plain.relaxation_time / 5
