import numpy as np

from ibi.core.grid import Grid
from ibi.structure.hnc import Intramolecular, indirect_correlation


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


def test_debye_and_huckels_ions_need_nothing_beside_coulombs_law():
    """There c = −z·z/r exactly, so γ less Coulomb's part is h."""
    grid, z, densities = Grid(0.025, 100), np.array([0.5, -0.25]), np.array([0.05, 0.1])
    screened = np.exp(-np.sqrt(4 * np.pi * densities @ z**2) * grid.centres) / grid.centres
    h = {(a, b): -z[a] * z[b] * screened for a, b in ((0, 0), (0, 1), (1, 1))}
    for pair, gamma in indirect_correlation(grid, h, densities, charges=z).items():
        assert np.abs(gamma - h[pair])[20:].max() < 0.002


def test_the_rism_guess_inverts_an_exact_fluid_of_dimers():
    grid, density = Grid(0.02, 400), 0.4
    r, q = grid.centres, (np.arange(400) + 0.5) * np.pi / 8
    omega, c = 1 + np.sinc(0.8 * q / np.pi), -1.5 * np.pi**1.5 * np.exp(-(q**2) / 4)
    h = np.sinc(np.outer(r, q) / np.pi) * q**2 / (16 * np.pi) @ (omega**2 * c / (1 - density * omega * c))
    within = Intramolecular(np.array([0.8]), np.ones((1, 1, 1)))
    gamma = indirect_correlation(grid, {(0, 0): h[:180]}, np.array([density]), within=within)[0, 0]
    assert np.abs(gamma - (h + 1.5 * np.exp(-(r**2)))[:180]).max() < 0.03
