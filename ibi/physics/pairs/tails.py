"""How far a pair potential reaches, as its target tells before any simulation.

The direct correlation function c has the range of u: away from the first shells, βu = h − ln g − c. A fluid whose c
is cut short predicts the whole of g, and Ornstein and Zernike give how g would answer to more of c. So what the
target has beyond that prediction is regressed on a tail of u, beside the target's own errors.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.grid import Grid
from ibi.core.likeliest_sizes import Regression
from ibi.core.variance import VarianceComponent, smooth_modes
from ibi.physics.pairs.target import PairCurve, on_grid
from ibi.structure.hnc import Closure, closure_of
from ibi.structure.resample import bin_average

Pair = tuple[int, int]

NEGLIGIBLE = 0.005  # in kT: a tail below it moves the rest of u by less than sampling does
WORTH_A_WARNING = 0.015  # in kT, of a tail that a cutoff leaves out
CLEAR = 2.5  # standard errors
_FURTHEST = 12  # in distances of contact
_BINS_TO_CONTACT, _MOST_BINS = 8, 400  # the latter over all pairs
_FINE_BINS = 4  # in each of those, for the closure
_SEEN_BY_A_FIT = 1.4  # cutoffs
_CONTACT_OVER_WALL = 1.15
# The parts of u: the power of r by which each fades, its correlation length in distances of contact, and its usual
# size there in kT. Each may be several times larger or smaller.
_PARTS = ((14, 0.15, 1.0), (6, 0.3, 0.7), (3, 0.15, 0.1), (4, 1.0, 0.3), (2, 1.0, 0.03))
_AROUND_THE_USUAL = np.array([0.1, 1.0, 10.0])
_FREE = 30.0  # c within the wall
_BRIDGE_SIZES, _BRIDGE_LENGTHS = (0.5, 1.0, 2.0), (0.2, 0.8)  # over γ², and in distances of contact
_NOISE_SIZES, _LEAST_NOISE = (0.3, 1.0, 2.0), 1e-4
_TRUSTED_SHARE = 0.4  # of the log-evidence, since neither the closure nor the errors of a published curve are exact
_BOX_OFFSETS = (1e-4, 1e-3)  # of g: what a closed box leaves even in a curve that is exact


@dataclass(frozen=True, eq=False)
class SeenTail:
    """βu outside the wall."""

    r: Floats
    mean: Floats
    factor: Floats  # F (len(r), k), where F·Fᵀ is its covariance

    @property
    def error(self) -> Floats:
        return np.linalg.norm(self.factor, axis=1)

    def _end_of(self, holds: Floats) -> float:
        return float(self.r[min(np.flatnonzero(holds).max(initial=-1) + 1, len(self.r) - 1)])

    def supported_range(self, above: float = NEGLIGIBLE) -> float:
        """Up to there, the target shows that |βu| is above that."""
        return self._end_of((np.abs(self.mean) > above) & (np.abs(self.mean) > CLEAR * self.error))

    @property
    def possible_range(self) -> float:
        """Past it, the target shows that u is negligible."""
        return self._end_of(np.hypot(self.mean, self.error) > 2 * NEGLIGIBLE)

    def left_out_by(self, cutoff: float) -> float:
        """The RMS error of a potential that ends there. It lacks u at the cutoff, and makes up for ∫u dV beyond."""
        shapes = np.column_stack([self.mean, self.factor])
        at_cutoff = shapes[np.argmin(np.abs(self.r - cutoff))]
        beyond = (self.r > cutoff) & (self.r < _SEEN_BY_A_FIT * cutoff)
        spread_within = (self.r**2 * beyond) @ shapes / max(self.r**2 @ (self.r <= cutoff), 1e-300)
        return float(np.linalg.norm(at_cutoff + spread_within))

    def largest_past(self, cutoff: float) -> float:
        """The largest |βu| from there on."""
        return float(np.abs(np.r_[np.interp(cutoff, self.r, self.mean), self.mean[self.r > cutoff]]).max())


def _contact(curve: PairCurve) -> tuple[float, float]:
    """Where its wall is half climbed, and the distance that sets its scale."""
    cleaned = curve.clean
    wall = float(cleaned.r[np.argmax(cleaned.g >= min(0.5, cleaned.g.max() / 2))])
    return wall, float(np.clip(_CONTACT_OVER_WALL * wall, cleaned.first_peak / 3, cleaned.first_peak))


@dataclass(frozen=True, eq=False)
class Fluid:
    """Free beads with pair forces, and the g(r) of every pair. All is by the pairs' names."""

    curves: Mapping[str, PairCurve]
    types: Mapping[str, Pair]
    densities: Floats  # of each type
    charges: Floats  # z, such that z·z/r is in kT
    cutoffs: Mapping[str, float]  # where c is first cut

    def denser(self, factor: float) -> "Fluid":
        return replace(self, densities=factor * self.densities)

    @cached_property
    def _regressed(self) -> tuple[dict[Pair, SeenTail], float]:
        curves = {pair: self.curves[name] for name, pair in self.types.items()}
        cutoffs = {pair: self.cutoffs[name] for name, pair in self.types.items()}
        return _tails_of(curves, self.densities, self.charges, cutoffs)

    @property
    def tails(self) -> dict[str, SeenTail]:
        by_types = self._regressed[0]
        return {name: by_types[pair] for name, pair in self.types.items() if len(by_types[pair].r) > 1}

    @property
    def log_evidence(self) -> float:
        """Of its curves, given that potentials decay. At a wrong density they need ones that do not."""
        return _TRUSTED_SHARE * self._regressed[1]


