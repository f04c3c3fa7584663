"""The lattice, its constant and its thermal motion, from the shells of a crystal's g(r)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

from ibi.core.arrays import Floats
from ibi.core.errors import InputError, suggestion
from ibi.core.grid import edges_around, shell_volumes
from ibi.structure.landmarks import find_landmarks
from ibi.structure.resample import evenly_spaced

_FCC = np.array([[0, 0, 0], [0.5, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0.5]])
# The sites of a rectangular cell; hcp's is a × √3·a × c.
BASES = {
    "sc": _FCC[:1],
    "bcc": np.array([[0, 0, 0], [0.5, 0.5, 0.5]]),
    "fcc": _FCC,
    "hcp": np.array([[0, 0, 0], [0.5, 0.5, 0], [0.5, 1 / 6, 0.5], [0, 2 / 3, 0.5]]),
    "diamond": np.vstack([_FCC, _FCC + 0.25]),
}
IDEAL_C_OVER_A = float(np.sqrt(8 / 3))
GOOD_FIT = 0.85  # of the variance of r·(g − 1)

_RANGE_IN_NEIGHBOUR_DISTANCES = 3.5
_SHELLS_BEYOND = 0.8  # in neighbour distances: their tails reach into the range
LEAST_RANGE = 1.5  # in neighbour distances: every lattice here has a second shell near it
_PEAK_REACH = 0.07  # of its distance: short of bcc's second shell
_FWHM = 2.355  # of a Gaussian, in standard deviations
_TRIAL_C_OVER_A, _TRIAL_STRETCHES = np.linspace(1.55, 1.9, 15), np.linspace(0.96, 1.04, 9)  # beryllium to cadmium
_BOUNDS = np.array([[0.8, 0.01, 0.8, 0.9], [1.2, 10, 1.2, 1.1]])  # of a, the width, the scale and c/a, over their start


def cell_lengths(lattice: str, c_over_a: float = IDEAL_C_OVER_A) -> Floats:
    return np.array([1, np.sqrt(3), c_over_a]) if lattice == "hcp" else np.ones(3)


@cache
def _shells(lattice: str) -> tuple[Floats, Floats, Floats]:
    """Each shell's squared distance in the plane in units of a, along z in units of the cell, and its size."""
    sites = ((np.indices((11, 11, 11)).reshape(3, -1).T - 5)[:, None] + BASES[lattice]).reshape(-1, 3)
    squares = (sites * cell_lengths(lattice, 1.0)) ** 2
    shells, sizes = np.unique(
        np.round(np.column_stack([squares[:, :2].sum(axis=1), squares[:, 2]]), 9), axis=0, return_counts=True
    )
    distances = np.sqrt(shells @ [1, cell_lengths(lattice)[2] ** 2])
    near = (distances > 0) & (distances < (_RANGE_IN_NEIGHBOUR_DISTANCES + _SHELLS_BEYOND) * distances[1:].min())
    return shells[near, 0], shells[near, 1], sizes[near]


def _profile(lattice: str, edges: Floats, a: float, width: float, c_over_a: float) -> Floats:
    """Bin averages of g when each separation is blurred by an isotropic Gaussian of `width` along each axis."""
    plane, height, sizes = _shells(lattice)
    lengths = cell_lengths(lattice, c_over_a)
    distances = a * np.sqrt(plane + height * lengths[2] ** 2)
    z = (edges[:, None] - distances) / width
    enclosed = (ndtr(z) - width / distances * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)) @ sizes
    return np.diff(enclosed) / shell_volumes(edges) * a**3 * lengths.prod() / len(BASES[lattice])


@dataclass(frozen=True, eq=False)
class Crystal:
    """`msd` is ⟨u²⟩ along one axis, in nm², and `debye_waller` is B = 8π²⟨u²⟩.

    Both assume that atoms move independently, so that a shell's variance is 2⟨u²⟩. Near neighbours in a
    real crystal move together, which makes these a lower bound.
    """

    lattice: str
    constant: float
    constant_error: float
    c_over_a: float | None
    msd: float
    debye_waller: float
    debye_waller_error: float
    explained: float  # the share of the variance of r·(g − 1) that the fit accounts for
    alternatives: dict[str, float]  # the same for every lattice tried
    r: Floats
    fitted: Floats


