"""A colloid's core, and a first guess of what lies outside it."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from ibi.core.arrays import Floats
from ibi.core.total import Total
from ibi.structure.solution_theory import solved

_CORE_POWER = 36
_AT_CONTACT = np.exp(-np.euler_gamma)  # in kT: the core then excludes the volume of a hard sphere of that diameter
_POINTS, _IN_CUTOFFS = 2047, 4
_STRENGTHS, _RANGES = (-1.5, 0.0, 2.0, 10.0), (0.15, 0.5, 1.5)  # that are tried first: in kT, and in diameters
_SHORTEST, _MOST_TRIALS = 0.08, 40  # in diameters
_MOST_CURVES = 3
_UNSOLVED = 1e3


def core(r: Floats, diameter: float, kt: float) -> Floats:
    return _AT_CONTACT * kt * (diameter / np.maximum(r, diameter / 2)) ** _CORE_POWER


def screened(r: Floats, diameter: float, strength: float, reach: float) -> Floats:
    """Yukawa's form: `strength` at contact, and fading over `reach`."""
    return strength * diameter / r * np.exp(-np.maximum(r - diameter, -reach) / reach)


def guessed_correction(
    curves: Sequence[tuple[Total, float, float]], diameter: float, cutoff: float
) -> Callable[[Floats], Floats]:
    """The screened term that liquid-state theory fits best to each S(q), which comes with its density and kT."""
    r = _IN_CUTOFFS * cutoff / _POINTS * np.arange(1, _POINTS + 1)
    by_density = sorted(curves, key=lambda curve: curve[1])
    chosen = [by_density[k] for k in np.unique(np.linspace(0, len(curves) - 1, _MOST_CURVES).round().astype(int))]
    unit = chosen[0][2]

    def correction(trial: Floats) -> Callable[[Floats], Floats]:
        reach = float(np.clip(np.exp(trial[1]), _SHORTEST * diameter, cutoff / 4))
        return lambda x: screened(x, diameter, unit * np.sinh(trial[0]), reach)

    def misfit(trial: Floats) -> float:
        squares = 0.0
        for total, density, kt in chosen:
            solution = solved((core(r, diameter, unit) + correction(trial)(r)) / kt, r[0], density, trial[0] < 0)
            if solution is None:
                return _UNSOLVED
            misses = np.interp(total.q, solution.q, solution.s) - 1 - total.values
            weights = None if total.error is None or not total.error.all() else total.error**-2.0
            squares += float(np.average(misses**2, weights=weights))
        return squares

    starts = np.array(list(itertools.product(np.arcsinh(_STRENGTHS), np.log(diameter * np.array(_RANGES)))))
    start = min(starts, key=misfit)
    options = {"maxfev": _MOST_TRIALS, "initial_simplex": start + 0.4 * np.array([[0, 0], [1, 0], [0, 1]])}
    return correction(minimize(misfit, start, method="Nelder-Mead", options=options).x)
