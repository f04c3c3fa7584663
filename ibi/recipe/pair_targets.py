"""A pair's target: read, cleaned, checked against the density, and put on the working grid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import make_interp_spline

from ibi.core.arrays import Floats
from ibi.core.curve import ClosedBox, Curve
from ibi.core.errors import InputError
from ibi.core.grid import Grid, edges_around, round_down
from ibi.core.statistics import rms
from ibi.formats.curves import UnitHint, read_curve
from ibi.inversion.problem import State, Target
from ibi.inversion.start import with_settled_targets
from ibi.recipe.sources import CurveSource
from ibi.structure.cleaning import CleanCurve, clean, renormalised, tail_level
from ibi.structure.resample import bin_average, even_spacing
from ibi.structure.scoring import WINDOW_STARTS_AT
from ibi.structure.sq_target import real_space_target
from ibi.structure.transform import comparison_wavenumbers, to_reciprocal


@dataclass(frozen=True, eq=False)
class PairCurve:
    raw: Curve
    clean: CleanCurve
    box: ClosedBox | None
    modes: Floats | None = None  # at the points of `clean`

    @property
    def end(self) -> float:
        return float(edges_around(self.clean.r)[-1])


def read_source(source: CurveSource, density: float | None, reduced: bool) -> Curve:
    hint = UnitHint.from_density(density) if density else None
    curve = read_curve(source.file, source.unit or ("nm" if reduced else None), source.column, source.kind, hint)
    if source.normalisation:
        curve = replace(curve, notes=tuple(note for note in curve.notes if not note.startswith("LAMMPS")), box=None)
    if source.count and source.normalisation in ("pairs", "density"):
        curve = replace(curve, box=ClosedBox((source.count[0], source.count[1]), source.normalisation))
    return curve if source.errors else replace(curve, error=None)


def load_pair_curve(source: CurveSource, density: float, cutoff: float, reduced: bool) -> PairCurve:
    """`density` is that of all beads, which is also what a Faber-Ziman S(q) is scaled by."""
    raw = read_source(source, density, reduced)
    r, g, modes = (raw.x, raw.y, None) if raw.kind == "g" else real_space_target(raw, density, 3 * cutoff)
    if len(r) < 10:
        raise InputError(f"{source.file} has too few points within reach of the cutoff. Check its unit and the cutoff.")
    cleaned = clean(r, g, source.core if source.clean or source.core else 0)
    if modes is not None:
        modes = make_interp_spline(r, modes, k=1)(cleaned.r)
    # A box that is stated explains an offset of about 1/N. Beyond that, the tail is the better guide.
    level = (tail_level(cleaned) or (1.0, 0.0))[0]
    explained = raw.box is not None and abs(level - 1) < 3 / min(raw.box.counts)
    if source.clean and raw.kind == "g" and not explained and (scaled := renormalised(cleaned)):
        return PairCurve(raw, scaled, None)
    return PairCurve(raw, cleaned, raw.box, modes)


def check_cutoff(curve: PairCurve, cutoff: float) -> None:
    if cutoff > curve.end * (1 + 1e-6):
        hint = (
            f" Did you mean {cutoff:g} Å?"
            if curve.clean.first_peak < cutoff / 10 <= curve.end
            else " Shorten it, or check the target's unit."
        )
        raise InputError(f"{cutoff:g} nm is past the end of the target, {curve.end:.4g} nm.{hint}")
    inside = curve.clean.r < cutoff
    if cutoff < 1.05 * curve.clean.diameter or (curve.clean.g[inside] > WINDOW_STARTS_AT).sum() < 3:
        raise InputError(
            f"{cutoff:g} nm ends inside the target's core (its first peak is at {curve.clean.first_peak:.3g} nm). "
            "Lengthen it, or check the units."
        )


def check_density(curve: CleanCurve, density: float, bonded: bool) -> list[str]:
    """Refuse a density at which no fluid has this g(r) between like beads. Returns milder doubts."""
    packing = np.pi / 6 * density * curve.diameter**3
    cure = "Check the density and the target's unit."
    if packing > (1.5 if bonded else 0.74):
        raise InputError(
            f"{density:.4g} /nm³ cannot fit the target: beads of its diameter, {curve.diameter:.3g} nm, would fill "
            f"{packing:.0%} of space. {cure}"
        )
    if bonded:  # the pairs within a molecule are missing from g, so S(q) cannot be judged
        return []
    near = curve.r < 4 * curve.first_peak
    q = np.linspace(0.1, 2, 100) * 2 * np.pi / curve.first_peak
    s = 1 + density * to_reciprocal(curve.r[near], q, "hann") @ (curve.g[near] - 1)
    if s.min() < -0.25:
        raise InputError(
            f"{density:.4g} /nm³ cannot fit the target: S(q) would fall to {s.min():.2g}, and it cannot be "
            f"negative. {cure}"
        )
    shells = curve.g[curve.r > curve.first_peak]
    if packing < 0.02 and curve.diameter and shells.max() > 1.8 and shells.min() < 0.9:
        return [
            f"it has the shells of a dense liquid, yet at {density:.4g} /nm³ its beads fill only {packing:.2%} "
            f"of space. {cure}"
        ]
    return []


def wall_width(curve: CleanCurve, cutoff: float) -> float:
    return min(curve.rise, cutoff / 8)


def working_step(curve: CleanCurve, cutoff: float) -> float:
    """About a quarter of the wall's width, and in step with the target's own bins where they are near that."""
    wanted = min(wall_width(curve, cutoff) / 4, cutoff / 60)
    own = even_spacing(curve.r) or 0.0
    if own < 0.35 * wanted:
        return round_down(1.25 * wanted)
    from_origin = abs(curve.r[0] / own - 0.5) < 0.05
    if own < 1.5 * wanted and (from_origin or own < 0.7 * wanted):
        return float(f"{own * max(round(wanted / own), 1):.10g}")
    return float(f"{own / 2:.10g}")


def on_grid(curve: PairCurve, grid: Grid, cutoff: float) -> Target:
    cleaned, raw, r = curve.clean, curve.raw, grid.centres
    known = grid.edges[1:] <= curve.end * (1 + 1e-6)
    values = np.where(known, np.maximum(bin_average(cleaned.r, cleaned.g, grid.edges), 0), 1.0)
    window = (np.cumsum(values > WINDOW_STARTS_AT) > 0) & (r < cutoff) & known
    modes, doubts = (
        None if columns is None else make_interp_spline(cleaned.r, columns, k=1)(r) * known[:, None]
        for columns in (curve.modes, cleaned.doubts)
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
        doubts,
        q,
        q_max=float(raw.q[-1]) if raw.kind == "sq" else None,
        box=curve.box,
        source=raw.source,
        notes=tuple(notes),
    )


def finished(state: State, curves: Mapping[str, PairCurve], cutoffs: Mapping[str, float]) -> State:
    """The state with its targets settled, and with notes of how far all the cleaning took them from their files."""
    state = state if state.dynamics.platform == "dilute" else with_settled_targets(state, cutoffs)
    noted = {
        t.name: _with_change_noted(state.targets[t.name], curves[t.name], t.grid)
        for t in state.model.terms
        if t.name in curves
    }
    return replace(state, targets={**state.targets, **noted})


def _with_change_noted(target: Target, curve: PairCurve, grid: Grid) -> Target:
    if target.doubts is None or curve.raw.kind != "g":
        return target
    outside_core = target.window & (np.cumsum(target.values > 0.5) > 0)
    change = (target.values - bin_average(curve.raw.r, curve.raw.g, grid.edges))[outside_core]
    note = f"outside the core it now differs from the file by {rms(change):.2g} RMS"
    return replace(target, notes=(*target.notes, note))
