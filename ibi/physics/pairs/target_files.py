"""Reading a pair's target, and checking it against the cutoff and the density."""

from dataclasses import replace

import numpy as np

from ibi.core.curve import ClosedBox, Curve
from ibi.core.errors import InputError
from ibi.formats.curves.reader import UnitHint, read_curve
from ibi.inputs.sources import CurveOptions
from ibi.physics.pairs.target import PairCurve, cleaned_curve
from ibi.physics.tables.scoring import WINDOW_STARTS_AT
from ibi.structure.cleaning import CleanCurve
from ibi.structure.transform import to_reciprocal

RANGE_IN_PEAKS = 3.2  # of a pair that states none: three shells, and for water the usual cutoff of 0.9 nm
MISSING_CUTOFF = "is missing. Add it, like '0.9 nm': about three times the first peak's distance."
_SHORTEST_CUTOFF = 1.05  # in diameters
_CLOSE_PACKING = 0.74
_BONDED_PACKING = 1.5  # bonded beads overlap, so they can fill more than all of space
_REACH_OF_CHECK = 4  # in distances of the first peak: further out, errors of the tail would swamp S(q)
_OFFSET_OF_G = 0.02  # a fit can take off this much, though it swamps S at the lowest q
_LOWEST_S = -0.25  # truncation and smooth errors take S(q) a little below 0; a wrong density takes it far
# A packing that only a gas has, and a first peak and first minimum that only a dense liquid has.
_GAS_PACKING, _LIQUID_PEAK, _LIQUID_MINIMUM = 0.02, 1.8, 0.9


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


def check_density(curve: CleanCurve, density: float, bonded: bool) -> list[str]:
    """Refuse a density at which no fluid has this g(r) between like beads. Returns warnings of milder faults."""
    packing = np.pi / 6 * density * curve.diameter**3
    cure = "Check the density and the target's unit."
    if packing > (_BONDED_PACKING if bonded else _CLOSE_PACKING):
        raise InputError(
            f"{density:.4g} /nm³ cannot fit the target: beads of its diameter, {curve.diameter:.3g} nm, would fill "
            f"{packing:.0%} of space. {cure}"
        )
    if bonded:  # the pairs within a molecule are missing from g, so S(q) cannot be judged
        return []
    near = curve.r < _REACH_OF_CHECK * curve.first_peak
    q = np.linspace(0.1, 2, 100) * 2 * np.pi / curve.first_peak
    transform = density * to_reciprocal(curve.r[near], q, "hann")
    s = 1 + transform @ (curve.g[near] - 1)
    if (s + _OFFSET_OF_G * np.abs(transform.sum(axis=1))).min() < _LOWEST_S:
        raise InputError(
            f"{density:.4g} /nm³ cannot fit the target: S(q) would fall to {s.min():.2g}, and it cannot be "
            f"negative. {cure}"
        )
    shells = curve.g[curve.r > curve.first_peak]
    if packing < _GAS_PACKING and curve.diameter and shells.max() > _LIQUID_PEAK and shells.min() < _LIQUID_MINIMUM:
        return [
            f"it has the shells of a dense liquid, yet at {density:.4g} /nm³ its beads fill only {packing:.2%} "
            f"of space. {cure}"
        ]
    return []