def _tails_of(
    curves: Mapping[Pair, PairCurve], densities: Floats, charges: Floats, cutoffs: Mapping[Pair, float]
) -> tuple[dict[Pair, SeenTail], float]:
    contacts = [_contact(curve)[1] for curve in curves.values()]
    end = min(max(_FURTHEST * max(contacts), *cutoffs.values()), min(curve.end for curve in curves.values()))
    grid = Grid.up_to(end, max(min(contacts) / _BINS_TO_CONTACT, end * len(curves) / _MOST_BINS))
    fine, r = grid.subdivided(_FINE_BINS), grid.centres

    def h_on(bins: Grid, pair: Pair) -> Floats:
        box, cleaned = curves[pair].file.box, curves[pair].clean
        scale = box.to_density_normalisation(pair[0] == pair[1]) if box else 1.0
        return scale * np.maximum(bin_average(cleaned.r, cleaned.g, bins.edges), 0) - 1

    cut = {pair: h_on(fine, pair)[fine.centres < cutoffs[pair]] for pair in curves}
    closure = closure_of(fine, cut, densities, [pair for pair in curves if curves[pair].systematic_error != 0], charges)
    response = _response(closure, grid, list(curves))
    observed, tails, others = np.zeros(len(response)), [], []
    shapes = []
    for k, (pair, curve) in enumerate(curves.items()):
        rows = slice(k * grid.size, (k + 1) * grid.size)
        placed, answer = np.eye(len(response))[:, rows], response[:, rows]
        wall, contact = _contact(curve)
        outside = grid.edges[:-1] > wall
        direct = _averaged(closure.direct[pair], closure.grid, grid)
        indirect = _averaged(closure.h_less_direct(pair, fine.centres), fine, grid)
        h, h_fine = h_on(grid, pair), h_on(fine, pair)
        nonlinear = _averaged(h_fine - np.log(np.maximum(1 + h_fine, 1e-3)), fine, grid)
        first_guess = nonlinear - direct - closure.short_coulomb(pair, r)
        observed += placed @ (h - direct - indirect) - answer @ (first_guess * outside)
        for power, length, size in _PARTS:
            shape = (outside * np.minimum(contact / r, 1) ** power)[:, None] * smooth_modes(r, length * contact)
            tails.append(VarianceComponent.of("tail", -answer @ shape, size * _AROUND_THE_USUAL))
            shapes.append(placed @ shape)
        # What the closure leaves out is of second order in γ = h − c.
        gamma = np.abs(indirect - closure.short_coulomb(pair, r))
        bridge = outside * np.maximum.accumulate((gamma**2 / (1 + gamma))[::-1])[::-1]
        bridges = bridge[:, None] * np.hstack([smooth_modes(r, length * contact) for length in _BRIDGE_LENGTHS])
        others.append(VarianceComponent.of("bridge", answer @ bridges, _BRIDGE_SIZES))
        others.append(VarianceComponent.of("wall", answer[:, ~outside], [_FREE]))
        others += _errors(
            curve, grid, np.sqrt(densities[list(pair)].prod()) / densities.sum(), direct + indirect, placed, answer
        )
    regression = Regression.of(observed, _LEAST_NOISE**2 * np.eye(len(observed)), tails + others)
    mean, factor = regression.posterior(shapes)
    by_pair = {}
    for k, (pair, curve) in enumerate(curves.items()):
        bins = np.flatnonzero(grid.edges[:-1] > _contact(curve)[0])
        kept = k * grid.size + bins
        by_pair[pair] = SeenTail(r[bins], mean[kept], factor[kept])
    return by_pair, regression.log_evidence


