"""Fluids whose g(r) is known at any density without sampling: the hypernetted-chain equation, solved by iteration."""

import numpy as np
from scipy.fft import dst

import ibi

STEP, POINTS = 0.005, 2047
R = STEP * np.arange(1, POINTS + 1)
Q = np.pi / (STEP * (POINTS + 1)) * np.arange(1, POINTS + 1)


def solved(potential, density):
    """g on `R` and S on `Q`, from βu(r)."""
    boltzmann, indirect = np.exp(-np.minimum(potential(R), 200)), np.zeros(POINTS)
    for _ in range(5000):
        direct = 2 * np.pi * STEP * dst(R * (boltzmann * np.exp(indirect) - 1 - indirect), 1) / Q
        s = 1 / (1 - density * direct)
        change = Q[0] / (4 * np.pi**2) * dst(Q * direct * (s - 1), 1) / R - indirect
        indirect += 0.05 * np.clip(change, -1, 1)
        if np.abs(change).max() < 1e-8:
            return boltzmann * np.exp(indirect), s
    raise AssertionError("the equation did not converge")


def wall(r):
    return (0.3 / r) ** 12


def screened(r):
    return wall(r) + 0.9 * np.exp(1 - r / 0.3) / r


def problem_of(curve, density, cutoff=None, bead=("A", 40), **keys):
    name, mass = bead
    state = ibi.State(
        ibi.Beads({name: {"mass": mass}}, density=density), 300, [ibi.PairStructure(f"{name}-{name}", curve)]
    )
    return ibi.Problem([state], [ibi.PairTable(f"{name}-{name}", cutoff=cutoff)], **keys)


def noisy_curve(potential, density, end=3.0):
    """With the counting noise of a long simulation."""
    g = solved(potential, density)[0][end > R]
    r = R[: len(g)]
    return ibi.Curve(r, g + 1e-3 * np.sqrt(g) * 0.3 / r * np.random.default_rng(1).normal(size=len(g)))
