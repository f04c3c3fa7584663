"""An ideal gas has g = 1 in the bulk, and 1 − 1/N in a closed box."""

from dataclasses import replace

import numpy as np
import pytest

import ibi
from ibi import extend
from ibi.inference.loop import requests, upcoming

COUNT, TARGETS_COUNT, FRAMES = 12, 8, 2560


@pytest.mark.parametrize("homogeneous", [True, False])
def test_samples_and_target_are_both_taken_to_the_bulk(homogeneous):
    r = np.arange(0.005, 1.2, 0.01)
    curve = ibi.Curve(r, (1 - 1 / TARGETS_COUNT) * (1 - np.exp(-((r / 0.1) ** 4))))
    target = ibi.PairStructure("A-A", curve, count=TARGETS_COUNT, normalisation="density", systematic_error="exact")
    state = ibi.State(ibi.Beads({"A": {"mass": 1, "count": COUNT}}, density=1), 300, [target], homogeneous=homogeneous)
    plan = ibi.prepare(ibi.Problem([state], [ibi.PairTable("A-A", cutoff=0.8)]))
    (request,) = requests(plan, upcoming(plan, []), 1)
    box = request.model.box.vectors
    frames = [extend.Configuration(x @ box, box) for x in np.random.default_rng(1).random((FRAMES, COUNT, 3))]
    samples = extend.samples_from_frames(replace(request, functions={}), frames)
    seen = plan.states[0].curves["A-A"].compare(request.model, samples)
    outer = seen.x > 0.6
    # S(0) is known to about a tenth, and the mean of g to one in the root of its pairs.
    allowed = 0.1 / TARGETS_COUNT + 4 / np.sqrt(samples.mean_counts("A-A")[outer].sum() * FRAMES)
    assert seen.values[outer].mean() == pytest.approx(1 if homogeneous else 1 - 1 / COUNT, abs=allowed)
    assert np.nanmean(seen.target[outer]) == pytest.approx(1 if homogeneous else 1 - 1 / TARGETS_COUNT, abs=allowed)
