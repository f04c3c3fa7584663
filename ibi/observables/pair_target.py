"""A pair's target: cleaned, and put on the working grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from ibi.core.arrays import Floats
from ibi.core.curve import ClosedBox, Curve
from ibi.core.errors import InputError
from ibi.core.grid import Grid, edges_around, round_down
from ibi.core.statistics import rms
from ibi.model.coordinates import SampledRange
from ibi.observables.scoring import WINDOW_STARTS_AT
from ibi.observables.target import Target
from ibi.structure.cleaning import CleanCurve, clean, renormalised, tail_level
from ibi.structure.resample import bin_average, even_spacing
from ibi.structure.sq_target import real_space_target
from ibi.structure.transform import comparison_wavenumbers

_REACH_OF_SQ = 3  # cutoffs, to which g is taken from an S(q): past any box
_FEWEST_POINTS = 10
_WALLS_IN_A_CUTOFF = 8  # at least, so that a soft core gets bins and knots enough
_BINS_IN_A_WALL = 4
_FEWEST_BINS = 60  # in a cutoff
# A target's own spacing, over the wanted one. Much finer ones can be rebinned freely; finer ones are merged in
# whole numbers; those near it are kept if their edges start at 0; the rest are halved.
_MUCH_FINER, _FINER, _COARSEST = 0.35, 0.7, 1.5
_ROUNDING_ALLOWANCE = 1.25  # rounding down to a plain number takes that off again, on average
_WELL_SAMPLED = 0.5  # in g
_FEWEST_COUNTS = 0.01  # of the median: small shells hold too few pairs to say much, however large g is there


@dataclass(frozen=True, eq=False)
class PairCurve:
    raw: Curve
    clean: CleanCurve
    box: ClosedBox | None
    modes: Floats | None = None  # at the points of `clean`

    @property
    def end(self) -> float:
        return float(edges_around(self.clean.r)[-1])


def cleaned_curve(raw: Curve, density: float, cutoff: float, core: float | None, cleaning: bool) -> PairCurve:
    """`density` is that of all beads, which is also what a Faber-Ziman S(q) is scaled by."""
    r, g, modes = (raw.x, raw.y, None) if raw.kind == "g" else real_space_target(raw, density, _REACH_OF_SQ * cutoff)
    if len(r) < _FEWEST_POINTS:
        raise InputError(f"{raw.source} has too few points within reach of the cutoff. Check its unit and the cutoff.")
    cleaned = clean(r, g, core if cleaning or core else 0)
    if modes is not None:
        modes = make_interp_spline(r, modes, k=1)(cleaned.r)
    # A box that is stated explains an offset of about 1/N. Beyond that, the tail is the better guide.
    level = (tail_level(cleaned) or (1.0, 0.0))[0]
    explained = raw.box is not None and abs(level - 1) < 3 / min(raw.box.counts)
    if cleaning and raw.kind == "g" and not explained and (scaled := renormalised(cleaned)):
        return PairCurve(raw, scaled, None)
    return PairCurve(raw, cleaned, raw.box, modes)


def wall_width(curve: CleanCurve, cutoff: float) -> float:
    return min(curve.rise, cutoff / _WALLS_IN_A_CUTOFF)


def working_step(curve: CleanCurve, cutoff: float) -> float:
    """About a quarter of the wall's width, and in step with the target's own bins where they are near that."""
    wanted = min(wall_width(curve, cutoff) / _BINS_IN_A_WALL, cutoff / _FEWEST_BINS)
    own = even_spacing(curve.r) or 0.0
    if own < _MUCH_FINER * wanted:
        return round_down(_ROUNDING_ALLOWANCE * wanted)
    from_origin = abs(curve.r[0] / own - 0.5) < 0.05
    if own < _COARSEST * wanted and (from_origin or own < _FINER * wanted):
        return float(f"{own * max(round(wanted / own), 1):.10g}")
    return float(f"{own / 2:.10g}")


def on_grid(curve: PairCurve, grid: Grid, cutoff: float) -> Target:
    cleaned, raw, r = curve.clean, curve.raw, grid.centres
    known = grid.edges[1:] <= curve.end * (1 + 1e-6)
    values = np.where(known, np.maximum(bin_average(cleaned.r, cleaned.g, grid.edges), 0), 1.0)
    window = (np.cumsum(values > WINDOW_STARTS_AT) > 0) & (r < cutoff) & known
    modes, systematic_errors = (
        None if columns is None else make_interp_spline(cleaned.r, columns, k=1)(r) * known[:, None]
        for columns in (curve.modes, cleaned.systematic_errors)
    )
    notes = [*raw.notes, *cleaned.notes]
    q = comparison_wavenumbers(r[known][-1], cleaned.first_peak, grid.step)
    if raw.kind == "sq":
        q = np.linspace(max(q[0], raw.q[0]), raw.q[-1], len(q))
        notes.insert(0, f"S(q) is fitted from {raw.q[0]:.3g} to {raw.q[-1]:.3g} /nm; its g(r) is an estimate")
    if curve.box:
        notes.append(
            f"corrected for its closed box ({curve.box.counts[0]:g} particles, normalised by {curve.box.normalisation})"
        )
    error = np.interp(r, raw.x, raw.error) * (values > 0) if raw.error is not None and raw.kind == "g" else None
    notes += ["weighted by its error column"] if raw.error is not None else []
    notes.append(f"averaged onto bins of {grid.step:.4g} nm")
    return Target(
        values,
        known,
        window,
        error,
        modes,
        systematic_errors,
        q,
        q_max=float(raw.q[-1]) if raw.kind == "sq" else None,
        box=curve.box,
        source=raw.source,
        notes=tuple(notes),
    )


def sampled_range(target: Target, grid: Grid) -> SampledRange:
    r, g = grid.centres[target.window], target.values[target.window]
    visited = g * r**2 > _FEWEST_COUNTS * np.median(g * r**2)
    return SampledRange(r, (np.cumsum(g >= min(_WELL_SAMPLED, g.max() / 2)) > 0) & visited, visited)


def with_change_noted(target: Target, curve: PairCurve, grid: Grid) -> Target:
    if target.systematic_errors is None or curve.raw.kind != "g":
        return target
    outside_core = target.window & (np.cumsum(target.values > _WELL_SAMPLED) > 0)
    change = (target.values - bin_average(curve.raw.r, curve.raw.g, grid.edges))[outside_core]
    note = f"outside the core it now differs from the file by {rms(change):.2g} RMS"
    return replace(target, notes=(*target.notes, note))
