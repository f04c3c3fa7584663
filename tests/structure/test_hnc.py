import numpy as np

from ibi.core.grid import Grid
from ibi.structure.hnc import indirect_correlation


def test_the_hnc_guess_inverts_an_exact_hnc_mixture():
    grid, densities = Grid(0.02, 400), np.array([0.3, 0.5])
    r, q = grid.centres, (np.arange(400) + 0.5) * np.pi / 8
    c = np.array([[-2.0, -1.5], [-1.5, -1.0]]) * np.exp(-(r**2))[:, None, None]
    root = np.sqrt(np.outer(densities, densities))
    forward = root * np.array([[-2.0, -1.5], [-1.5, -1.0]]) * (np.pi**1.5 * np.exp(-(q**2) / 4))[:, None, None]
    h = (
        np.tensordot(
            np.sinc(np.outer(r, q) / np.pi) * q**2 / (16 * np.pi), np.linalg.inv(np.eye(2) - forward) - np.eye(2), 1
        )
        / root
    )
    found = indirect_correlation(
        grid, {pair: h[:180, pair[0], pair[1]] for pair in ((0, 0), (0, 1), (1, 1))}, densities
    )
    for (a, b), gamma in found.items():
        assert np.abs(gamma - (h - c)[:180, a, b]).max() < 0.03
