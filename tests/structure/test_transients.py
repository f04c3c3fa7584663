import numpy as np
import pytest
from scipy.signal import lfilter

import ibi
from ibi.structure.transients import unsettled


def correlated_noise(random, frames, memory):
    steps = random.normal(size=(frames + 200, 3)) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], steps, axis=0)[200:]


@pytest.mark.parametrize(("frames", "memory"), [(12, 0), (200, 0), (200, 0.8)])
def test_a_series_at_equilibrium_keeps_its_frames(frames, memory):
    random = np.random.default_rng(frames)
    assert sum(unsettled(correlated_noise(random, frames, memory)) > 0 for _ in range(500)) <= 1


def test_a_relaxation_is_followed_until_it_is_within_the_noise():
    random, frame = np.random.default_rng(0), np.arange(200)
    series = correlated_noise(random, 200, 0) + np.outer(40 * np.exp(-frame / 10), [0, 1, 0])
    assert unsettled(series) == pytest.approx(10 * np.log(40 / 2), abs=8)


def test_a_lattice_at_the_start_of_a_gas_is_named():
    random = np.random.default_rng(0)
    frames = random.random((30, 216, 3)) * 3
    assert not ibi.rdf(frames, [3, 3, 3]).notes
    frames[:2] = np.indices((6, 6, 6)).reshape(3, -1).T / 2 + 0.01 * random.normal(size=(2, 216, 3))
    assert "the first 2 of these 30 frames" in ibi.rdf(frames, [3, 3, 3]).notes[0]
