"""A rough g(r) for each pair of beads that has no target, from the totals.

It sets the pair's bins, knots, first potential and prior, and is never fitted.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from ibi.core.arrays import Floats
from ibi.core.curve import Curve
from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.physics.pairs.reference import PairReference
from ibi.physics.pairs.target import PairCurve, cleaned_curve
from ibi.physics.scattering.experiment import Experiment
from ibi.physics.tables.forms import tabulate
from ibi.protocols.table import LARGEST_EXPONENT
from ibi.structure.hard_spheres import hard_sphere_partials
from ibi.structure.transform import to_real

_WORST_CONDITION = 100.0  # of the weights; past it, noise and backgrounds would swamp a partial
_POINTS = 300
_HALF_CLIMBED, _STEP_WIDTH = 0.92, 0.026  # in contacts, as in a dense liquid
_SOFTNESS = 0.04  # of a diameter: about Lennard-Jones's wall
_PACKINGS, _DENSEST = np.geomspace(1e-3, 0.55, 40), 0.6
_UNLIKE = 0.15  # the spread of ln σ between kinds that is tried first, and expected
_PULL_TO_ALIKE = 0.03  # of the totals' own size, for each such spread: it decides only what they leave free
_HIGHEST, _SHELLS = 60.0, 4.0  # q·σ and r/σ, up to which spheres are taken


def pair_from_potential(energy: Callable[[Floats], Floats], cutoff: float, kt: float) -> PairCurve:
    """Its Boltzmann factor."""
    r, table = Grid(cutoff / _POINTS, 3 * _POINTS).centres, tabulate(energy, np.linspace(0, cutoff, 1001), "pair", kt)
    g = np.exp(np.minimum(-table.energy(r) / kt, LARGEST_EXPONENT))
    return replace(cleaned_curve(Curve(r, g), 1.0, cutoff, 0, None), is_rough=True)


def pair_from_reference(reference: PairReference, cutoff: float) -> PairCurve:
    """A colloid's Boltzmann factor; for atoms, a step at their contact."""
    r = Grid(cutoff / _POINTS, 3 * _POINTS).centres
    if reference.contact and not reference.is_a_core:
        g = expit((r / reference.contact - _HALF_CLIMBED) / _STEP_WIDTH)
    else:
        guess = reference.guess(r) if reference.guess else 0.0
        u = reference.table(np.linspace(0, cutoff, 1001)).energy(r) + guess
        g = np.exp(np.minimum(-u / reference.kt, 0))
    return replace(cleaned_curve(Curve(r, np.where(g > 1e-6, g, 0)), 1.0, cutoff, 0, None), is_rough=True)


def pairs_from_totals(experiment: Experiment, cutoff: float) -> list[PairCurve]:
    """One for each of the scatterers' pairs: by inverting the weights where that can be done, else of spheres."""
    scatterers, totals, unused = experiment.scatterers, experiment.totals, Grid(1.0, 1)
    densities = np.array([len(atoms) for atoms in scatterers.kinds.values()]) / experiment.volume
    a, b = np.triu_indices(len(densities))
    low, high = max(dataset.q[0] for dataset in totals.values()), min(dataset.q[-1] for dataset in totals.values())
    if low >= high / 2:
        raise InputError("the sets share too little of q to guess the pairs from. Give each pair a start potential.")
    q = np.linspace(low, high, max(_POINTS, min(len(dataset.q) for dataset in totals.values()) // 2))
    weights, values = [], []
    for name, total in totals.items():
        formula = scatterers.formula(experiment.sets[name], total, experiment.volume, unused, unused)[0]
        shares = densities[a] * densities[b] / densities.sum() ** 2 * np.where(a == b, 0.5, 1) * scatterers.particles
        weights.append(
            [
                np.interp(q, total.q, share * w / formula.self_term)
                for share, w in zip(shares, formula.between, strict=True)
            ]
        )
        values.append(np.interp(q, total.q, total.values / formula.self_term))
    matrix, measured = np.moveaxis(np.array(weights), 2, 0), np.transpose(values)
    if len(totals) >= len(a) and np.linalg.cond(matrix).max() < _WORST_CONDITION:
        partials = (np.linalg.pinv(matrix) @ measured[..., None])[..., 0].T
        try:
            return [cleaned_curve(Curve(q, 1 + h, kind="sq"), densities.sum(), cutoff, None, None) for h in partials]
        except InputError:
            pass  # backgrounds have made nonsense of them
    return _spheres(_diameters(q, matrix, measured, densities), densities, cutoff)


def _softened(q: Floats, diameters: Floats, densities: Floats) -> Floats:
    """S_ab − 1 (len(q), pairs) of spheres whose contact is blurred."""
    a, b = np.triu_indices(len(diameters))
    blur = np.exp(-(np.outer(q, _SOFTNESS * (diameters[a] + diameters[b]) / 2) ** 2) / 2)
    return hard_sphere_partials(q, diameters, densities)[:, a, b] * blur


def _diameters(q: Floats, weights: Floats, measured: Floats, densities: Floats) -> Floats:
    """Of the hard spheres whose totals are nearest. `weights` is (len(q), sets, pairs), `measured` (len(q), sets)."""
    kept = slice(None, None, len(q) // _POINTS or 1)
    q, weights, measured = q[kept], weights[kept], measured[kept]
    size = np.linalg.norm(q[:, None] * measured)

    def misses(logarithms: Floats) -> Floats:
        diameters = np.exp(logarithms)
        diameters /= max(np.pi / 6 * densities @ diameters**3 / _DENSEST, 1) ** (1 / 3)
        model = (weights @ _softened(q, diameters, densities)[..., None])[..., 0] * (q * diameters.max() < _HIGHEST)[
            :, None
        ]
        unlike = (logarithms - logarithms.mean()) / _UNLIKE
        return np.r_[(q[:, None] * (model - measured)).ravel() / size, _PULL_TO_ALIKE * unlike]

    def best(starts: Sequence[Floats]) -> Floats:
        return min(starts, key=lambda start: float(np.sum(misses(start) ** 2)))

    ones = np.ones(len(densities))
    common = best([ones * np.log(6 / np.pi * packing / densities.sum()) / 3 for packing in _PACKINGS])
    starts = [common + sign * _UNLIKE * (row - row.mean()) for row, sign in itertools.product(np.diag(ones), (1, -1))]
    fitted = np.exp(best([least_squares(misses, start, max_nfev=30).x for start in (common, *starts)]))
    return fitted / max(np.pi / 6 * densities @ fitted**3 / _DENSEST, 1) ** (1 / 3)


def _spheres(diameters: Floats, densities: Floats, cutoff: float) -> list[PairCurve]:
    end = max(_SHELLS * diameters.max(), 2 * cutoff)
    r, q = Grid.up_to(end, diameters.min() / 100).centres, Grid.up_to(_HIGHEST / diameters.max(), 0.5 / end).centres
    curves = 1 + to_real(q, r) @ _softened(q, diameters, densities) / densities.sum()
    targets = [cleaned_curve(Curve(r, g), densities.sum(), cutoff, None, None) for g in curves.T]
    return [replace(target, is_rough=True) for target in targets]
