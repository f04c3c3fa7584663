"""Scattering totals from counts of pairs, and the scale and background that bring one onto a measurement."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ibi.core.arrays import Floats, Ints
from ibi.core.box import Box
from ibi.core.grid import Grid

FWHM = 2.3548  # of a Gaussian, in standard deviations
_CLOSEST = 0.01  # neighbours of a particle: no fewer would show in a total
_BELOW_CLOSEST = 0.75  # which leaves three widths of a bond to hydrogen
_FAINTEST_SHAPE = 1e-3  # of the strongest background shape; fainter ones would mimic longer distances


@dataclass(frozen=True, eq=False)
class TotalFormula:
    """F(q) = Σ_pairs Σ_r [w(q)·(n(r) − n_ideal(r)) + v(q)·m(r)]·sinc(qr)·exp(−(Δq·r)²/2).

    n counts pairs between molecules and m those within one, each pair once. For the kinds a and b of N particles,
    w = 2⟨b_a⟩⟨b_b⟩/N and v = 2⟨b_a·b_b⟩/N, over the file's normalisation.
    """

    q: Floats
    between: Floats  # w, (pairs, len(q))
    within: Floats  # v, likewise, with the broadening of those distances
    self_term: Floats  # ⟨b²⟩ in the same normalisation: what the total is large or small against
    blur: Floats  # Δq, the instrument's standard deviation at each q
    grid: Grid  # of n
    inner_grid: Grid  # of m

    def waves(self, r: Floats) -> Floats:
        """(len(q), len(r))."""
        return np.sinc(np.outer(self.q, r) / np.pi) * np.exp(-(np.outer(self.blur, r) ** 2) / 2)

    @cached_property
    def kernel(self) -> Floats:
        """Of n, with the smoothing by its bins undone."""
        return self.waves(self.grid.centres) / np.sinc(self.q * self.grid.step / (2 * np.pi))[:, None]

    @cached_property
    def inner_kernel(self) -> Floats:
        return self.waves(self.inner_grid.centres)

    def total(self, excess: Floats, inner: Floats) -> Floats:
        """F (..., len(q)) from n − n_ideal (pairs, ..., bins) and m (pairs, ..., inner bins)."""
        parts = zip(self.between, excess, self.within, inner, strict=True)
        return np.sum([w * (n @ self.kernel.T) + v * (m @ self.inner_kernel.T) for w, n, v, m in parts], axis=0)


def count_within(positions: Floats, box: Box, pairs: tuple[Ints, ...], grid: Grid) -> Floats:
    """Counts (bins,) of the listed pairs. Each is shared by its two nearest bins, which keeps a rigid bond exact."""
    places = np.linalg.norm(box.minimum_image(positions[pairs[0]] - positions[pairs[1]]), axis=1) / grid.step - 0.5
    lower, share = np.divmod(np.maximum(places[places < grid.size - 1], 0), 1)
    return np.bincount(np.r_[lower, lower + 1].astype(int), np.r_[1 - share, share], grid.size)


def background_reach(formula: TotalFormula, counts: Floats, inner: Floats, particles: int) -> float:
    """The distance up to which a background may reach in real space: somewhat below the closest pairs.

    `counts` (pairs, bins) and `inner` (pairs, inner bins) are those of a frame.
    """
    closest = [formula.grid.stop]
    for grid, own in ((formula.grid, counts), (formula.inner_grid, inner)):
        closest += list(grid.centres[2 * np.cumsum(own.sum(axis=0)) > _CLOSEST * particles][:1])
    return _BELOW_CLOSEST * float(min(closest))


def background_shapes(q: Floats, reach: float) -> Floats:
    """sinc(qr) for r up to `reach`, shaped (len(q), k), twice as dense as q can resolve."""
    r = np.linspace(0, reach, int(2 * reach * q[-1] / np.pi) + 2)
    return np.sinc(np.outer(q, r) / np.pi)


def scale_and_background(q: Floats, model: Floats, measured: Floats, reach: float) -> tuple[float, Floats]:
    """The s and B(q) that minimise |measured − s·model − B|², where B lies within `reach` in real space."""
    shapes, strengths, _ = np.linalg.svd(background_shapes(q, reach), full_matrices=False)
    shapes = shapes[:, strengths > _FAINTEST_SHAPE * strengths[0]]
    rest = model - shapes @ (shapes.T @ model)
    scale = float(rest @ measured / max(rest @ rest, 1e-300))
    return scale, shapes @ (shapes.T @ (measured - scale * model))
