"""The one reader of g(r) and S(q) files."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ibi.core import limits
from ibi.core.curve import ClosedBox, Curve, CurveKind
from ibi.core.errors import InputError
from ibi.formats import labels, shipped
from ibi.formats.curves.series import Series, choose, listing, read_series

METADATA_PREFIX = "# ibi: "

# Telling curves by their shape.
_TAIL_STARTS = 0.7  # of the range
_LEVELS = {False: (0.6, 1.7), True: (0.2, 3.0)}  # of a g(r)'s tail; a labelled one may end early, or cluster
_LEAST_COUNT, _STILL_GROWING = 1.5, 1.15  # a running count ends above the first, and grows by the second in its tail
_NEAR_ZERO, _LOWEST_LEVEL = 0.15, 0.4  # a tail about 0: as a share of the largest swing, and outright
_HEAD_OF_H = (-1.1, -0.5)  # g − 1 starts near −1
_CORE = 0.4  # of the first peak's place
_PLATEAU = (0.003, 0.5)  # a liquid's S(0), where a g(r) would be 0
_CLEAR_PEAK = 1.2

# Telling their units.
_PACKINGS = (0.02, 15.0)  # ρ·r³ at the first peak, which spans less than the factor 1000 between Å and nm
_SAME_PEAK = 2.5  # the factor within which two curves of one fluid have their first peaks
_EHRENFEST = 7.5  # q·r of the first peaks

_NOT_A_CURVE = {
    "coordination": "keeps growing, like a running coordination number. Give the g(r) it came from",
    "reduced": "oscillates about 0, like the reduced G(r) = 4πρr(g − 1). Convert it: g = 1 + G/(4πρr)",
    "reduced of q": "oscillates about 0 and starts there, like q·(S(q) − 1). Divide it by q, and add 1",
    "interference": (
        "levels off at 0, like an interference function: a multiple of S(q) − 1. Divide it by that multiple, "
        "which is ⟨b⟩² for neutrons, and add 1. A total of several pairs goes under scattering, as it is"
    ),
    "total": "runs from −1 to 0, like h(r) = g(r) − 1, or S(q) − 1. Add 1 to it",
    "other": (
        "does not level off near 1, as g(r) and S(q) do. Normalise it, or if it is right as it is, state its "
        "kind (g or sq)"
    ),
    "unclear": (
        "starts from a small plateau above 0, more like S(q) than g(r), and no header says which. State its "
        "kind (g or sq)"
    ),
}
_BEFORE_THE_END = 0.8  # of the range: r magnifies the noise of the rest
_NEAR_THE_TOP = 0.7  # of the largest r·(y − 1), so that a taller second peak is not taken for the first
_ANY_PEAK, _NEARLY_LEVEL = 1.02, 0.9  # a curve that stays below the first is judged by where it reaches the second
_MOLECULAR_PEAK = (0.05, 1)  # in nm


@dataclass(frozen=True)
class UnitHint:
    """The first peak must lie between `low` and `high`, in nm, because of `reason`."""

    low: float
    high: float
    reason: str

    @classmethod
    def from_density(cls, density: float) -> "UnitHint":
        return cls(
            (_PACKINGS[0] / density) ** (1 / 3),
            (_PACKINGS[1] / density) ** (1 / 3),
            f"the density of {density:.4g} /nm³",
        )

    @classmethod
    def from_curve(cls, curve: Curve) -> "UnitHint":
        peak = _peak_distance(curve.x, curve.y, curve.kind)
        return cls(peak / _SAME_PEAK, peak * _SAME_PEAK, curve.source)


class UnknownUnit(InputError):
    """Nothing says what unit a file is in."""


def read_curve(
    path: str | Path,
    unit: str | None = None,
    column: int | str | None = None,
    kind: CurveKind | None = None,
    hint: UnitHint | None = None,
) -> Curve:
    file = shipped.curve_path(Path(path))
    if kind not in (None, "g", "sq"):
        raise InputError(f"The kind of a curve is 'g' or 'sq', not '{kind}'.")
    found = read_series(file)
    series = _only_candidate(found, kind, file) if column is None else choose(found, column, file)
    seen = classify(series, unit, kind)
    if seen in _NOT_A_CURVE and not (kind and seen in ("other", "unclear")):
        what = "an S(q)" if _is_of_q(series, unit, kind) else "a g(r)"
        raise InputError(f"{file}: column {series} is not {what}: it {_NOT_A_CURVE[seen]}.")
    if kind and kind != seen and (labels.abscissa(series.x_name) == "q" or labels.ordinate(series.name) == "sq"):
        raise InputError(f"{file}: column {series} is labelled as S(q), not g(r). Leave out the kind.")
    kind = kind or ("sq" if seen == "sq" else "g")
    if series.x[0] < 0:
        raise InputError(
            f"{file}: the abscissa of column {series} goes down to {series.x[0]:g}; r and q cannot be negative."
        )
    if len(series.x) > limits.BINS:
        raise InputError(
            f"{file} has {len(series.x):,} points; the limit is {limits.BINS:,}. Average it onto wider bins."
        )
    size, notes = length_scale(series, kind, unit, hint, file)
    if len(found) > 1 and column is None:
        notes.insert(0, f"read column {series}")
    recorded = _metadata(series)
    if series.sheet.program == "lammps":
        notes.append("LAMMPS normalises by N(N−1): as a target, state its count and normalisation: pairs")
    x = series.x * size if kind == "g" else series.x / size
    series.record(file, found, "g(r)" if kind == "g" else "S(q)", "/" * (kind == "sq") + labels.length_name(size))
    # Where it begins with exact zeros, an S(q) was not measured.
    padding = int(np.argmax(series.y != 0)) if kind == "sq" and recorded == {} else 0
    if padding > 1:
        notes.append(f"left out its first {padding} rows, which are padding with zeros")
    kept = slice(padding if padding > 1 else 0, None)
    error = None if series.error is None else series.error[kept]
    return Curve(x[kept], series.y[kept], error, kind, str(path), series.name, (*series.notes, *notes), **recorded)


def classify(series: Series, unit: str | None = None, kind: CurveKind | None = None) -> str:
    """'g', 'sq', or a key of the things that are mistaken for them."""
    x, y, named = series.x, series.y, labels.ordinate(series.name)
    if named in ("other", "coordination"):
        return named
    tail = y[x >= x[0] + _TAIL_STARTS * (x[-1] - x[0])]
    level, head = float(tail.mean()), float(np.median(y[: max(len(y) // 30, 2)]))
    if (np.diff(y) >= -1e-6 * abs(y[-1])).all() and y[-1] > max(_LEAST_COUNT, _STILL_GROWING * tail[0]):
        return "coordination"
    about_zero = abs(level) < min(_NEAR_ZERO * np.abs(y).max(), _LOWEST_LEVEL) and tail.min() < _NEAR_ZERO / 3
    if about_zero and -y.min() > _NEAR_ZERO * y.max():
        if _HEAD_OF_H[0] < head < _HEAD_OF_H[1] and not _is_of_q(series, unit, kind):
            return "total"
        if not _is_of_q(series, unit, kind):
            return "reduced"
        # S(q) − 1 starts on a plateau near its lowest value; times q, it falls from 0 to there.
        return "interference" if y[np.flatnonzero(x * y)[:1]].sum() < y.min() / 2 else "reduced of q"
    if not _LEVELS[bool(named)][0] < level < _LEVELS[bool(named)][1]:
        return "other"
    if _is_of_q(series, unit, None):
        return "sq"
    if named == "g" or labels.abscissa(series.x_name) == "r":
        return "g"
    mentions = [
        bool(re.search(p, series.sheet.preamble, re.I))
        for p in (r"\bs\w*\([qk]\)|structure factor", r"\bg\w*\(r\)|rdf")
    ]
    if mentions[0] != mentions[1]:
        return "sq" if mentions[0] else "g"
    inner = y[x < _CORE * _peak_distance(x, y, "g")]
    return (
        "unclear"
        if len(inner) > 3 and inner.min() > _PLATEAU[0] and head < _PLATEAU[1] and y.max() > _CLEAR_PEAK
        else "g"
    )


def _is_of_q(series: Series, unit: str | None, kind: CurveKind | None) -> bool:
    labelled = labels.ordinate(series.name) == "sq" or labels.abscissa(series.x_name) == "q"
    return kind == "sq" or labelled or bool(unit and re.search(r"/|-1|⁻¹|inverse", unit))


def _only_candidate(found: list[Series], kind: CurveKind | None, file: Path) -> Series:
    kinds = [classify(series) for series in found]
    for wanted in [kind, "g", "unclear"] if kind else ["g", "sq", "unclear"]:
        # Beside a measured column, a run folder's file repeats the target.
        candidates = [
            s for s, seen in zip(found, kinds, strict=True) if seen == wanted and s.name not in ("g_target", "s_target")
        ]
        if len(candidates) > 1:
            raise InputError(
                f"{file} holds several curves: {listing(candidates)}. Choose one by its number or name "
                "(--column, or column: in a recipe)."
            )
        if candidates:
            return candidates[0]
    return found[0]


def _peak_distance(x: np.ndarray, y: np.ndarray, kind: str) -> float:
    inner = x <= x[0] + _BEFORE_THE_END * (x[-1] - x[0])
    excess = (x * (y - 1))[inner]
    peak = (
        x[np.argmax(excess >= _NEAR_THE_TOP * excess.max())]
        if y[inner].max() > _ANY_PEAK
        else x[np.argmax(y >= _NEARLY_LEVEL)]
    )
    peak = max(float(peak), float(x[1]))
    return peak if kind == "g" else _EHRENFEST / peak


def length_scale(
    series: Series, kind: str, unit: str | None, hint: UnitHint | None, file: Path
) -> tuple[float, list[str]]:
    """Nanometres in the file's unit of length, and notes on how that was decided."""
    sheet = series.sheet
    stated = (
        labels.length_unit(series.x_name)
        or sheet.unit
        or labels.unit_in_preamble(sheet.preamble, "q" if kind == "sq" else "r")
    )
    if unit:
        size = labels.nanometres(unit)
        differs = stated and not np.isclose(labels.nanometres(stated), size)
        return size, [f"read in {unit} as asked, although the file says {stated}"] if differs else []
    if stated:
        return labels.nanometres(stated), []
    peak = _peak_distance(series.x, series.y, kind) if kind != "bond" else float(series.x[np.argmax(series.y)])
    if hint is None and sheet.program == "votca" and _MOLECULAR_PEAK[0] < peak < _MOLECULAR_PEAK[1]:
        return 1.0, ["no unit is stated; took nm, as VOTCA writes"]
    fitting = [name for name in ("nm", "Å", "pm") if hint and hint.low <= peak * labels.nanometres(name) <= hint.high]
    if hint and len(fitting) == 1:
        return labels.nanometres(fitting[0]), [
            f"no unit is stated; took {fitting[0]}, the only one that fits {hint.reason}"
        ]
    raise UnknownUnit(
        f"{file} does not say what unit {'q' if kind == 'sq' else 'r'} is in (it runs to {series.x[-1]:.4g}). "
        "Give the unit: nm, A or pm (--unit, or unit: in a recipe)."
    )


