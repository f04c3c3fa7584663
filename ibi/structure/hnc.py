"""The hypernetted-chain starting guess, βu = −ln g + h − c; for molecules, in its RISM form."""

import math
from collections.abc import Container, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ibi.core.arrays import Floats
from ibi.core.grid import Grid
from ibi.core.variance import smooth_modes

_MOST_UNKNOWNS, _FEWEST_PER_PAIR = 200, 60  # γ is smooth, and the cost grows with their cube
_PADDING, _MOST_PADDING = 6, 40  # times the range, for the transforms
_DEBYE_LENGTHS = 8  # that the transforms span
_SMEARING = 0.35  # of the charges, in ranges: where h ends, what is left of Coulomb's law is under 10⁻⁴
_MOST_STEPS = 60
_SMOOTH_SLACK = 3e-4  # the smooth change of g that is traded for a change of 1 in ρ·∫c·g dV
_SLACK = 1e-4  # keeps c finite for a target that no fluid could have


@dataclass(frozen=True, eq=False)
class Intramolecular:
    """ω_ab(q) = δ_ab + Σ_r pairs_ab(r)·sinc(q·r), the structure factor of the molecules on their own."""

    r: Floats
    pairs: Floats  # (len(r), types, types), ordered pairs within molecules over √(N_a·N_b)

    def at(self, q: Floats) -> Floats:
        return np.eye(self.pairs.shape[1]) + np.tensordot(np.sinc(np.outer(q, self.r) / np.pi), self.pairs, 1)


@dataclass(frozen=True, eq=False)
class Closure:
    """A fluid whose direct correlation function c ends where its h was given, and which has that h there."""

    q: Floats
    s: Floats  # (q, types, types), the Ashcroft-Langreth matrix
    densities: Floats
    grid: Grid  # of c
    direct: dict[tuple[int, int], Floats]  # c, less the long-ranged part of Coulomb's law
    rest: Floats  # (q, types, types): the transform of h less that
    charges: Floats
    smearing: float  # of the charges, in that long-ranged part

    def to_real(self, r: Floats) -> Floats:
        """(len(r), len(q)), from a transform to its function."""
        return np.sinc(np.outer(r, self.q) / np.pi) * self.q**2 * (self.q[1] - self.q[0]) / (2 * np.pi**2)

    def h_less_direct(self, pair: tuple[int, int], r: Floats) -> Floats:
        a, b = pair
        return self.to_real(r) @ self.rest[:, a, b] / np.sqrt(self.densities[a] * self.densities[b])

    def short_coulomb(self, pair: tuple[int, int], r: Floats) -> Floats:
        """In kT: the part of Coulomb's law that `direct` holds."""
        return self.charges[pair[0]] * self.charges[pair[1]] * special.erfc(r / self.smearing) / r


def indirect_correlation(
    grid: Grid,
    h: Mapping[tuple[int, int], Floats],
    densities: Floats,
    inexact: Container[tuple[int, int]] = (),
    charges: Floats | None = None,
    within: Intramolecular | None = None,
) -> dict[tuple[int, int], Floats]:
    """γ = h − c for every pair of types, each on as many bins as its `h` has.

    With `charges` z (types,), such that z_a·z_b/r is in kT, c tends to −z_a·z_b/r instead. That is taken off γ, so
    −ln g + γ is what acts beside Coulomb's law.
    """
    closure, indirect = closure_of(grid, h, densities, inexact, charges, within), {}
    for pair, values in h.items():
        r = grid.centres[: len(values)]
        indirect[pair] = closure.h_less_direct(pair, r) - closure.short_coulomb(pair, r)
    return indirect


