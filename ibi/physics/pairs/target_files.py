"""Reading a pair's target, and checking it against the cutoff and the density."""

from dataclasses import replace

from ibi.core.curve import ClosedBox, Curve
from ibi.core.errors import InputError
from ibi.formats.curves.reader import UnitHint, read_curve
from ibi.inputs.sources import CurveOptions
from ibi.physics.pairs.target import PairCurve, cleaned_curve
from ibi.physics.tables.scoring import WINDOW_STARTS_AT

RANGE_IN_PEAKS = 3.2  # three shells, and for water the usual cutoff of 0.9 nm
MISSING_CUTOFF = "is missing. Add it, like '0.9 nm': about three times the first peak's distance."
_SHORTEST_CUTOFF = 1.05  # in diameters


def _from_zero(curve: Curve) -> Curve:
    """Without any point at 0, where a histogram has no volume and S(q) holds the forward beam."""
    if curve.x[0] < 0:
        raise InputError(f"{curve.source} starts at {curve.x[0]:g}. A distance or a wavenumber cannot be negative.")
    kept = curve.x > 0
    return replace(curve, x=curve.x[kept], y=curve.y[kept], error=None if curve.error is None else curve.error[kept])


def read_source(source: CurveOptions, density: float | None, reduced: bool) -> Curve:
    if isinstance(source.given, Curve):
        curve = _from_zero(source.given)
    else:
        hint = UnitHint.from_density(density) if density else None
        curve = read_curve(source.given, source.unit or ("nm" if reduced else None), source.column, source.kind, hint)
    curve.in_three_dimensions()
    if source.normalisation:
        curve = replace(curve, notes=tuple(note for note in curve.notes if not note.startswith("LAMMPS")), box=None)
    if source.count and source.normalisation in ("pairs", "density"):
        curve = replace(curve, box=ClosedBox((source.count[0], source.count[1]), source.normalisation))
    return curve if source.errors else replace(curve, error=None)


def read_pair_curve(source: CurveOptions, density: float, scale: float, cutoff: float, reduced: bool) -> PairCurve:
    """`density` tells the unit of a file that states none; `scale` is the density in an S(q)."""
    core = source.core if source.clean or source.core else 0
    return cleaned_curve(read_source(source, density, reduced), scale, cutoff, core, source.stated_error)


def check_cutoff(curve: PairCurve, cutoff: float) -> None:
    if cutoff > curve.end * (1 + 1e-6):
        hint = (
            f" Did you mean {cutoff:g} Å?"
            if curve.clean.first_peak < cutoff / 10 <= curve.end
            else " Shorten it, or check the target's unit."
        )
        raise InputError(f"{cutoff:g} nm is past the end of the target, {curve.end:.4g} nm.{hint}")
    inside = curve.clean.r < cutoff
    if cutoff < _SHORTEST_CUTOFF * curve.clean.diameter or (curve.clean.g[inside] > WINDOW_STARTS_AT).sum() < 3:
        raise InputError(
            f"{cutoff:g} nm ends inside the target's core (its first peak is at {curve.clean.first_peak:.3g} nm). "
            "Lengthen it, or check the units."
        )