def fit_lattice(r: Floats, g: Floats, lattice: str | None = None) -> Crystal:
    """Least squares on r·g(r), with Gaussian shells of one width. `r` in nm and `g` are shaped (n,).

    `lattice` is sc, bcc, fcc, hcp or diamond; by default each is tried. The best is returned even for a liquid, so
    trust it only if `explained` is near 1.
    """
    if lattice is not None and lattice not in BASES:
        raise InputError(f"There is no lattice '{lattice}'. {suggestion(lattice, BASES)}")
    r, g = evenly_spaced(np.asarray(r, float), np.asarray(g, float))
    peaks = find_landmarks(r, g).peaks
    if not peaks or r[-1] < LEAST_RANGE * peaks[0].r:
        raise InputError("A lattice needs a g(r) with a first peak, and that reaches at least 1.5 times as far.")
    kept = (r > 0.5 * peaks[0].r) & (r < _RANGE_IN_NEIGHBOUR_DISTANCES * peaks[0].r)
    r, g = r[kept], g[kept]
    edges, step = edges_around(r), r[1] - r[0]
    first_width = max(step / 2, (g[np.abs(r / peaks[0].r - 1) < _PEAK_REACH] > peaks[0].g / 2).sum() * step / _FWHM)
    fits = {}
    for name in [lattice] if lattice else BASES:
        plane, height, _ = _shells(name)
        a = peaks[0].r / np.sqrt(plane + height * cell_lengths(name)[2] ** 2).min()

        def residual(p: Floats, name: str = name) -> Floats:
            return r * (p[2] * _profile(name, edges, p[0], p[1], p[3] if name == "hcp" else 1.0) - g)

        # Merged shells shift the first peak, and a real hcp is seldom ideal, so the start is searched for.
        ratios = [[c] for c in _TRIAL_C_OVER_A] if name == "hcp" else [[]]
        starts = (np.array([a * f, first_width, 1.0, *c]) for f in _TRIAL_STRETCHES for c in ratios)
        start = min(starts, key=lambda p: float(np.sum(residual(p) ** 2)))
        fits[name] = least_squares(
            residual,
            start,
            bounds=start * _BOUNDS[:, : len(start)],
            x_scale=start,
        )
    explained = {name: float(1 - 2 * fit.cost / np.sum((r * (g - 1)) ** 2)) for name, fit in fits.items()}
    best = max(explained, key=lambda name: explained[name])
    fit = fits[best]
    # The noise is largest on the peaks, and a misfit spans several bins: a sandwich estimate over groups of bins.
    pulls = np.add.reduceat(
        fit.jac * fit.fun[:, None], np.arange(0, len(r), max(round(fit.x[1] / step), 1))
    ) @ np.linalg.pinv(fit.jac.T @ fit.jac)
    errors, (a, width) = np.linalg.norm(pulls, axis=0), fit.x[:2]
    ratio = float(fit.x[3]) if best == "hcp" else None
    return Crystal(
        best,
        a,
        errors[0],
        ratio,
        width**2 / 2,
        4 * np.pi**2 * width**2,
        8 * np.pi**2 * width * errors[1],
        explained[best],
        explained,
        r,
        g + fit.fun / r,
    )


@dataclass(frozen=True)
class Expansion:
    """α = (da/dT)/a in 1/K, at the mean temperature."""

    coefficient: float
    error: float
    temperature: float
    constant: float


def thermal_expansion(temperatures: Floats, constants: Floats, errors: Floats | None = None) -> Expansion:
    """α = (da/dT)/a in 1/K, from a straight line through lattice constants; the arrays are shaped (states,).

    It is the linear coefficient, a third of the volume's. The error is the larger of what `errors` and the scatter
    give.
    """
    t, a = np.asarray(temperatures, float), np.asarray(constants, float)
    if len(np.unique(t)) < 2:
        raise InputError("Thermal expansion needs at least two different temperatures.")
    weights = (t - t.mean()) / np.sum((t - t.mean()) ** 2)
    slope = weights @ a
    residual = a - a.mean() - slope * (t - t.mean())
    known = [np.linalg.norm(weights * errors)] if errors is not None else []
    known += [np.linalg.norm(weights) * np.sqrt(residual @ residual / (len(t) - 2))] if len(t) > 2 else []
    return Expansion(
        float(slope / a.mean()),
        float(max(known, default=np.nan) / a.mean()),
        float(t.mean()),
        float(a.mean()),
    )