def _averaged(values: Floats, own: Grid, grid: Grid) -> Floats:
    """From the first bins of `own` to those of `grid`. It is 0 past its end."""
    amounts = np.r_[0, np.cumsum(values * own.shell_volumes[: len(values)])]
    return np.diff(np.interp(grid.edges**3, own.edges[: len(amounts)] ** 3, amounts)) / grid.shell_volumes


def _response(closure: Closure, grid: Grid, pairs: list[Pair]) -> Floats:
    """∂h/∂c between the bins of all pairs, end to end. In reciprocal space, δ(ρh) = S·δ(ρc)·S."""
    s, root, blocks = closure.s, np.sqrt(closure.densities), []
    x = np.outer(closure.q, grid.edges)
    forward = np.diff(4 * np.pi * (np.sin(x) - x * np.cos(x)), axis=1) / closure.q[:, None] ** 3  # of each bin
    backward = forward.T / grid.shell_volumes[:, None] * closure.q**2 * (closure.q[1] - closure.q[0]) / (2 * np.pi**2)
    for (a, b), (c, d) in itertools.product(pairs, repeat=2):
        coupling = s[:, a, c] * s[:, d, b] + (c != d) * s[:, a, d] * s[:, c, b]
        coupling *= root[c] * root[d] / (root[a] * root[b])
        is_own = (a, b) == (c, d)
        blocks.append((backward * (coupling - is_own)) @ forward + is_own * np.eye(grid.size))
    return np.block([blocks[k : k + len(pairs)] for k in range(0, len(blocks), len(pairs))])


def _errors(
    curve: PairCurve, grid: Grid, share: float, structure: Floats, placed: Floats, answer: Floats
) -> list[VarianceComponent]:
    """Those of one target, whose types have that `share` of the beads.

    `placed` and `answer` lead from its h, and from its c, to the h of all pairs.
    """
    target = on_grid(curve, grid, grid.stop)
    shapes = [*target.errors, *(error.through(np.diag(structure)) for error in target.errors_of_structure)]
    shapes.append(VarianceComponent.of("closed box", target.values / share, _BOX_OFFSETS))
    shapes.append(VarianceComponent.of("white noise", np.diag(target.noise), _NOISE_SIZES))
    # Clusters come and go slowly, so whole shells are off together.
    slow = target.noise[:, None] * smooth_modes(grid.centres, _contact(curve)[1])
    shapes.append(VarianceComponent.of("slow noise", slow, _NOISE_SIZES))
    if target.unseen_errors is not None:
        shapes.append(VarianceComponent.of("unseen", target.unseen_errors))
    correlated = VarianceComponent.of("counting noise", answer * target.noise, _NOISE_SIZES)
    return [correlated, *(error.through(placed) for error in shapes)]


def missing_tail(r: Floats, tests: Floats, cutoff: float, contact: float) -> list[VarianceComponent]:
    """βu past the cutoff, held level within it, as coefficients of the test functions (len(r), m) of a g(r)."""
    components, to_coefficients = [], np.linalg.pinv(tests, 1e-8)
    inside = r <= cutoff
    for power, length, size in _PARTS:
        shapes = np.minimum(contact / r, 1)[:, None] ** power * smooth_modes(r, length * contact)
        shapes[inside] = shapes[inside][-1]
        components.append(VarianceComponent.of("tail", to_coefficients @ shapes, size * _AROUND_THE_USUAL))
    return components
