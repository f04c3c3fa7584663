import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from ibi.core.variance import VarianceComponent
from ibi.inference import evidence


@pytest.mark.parametrize("seed", range(3))
def test_sizes_are_drawn_from_the_posterior_that_enumeration_gives(seed, monkeypatch):
    monkeypatch.setattr(evidence, "DRAWS", 1500)
    random, known = np.random.default_rng(seed), np.diag(np.linspace(0.5, 2, 12))
    parts = [VarianceComponent.of(name, random.normal(size=(12, 2)), (0.3, 1, 3), 0.6) for name in "ab"]
    observed = parts[0].modes @ random.normal(size=2) + random.normal(size=12)
    exact = np.zeros((4, 4))
    for index in itertools.product(range(4), repeat=2):
        total = known + sum(p.sizes[k] ** 2 * p.modes @ p.modes.T for p, k in zip(parts, index, strict=True))
        prior = np.prod([p.probabilities[k] for p, k in zip(parts, index, strict=True)])
        exact[index] = prior * multivariate_normal(cov=total).pdf(observed)
    # One group in all dimensions, or each part in its own two.
    together = [evidence.ComponentGroup(np.eye(12), parts)]
    apart = [evidence.ComponentGroup(part.modes, [replace(part, modes=np.eye(2))]) for part in parts]
    drawn = np.hstack(evidence.draw_sizes(observed, known, apart if seed else together))
    shares = np.array([[np.mean((drawn == (a, b)).all(axis=1)) for b in parts[1].sizes] for a in parts[0].sizes])
    assert shares == pytest.approx(exact / exact.sum(), abs=4 * 0.5 / np.sqrt(1500))


def test_a_large_problem_gets_all_its_sweeps():
    """Here the data say nothing, so each draw of 36 sizes is a new one."""
    silent = [VarianceComponent.of(str(k), np.zeros((5, 1)), (1, 2, 3)) for k in range(12)]
    groups = [evidence.ComponentGroup(np.eye(400)[:, 5 * k : 5 * k + 5], silent) for k in range(3)]
    drawn = np.hstack(evidence.draw_sizes(np.zeros(400), np.eye(400), groups))
    assert len(np.unique(drawn, axis=0)) == evidence.DRAWS
