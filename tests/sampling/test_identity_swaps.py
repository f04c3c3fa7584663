from dataclasses import replace

import numpy as np

from benchmarks.known_models import lennard_jones, request_for
from ibi.core.statistics import standard_error
from ibi.protocols.plan import Dynamics
from ibi.sampling.engine import sample_all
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
