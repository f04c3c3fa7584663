"""The hypernetted-chain starting guess, βu = −ln g + h − c."""

from collections.abc import Container, Mapping

import numpy as np
from scipy import linalg

from ibi.core.arrays import Floats
from ibi.core.grid import Grid
from ibi.core.variance import smooth_modes

_MOST_UNKNOWNS, _FEWEST_PER_PAIR = 200, 60  # γ is smooth, and the cost grows with their cube
_PADDING = 6  # times the range, for the transforms
_MOST_STEPS = 60
_SMOOTH_SLACK = 3e-4  # the smooth change of g that is traded for a change of 1 in ρ·∫c·g dV
_SLACK = 1e-4  # keeps c finite for a target that no fluid could have


def indirect_correlation(
    grid: Grid,
    h: Mapping[tuple[int, int], Floats],
    densities: Floats,
    inexact: Container[tuple[int, int]] = (),
) -> dict[tuple[int, int], Floats]:
    """γ = h − c for every pair of species, each on as many bins as its `h` has.

    Transforming a truncated h gives a 1/S(q) that is useless at low q. Instead c is taken to vanish
    where h ends, and solved for so that Ornstein-Zernike returns h. That is a convex problem, and
    its S(q) is positive whatever the target. The `inexact` pairs give way in their smoothest parts, where
    a small error would otherwise become a ramp.
    """
    merge = -(-max(map(len, h.values())) // max(_MOST_UNKNOWNS // len(h), _FEWEST_PER_PAIR))
    coarse = {pair: values[: len(values) // merge * merge] for pair, values in h.items()}
    volumes = {pair: grid.shell_volumes[: len(values)].reshape(-1, merge) for pair, values in coarse.items()}
    r = Grid(grid.step * merge, max(map(len, volumes.values()))).centres
    points = _PADDING * len(r)
    q = (np.arange(points) + 0.5) * np.pi / (grid.step * merge * points)
    measure = q**2 * (q[1] - q[0]) / (2 * np.pi**2)
    waves = np.sinc(np.outer(q, r) / np.pi)
    # With x = ∫c dV over a bin, ρĉ(q) = Σ x·wave·coupling.
    couplings, wanted, slack, owner = [], [], [], []
    for number, ((a, b), volume) in enumerate(volumes.items()):
        coupling = np.zeros((len(densities), len(densities)))
        coupling[a, b] = coupling[b, a] = np.sqrt(densities[a] * densities[b])
        couplings.append(coupling)
        weight = (coupling**2).sum()
        wanted.append(weight * (coarse[a, b].reshape(-1, merge) * volume).sum(axis=1) / volume.sum(axis=1))
        g = 1 + wanted[-1] / weight
        smooth = g[:, None] * smooth_modes(r[: len(g)], r[len(g) - 1] / 2)
        give = _SMOOTH_SLACK * densities.sum() * ((a, b) in inexact) * smooth @ smooth.T
        slack.append(weight * (np.diag(_SLACK / volume.sum(axis=1)) + give))
        owner += [number] * len(volume)
    columns = waves[:, np.concatenate([np.arange(len(part)) for part in wanted])]
    x = _solve(
        columns, measure, np.array(couplings), np.array(owner), np.concatenate(wanted), linalg.block_diag(*slack)
    )

    s = np.linalg.inv(_inverse_structure(x, columns, np.array(couplings), np.array(owner)))
    gamma = s + np.linalg.inv(s) - 2 * np.eye(len(densities))
    return {
        (a, b): np.sinc(np.outer(grid.centres[: len(values)], q) / np.pi)
        @ (measure * gamma[:, a, b])
        / np.sqrt(densities[a] * densities[b])
        for (a, b), values in h.items()
    }


def _inverse_structure(x: Floats, columns: Floats, couplings: Floats, owner: Floats) -> Floats:
    transforms = (columns * x) @ (owner[:, None] == np.arange(len(couplings)))
    return np.eye(couplings.shape[1]) - np.tensordot(transforms, couplings, 1)


def _solve(columns: Floats, measure: Floats, couplings: Floats, owner: Floats, wanted: Floats, slack: Floats) -> Floats:
    """Minimise Σ_q [tr(1/S) − ln det(1/S)] − x·wanted + ½·xᵀ·slack·x by Newton's method."""

    def cost(x: Floats) -> float:
        values = np.linalg.eigvalsh(_inverse_structure(x, columns, couplings, owner))
        if values.min() <= 0:
            return np.inf
        return float(measure @ (values - 1 - np.log(values)).sum(axis=1) - x @ wanted + x @ (slack @ x) / 2)

    x = np.zeros(len(owner))
    parts = [owner == number for number in range(len(couplings))]
    for _ in range(_MOST_STEPS):
        s = np.linalg.inv(_inverse_structure(x, columns, couplings, owner))
        products = s[:, None] @ couplings
        traces = np.einsum("qpaa->qp", products) - np.einsum("paa->p", couplings)
        gradient = measure @ (columns * traces[:, owner]) - wanted + slack @ x
        curvature = measure[:, None, None] * np.einsum("qpab,qsba->qps", products, products)
        hessian = np.block(
            [
                [(columns[:, a].T * curvature[:, i, j]) @ columns[:, b] for j, b in enumerate(parts)]
                for i, a in enumerate(parts)
            ]
        )
        step = -np.linalg.solve(hessian + slack, gradient)
        before = cost(x)
        while cost(x + step) > before and np.abs(step).max() > 1e-14:
            step /= 2
        x = x + step
        if before - cost(x) < 1e-10 * abs(before):
            break
    return x
