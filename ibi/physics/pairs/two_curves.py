"""`ibi.score`: one curve against another, whatever their bins."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from ibi.core.arrays import Floats
from ibi.core.curve import Curve
from ibi.core.errors import InputError
from ibi.core.grid import edges_around
from ibi.physics.tables.scoring import WINDOW_STARTS_AT, reference_for_transform, score_curve, score_spectrum
from ibi.structure.cleaning import clean
from ibi.structure.landmarks import find_landmarks
from ibi.structure.resample import bin_average
from ibi.structure.transform import comparison_wavenumbers, transform


@dataclass(frozen=True, eq=False)
class Score:
    """Both curves on the coarser one's points `x`, and their differences over `window`.

    `rmse` is √⟨(curve − reference)²⟩. It falls as the window takes in more of the flat tail, so compare only
    scores of one window.
    """

    x: Floats
    curve: Floats
    reference: Floats
    error: Floats | None  # of their difference
    window: tuple[float, float]
    rmse: float
    weighted_rmse: float | None
    chi: float | None  # RMS difference in units of its error
    rmse_sq: float | None
    landmarks: dict[str, dict[str, float | None]]  # each with curve, reference and difference


def score(
    curve: Curve,
    reference: Curve,
    window: tuple[float | None, float | None] | None = None,
    density: float | None = None,
) -> Score:
    """RMSE of `curve` from `reference`; with the `density` in nm⁻³, also in S(q) and coordination.

    RMSE = √mean((curve − reference)²), on the coarser curve's bins. It depends on the window, since a long flat tail
    lowers it: compare only scores with the same one.

    The window, in nm, runs by default from where the cleaned reference first exceeds 0.01 to the end
    of the shorter curve. Two S(q) are compared as they are; one alone is first transformed.
    """
    if curve.kind != reference.kind:
        if density is None:
            raise InputError("One curve is g(r) and the other S(q). Give the density, so that one can be transformed.")
        curve, reference = (one if one.kind == "g" else transform(one, density) for one in (curve, reference))
    real = curve.kind == "g"
    coarse = max(curve, reference, key=lambda one: _spacing(one, reference))
    x, edges = coarse.x, edges_around(coarse.x)
    start, stop = max(curve.x[0], reference.x[0]), min(curve.x[-1], reference.x[-1])
    shared = (x >= start * (1 - 1e-9)) & (x <= stop * (1 + 1e-9))
    if shared.sum() < 3:
        raise InputError(
            f"The curves do not overlap: one runs to {curve.x[-1]:.4g}, the other to {reference.x[-1]:.4g}. "
            "Check their units."
        )
    x, edges = x[shared], edges[np.r_[shared, False] | np.r_[False, shared]]
    ours, theirs = (one.y[shared] if one is coarse else _on_bins(one, x, edges) for one in (curve, reference))
    cleaned = clean(reference.x, reference.y) if real else None
    low, high = window or (None, None)
    if low is None:
        low = float(cleaned.r[np.argmax(cleaned.g > WINDOW_STARTS_AT)]) if cleaned else 0.0
    inside = (x >= low - 1e-9) & (x <= (np.inf if high is None else high + 1e-9))
    if inside.sum() < 2:
        raise InputError(
            f"The window holds fewer than two points; the curves share {x[0]:.4g} to {x[-1]:.4g}. Widen it."
        )
    variances = [np.interp(x, one.x, one.error) ** 2 for one in (curve, reference) if one.error is not None]
    error = np.sqrt(np.sum(variances, axis=0)) if variances else None
    of_g = score_curve(ours[None, None, inside], theirs[inside], joint_error=None if error is None else error[inside])
    rmse_sq = None
    if cleaned and density:
        used = x <= x[inside][-1]
        q = comparison_wavenumbers(x[used][-1], cleaned.first_peak, float(np.median(np.diff(x))))
        wanted = reference_for_transform(ours, theirs, inside)
        rmse_sq = score_spectrum(x[used], ours[None, None, used], wanted[used], q, density).rmse
    landmarks = _landmarks(curve, reference, density) if real else {}
    span = float(x[inside][0]), float(x[inside][-1])
    return Score(x, ours, theirs, error, span, of_g.rmse, of_g.weighted_rmse, of_g.chi, rmse_sq, landmarks)


def _spacing(curve: Curve, reference: Curve) -> float:
    """Equal grids tie in favour of the reference."""
    return float(np.median(np.diff(curve.x))) * (1.001 if curve is reference else 1.0)


def _on_bins(curve: Curve, x: Floats, edges: Floats) -> Floats:
    nearest = np.minimum(np.searchsorted(curve.x, x * (1 - 1e-7)), len(curve.x) - 1)
    if np.allclose(curve.x[nearest], x, rtol=1e-6) and (np.diff(nearest) == 1).all():
        return curve.y[nearest]
    if curve.kind == "sq":
        return CubicSpline(curve.x, curve.y)(x)
    curve_edges = edges_around(curve.x)
    return bin_average(curve.x, curve.y, np.clip(edges, curve_edges[0], curve_edges[-1]))


def _landmarks(curve: Curve, reference: Curve, density: float | None) -> dict[str, dict[str, float | None]]:
    ours, theirs = (find_landmarks(one.x, one.y, density).figures() for one in (curve, reference))
    return {
        name: {"curve": a, "reference": b, "difference": None if a is None or b is None else a - b}
        for name, a, b in zip(ours, ours.values(), theirs.values(), strict=True)
    }