def _metadata(series: Series) -> dict[str, Any]:
    """The density and box that `ibi rdf` records above its table."""
    for line in series.sheet.preamble.split("\n"):
        if line.startswith(METADATA_PREFIX):
            try:
                entry = json.JSONDecoder().raw_decode(line.removeprefix(METADATA_PREFIX))[0]
                if entry["column"] == series.name and entry.get("dimensions") == 2:
                    return {"dimensions": 2}
                if entry["column"] == series.name:
                    closed = entry["normalisation"] in ("pairs", "density")
                    a, b = map(float, entry["counts"])
                    box = (
                        ClosedBox((a, b), entry["normalisation"], float(entry["pairs"]), bool(entry["alike"]))
                        if closed
                        else None
                    )
                    densities = {key: float(entry[f"{key}_per_nm3"]) for key in ("density", "total_density")}
                    return {**densities, "box": box}
            except (ValueError, KeyError, TypeError, RecursionError):
                raise InputError(
                    f"The line '{line[:60]}' is damaged. Remove it, or write the file again with ibi rdf."
                ) from None
    return {}


Source = tuple[str | Path, str | None, int | str | None]  # path, unit, column


def read_pair(first: Source, second: Source, density: float | None) -> tuple[Curve, Curve]:
    """Two curves of the same fluid. One without a unit takes the one that fits the other, or the density."""
    by_density = UnitHint.from_density(density) if density else None
    try:
        reference = read_curve(*second, None, by_density)
    except UnknownUnit:
        curve = read_curve(*first, None, by_density)
        return curve, read_curve(*second, None, UnitHint.from_curve(curve))
    return read_curve(*first, None, UnitHint.from_curve(reference)), reference
