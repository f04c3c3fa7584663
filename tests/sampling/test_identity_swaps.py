import itertools
from dataclasses import replace

import numpy as np

from benchmarks.known_models import lennard_jones, request_for
from ibi.core.statistics import standard_error
from ibi.protocols.plan import Dynamics
from ibi.sampling.engine import sample_all
from ibi.sampling.identity_swaps import IdentitySwaps
from ibi.sampling.kernel_forces import KernelForces
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import InThisProcess


def test_swaps_keep_a_mixtures_contacts_and_sample_them_better():
    recipe = {
        "temperature": 1.5,
        "density": 0.7,
        "beads": {"A": {"mass": 1, "count": 90}, "B": {"mass": 3, "count": 30}},
        "pairs": {"A-A": lennard_jones(), "A-B": lennard_jones(0.9, 1.02), "B-B": lennard_jones(1.3, 1.04)},
    }
    request = request_for(recipe, Dynamics(0.008, 0.5, 2000, 40_000, 20), 1.5, 0.1, 1)
    both = sample_all(OpenMMEngine(InThisProcess()), [request, replace(request, keep_frames=True)])
    swapped, plain = (each.counts["B-B"].sum(axis=-1) for each in both)
    errors = standard_error(swapped), standard_error(plain)
    assert abs(swapped.mean() - plain.mean()) < 3 * np.hypot(*errors) < 0.15 * plain.mean()
    assert errors[0] < errors[1] / 2


def test_on_fixed_sites_each_arrangement_has_its_boltzmann_weight():
    beads = {"A": {"mass": 1, "count": 3}, "B": {"mass": 1, "count": 2}, "C": {"mass": 1, "count": 1}}
    depths = {"A-A": 0.5, "A-B": 1.5, "B-B": 0.2, "A-C": 1.0, "B-C": 2.0, "C-C": 1.0}
    pairs = {name: lennard_jones(depth, 0.9 + 0.05 * depth) for name, depth in depths.items()}
    recipe = {"temperature": 1.5, "density": 0.03, "beads": beads, "pairs": pairs}
    request, random = request_for(recipe, Dynamics(0.008, 0.5, 0, 0, 1), 2.5, 0.1, 1), np.random.default_rng(1)
    sites = positions = 1.1 * np.indices((3, 2, 1)).reshape(3, -1).T - 0.5
    forces, swaps = KernelForces(request.model, request.functions, 0.0), IdentitySwaps(request, request.model, random)
    energies = np.array([forces.energy(sites[list(order)]) for order in itertools.permutations(range(6))])
    sampled = []
    for _ in range(4000):
        if swapped := swaps.sweep(positions, positions):
            sampled.append(forces.energy(positions := swapped.positions))
    wanted, error = np.average(energies, weights=np.exp(-energies / 1.5)), standard_error(np.array([sampled]))
    assert abs(np.mean(sampled) - wanted) < 4 * error < abs(energies.mean() - wanted) / 2