def closure_of(
    grid: Grid,
    h: Mapping[tuple[int, int], Floats],
    densities: Floats,
    inexact: Container[tuple[int, int]] = (),
    charges: Floats | None = None,
    within: Intramolecular | None = None,
) -> Closure:
    """Transforming a truncated h gives a 1/S(q) that is useless at low q. Instead c is taken to vanish
    where h ends, and solved for so that Ornstein-Zernike, 1/S = 1/ω − ρ·c, returns h. That is a convex problem, and
    its S(q) is positive whatever the target. The `inexact` pairs give way in their smoothest parts, where
    a small error would otherwise become a ramp.
    """
    merge = -(-max(map(len, h.values())) // max(_MOST_UNKNOWNS // len(h), _FEWEST_PER_PAIR))
    coarse = {pair: values[: len(values) // merge * merge] for pair, values in h.items()}
    volumes = {pair: grid.shell_volumes[: len(values)].reshape(-1, merge) for pair, values in coarse.items()}
    r = Grid(grid.step * merge, max(map(len, volumes.values()))).centres
    z, unit = np.zeros(len(densities)) if charges is None else charges, np.eye(len(densities))
    screening = math.sqrt(4 * np.pi * densities @ z**2)
    reach = max(_DEBYE_LENGTHS / screening if screening else 0.0, within.r[-1] if within else 0.0)
    points = int(np.clip(reach / r[-1], _PADDING, _MOST_PADDING)) * len(r)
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
    width = _SMEARING * grid.step * min(map(len, h.values()))
    coulomb = np.multiply.outer(4 * np.pi * np.exp(-((q * width) ** 2) / 4) / q**2, np.outer(*[z * densities**0.5] * 2))
    omega = within.at(q) if within else np.tile(unit, (len(q), 1, 1))
    values, vectors = np.linalg.eigh(omega)
    root = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.transpose(0, 2, 1)
    equation = _OrnsteinZernike(
        waves[:, np.concatenate([np.arange(len(part)) for part in wanted])],
        np.array(owner),
        root[:, None] @ np.array(couplings) @ root[:, None],
        unit + root @ coulomb @ root,
    )
    x = _solve(equation, measure, np.concatenate(wanted), linalg.block_diag(*slack))

    s = root @ np.linalg.inv(equation.stiffness(x)) @ root
    rest = s - omega - np.tensordot(equation.transforms(x), np.array(couplings), 1)
    direct = {pair: x[np.equal(owner, k)] / volume.sum(axis=1) for k, (pair, volume) in enumerate(volumes.items())}
    return Closure(q, s, densities, Grid(grid.step * merge, len(r)), direct, rest, z, width)


@dataclass(frozen=True, eq=False)
class _OrnsteinZernike:
    """M(q) = √ω·(1/S)·√ω as a function of x. Unlike 1/S, it is finite where ω is singular."""

    columns: Floats  # (q, unknowns)
    owner: Floats  # the pair of each unknown
    couplings: Floats  # (q, pairs, types, types)
    bare: Floats  # (q, types, types), M where x is 0

    def transforms(self, x: Floats) -> Floats:
        return (self.columns * x) @ (self.owner[:, None] == np.arange(self.couplings.shape[1]))

    def stiffness(self, x: Floats) -> Floats:
        return self.bare - np.einsum("qp,qpab->qab", self.transforms(x), self.couplings)


def _solve(equation: _OrnsteinZernike, measure: Floats, wanted: Floats, slack: Floats) -> Floats:
    """Minimise Σ_q [tr M − ln det M] − x·wanted + ½·xᵀ·slack·x by Newton's method."""
    columns, owner, couplings = equation.columns, equation.owner, equation.couplings

    def cost(x: Floats) -> float:
        values = np.linalg.eigvalsh(equation.stiffness(x))
        if values.min() <= 0:
            return np.inf
        return float(measure @ (values - 1 - np.log(values)).sum(axis=1) - x @ wanted + x @ (slack @ x) / 2)

    x = np.zeros(len(owner))
    parts = [owner == number for number in range(couplings.shape[1])]
    for _ in range(_MOST_STEPS):
        products = np.linalg.inv(equation.stiffness(x))[:, None] @ couplings
        traces = np.einsum("qpaa->qp", products - couplings)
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
