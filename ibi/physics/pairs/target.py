"""A pair's target: cleaned, and put on the working grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from ibi.core.arrays import Floats
from ibi.core.curve import Curve
from ibi.core.errors import InputError
from ibi.core.estimate import Estimate
from ibi.core.grid import Grid, edges_around, round_down
from ibi.core.statistics import rms
from ibi.core.variance import VarianceComponent, factor_of
from ibi.physics.pairs import errors as pair_errors
from ibi.physics.pairs import noise as pair_noise
from ibi.physics.tables.scoring import WINDOW_STARTS_AT
from ibi.physics.tables.target import PairTarget, Target
from ibi.structure.cleaning import CleanCurve, clean
from ibi.structure.landmarks import roughness
from ibi.structure.resample import bin_average, even_spacing
from ibi.structure.sq_target import real_space_target
from ibi.structure.transform import comparison_wavenumbers
from ibi.system.coordinates import SampledRange

FROM_SQ = "range and noise of S(q)"
_REACH_OF_SQ = 3  # cutoffs, to which g is taken from an S(q): past any box
_FEWEST_POINTS = 10
_WALLS_IN_A_CUTOFF = 8  # at least, so that a soft core gets bins and knots enough
_BINS_IN_A_WALL = 4
_FEWEST_BINS = 60  # in a cutoff
# A target's own spacing, over the wanted one. Much finer ones can be rebinned freely; finer ones are merged in
# whole numbers; those near it are kept if their edges start at 0; the rest are halved.
_MUCH_FINER, _FINER, _COARSEST = 0.35, 0.7, 1.5
_ROUNDING_ALLOWANCE = 1.25  # rounding down to a plain number takes that off again, on average
_MOST_WAVENUMBERS = 400  # at which a measured S(q) is compared
_ROUGHEST = 0.03  # in g; differences larger than that are more likely sharp features than noise
_WELL_SAMPLED = 0.5  # in g
_FEWEST_COUNTS = 0.01  # of the median: small shells hold too few pairs to say much, however large g is there


@dataclass(frozen=True, eq=False)
class PairCurve:
    file: Curve
    raw: Curve  # its g(r), which for an S(q) is the plain transform
    clean: CleanCurve
    systematic_error: float | None  # as stated; 0 for an exact curve, None to infer it
    modes: Floats | None = None  # F at the points of `clean`, where F·Fᵀ is the covariance that an S(q) leaves
    is_rough: bool = False  # an estimate whose wall may be misplaced
    scale: Estimate | None = None  # of an S − 1, over what its density gives

    @property
    def end(self) -> float:
        return float(edges_around(self.clean.r)[-1])


def cleaned_curve(
    file: Curve, density: float, cutoff: float, core: float | None, systematic_error: float | None
) -> PairCurve:
    """`density` scales an S(q). `core` is as for `clean`."""
    raw, g, modes, scale = file, file.y, None, None
    if file.kind == "sq":
        estimate = real_space_target(file, density, _REACH_OF_SQ * cutoff)
        file, raw = replace(file, total_density=density), Curve(estimate.r, estimate.plain)
        g, modes, scale = estimate.g, estimate.factor, estimate.scale
    if len(raw.x) < _FEWEST_POINTS:
        raise InputError(f"{file.source} has too few points within reach of the cutoff. Check its unit and the cutoff.")
    cleaned = clean(raw.x, g, core)
    if modes is not None:
        modes = make_interp_spline(raw.x, modes, k=1)(cleaned.r)
    return PairCurve(file, raw, cleaned, systematic_error, modes, scale=scale)


def wall_width(curve: CleanCurve, cutoff: float) -> float:
    return min(curve.rise, cutoff / _WALLS_IN_A_CUTOFF)


def working_step(curve: CleanCurve, cutoff: float) -> float:
    """About a quarter of the wall's width, and in step with the target's own bins where they are near that."""
    wanted = min(wall_width(curve, cutoff) / _BINS_IN_A_WALL, cutoff / _FEWEST_BINS)
    spacing = even_spacing(curve.r) or 0.0
    if spacing < _MUCH_FINER * wanted:
        return round_down(_ROUNDING_ALLOWANCE * wanted)
    from_origin = abs(curve.r[0] / spacing - 0.5) < 0.05
    if spacing < _COARSEST * wanted and (from_origin or spacing < _FINER * wanted):
        return float(f"{spacing * max(round(wanted / spacing), 1):.10g}")
    return float(f"{spacing / 2:.10g}")


def noise_of(curve: PairCurve, cutoff: float) -> float:
    """The RMS noise of g within the cutoff, on the bins that suit it."""
    step = working_step(curve.clean, cutoff)
    grid = Grid.up_to(min(cutoff, curve.end), step)
    g = np.maximum(bin_average(curve.clean.r, curve.clean.g, grid.edges), 0)
    return rms(pair_noise.on_bins(curve.file, g, grid, curve.clean.first_peak)[0][np.cumsum(g > WINDOW_STARTS_AT) > 0])


def on_grid(
    curve: PairCurve, grid: Grid, cutoff: float, is_constrained: bool = False, is_partial: bool = False
) -> PairTarget:
    """`is_partial` if it is one of several between real atoms."""
    cleaned, file, r = curve.clean, curve.file, grid.centres
    known = grid.edges[1:] <= curve.end * (1 + 1e-6)
    values = np.where(known, np.maximum(bin_average(cleaned.r, cleaned.g, grid.edges), 0), 1.0)
    noise, stated_noise = pair_noise.on_bins(file, values, grid, cleaned.first_peak)
    is_histogram = pair_noise.is_raw_histogram(file, cleaned)
    window = (np.cumsum(values > WINDOW_STARTS_AT) > 0) & (r < cutoff) & known
    errors, stated = [], curve.systematic_error
    if curve.modes is not None:
        modes = make_interp_spline(cleaned.r, curve.modes, k=1)(r) * known[:, None]
        errors.append(VarianceComponent.of(FROM_SQ, factor_of(modes @ modes.T, 1e-12)))
    if stated != 0:
        errors += pair_errors.core_errors(r, values, grid.shell_volumes, cleaned)
        errors += (
            pair_errors.inferred_errors(r, values, cleaned, is_histogram, is_constrained)
            if stated is None
            else pair_errors.stated_error(r, values, cleaned, stated)
        )
    if stated is None and file.kind == "g" and not even_spacing(file.x):
        errors += pair_errors.tracing_errors(r, values, cleaned)
    if stated is None and is_partial and not is_histogram:
        errors.append(pair_errors.separation_error(r, values, cleaned))
    unseen = [pair_errors.unseen_errors(r, values, cleaned)] if stated is None and not is_histogram else []
    if stated_noise is not None and (excess := np.sqrt(np.maximum(stated_noise**2 - noise**2, 0))).any():
        unseen.append(np.diag(excess)[:, excess > 0])
    q = comparison_wavenumbers(r[known][-1], cleaned.first_peak, grid.step)
    if file.kind == "sq":
        usable = file.q[(file.q >= min(q[0], file.q[-2])) & (file.q <= max(np.pi / grid.step, file.q[-1] / 2))]
        q = usable[:: -(-len(usable) // _MOST_WAVENUMBERS)]
    return PairTarget(
        values,
        known,
        window,
        noise * known,
        file.source,
        _notes(curve, grid),
        file=file,
        raw=bin_average(curve.raw.x, curve.raw.y, grid.edges),
        first_peak=cleaned.first_peak,
        q=q,
        stated_noise=stated_noise,
        unseen_errors=np.hstack(unseen) if unseen else None,
        scatter=max(min(roughness(values[window]), _ROUGHEST), rms(noise[window])),
        errors=tuple(errors),
        errors_of_structure=(pair_errors.tapered_tail(r, values, cleaned, is_histogram),) if stated is None else (),
        is_exact=stated == 0,
        box=file.box,
        is_rough=curve.is_rough,
    )


def _notes(curve: PairCurve, grid: Grid) -> tuple[str, ...]:
    file, notes = curve.file, [*curve.file.notes, *curve.clean.notes]
    if file.kind == "sq":
        span = f"from {file.q[0]:.3g} to {file.q[-1]:.3g} /nm"
        notes.insert(0, f"S(q) is fitted {span}, as scaled by {file.total_density:.4g} /nm³; its g(r) is an estimate")
    if box := file.box:
        notes.append(f"corrected for its closed box ({box.counts[0]:g} particles, normalised by {box.normalisation})")
    notes += ["its error column is taken as its noise"] if file.error is not None else []
    notes.append(f"averaged onto bins of {grid.step:.4g} nm")
    if (stated := curve.systematic_error) is not None:
        notes.append(f"its systematic error is stated as {stated:g}" if stated else "taken as exact")
    return tuple(notes)


def sampled_range(target: Target, grid: Grid) -> SampledRange:
    r, g = grid.centres[target.window], target.values[target.window]
    visited = g * r**2 > _FEWEST_COUNTS * np.median(g * r**2)
    return SampledRange(r, (np.cumsum(g >= min(_WELL_SAMPLED, g.max() / 2)) > 0) & visited, visited)
