"""What a measuring command hands back, and what any curve shows."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ibi.core.curve import Curve
from ibi.formats.curves.reader import METADATA_PREFIX
from ibi.report.charts import Line, Panel
from ibi.structure.landmarks import find_landmarks

R_AXIS, Q_AXIS = "r (nm)", "q (1/nm)"
_PEAK_TOP = 0.02  # of its distance: how far the highest bin may lie from the smoothed peak


@dataclass(frozen=True, eq=False)
class Findings:
    """`figures` are shown to the reader and `columns` go to the CSV; JSON holds both, and the `details`."""

    figures: Mapping[str, Any]
    columns: Mapping[str, Any]
    panels: Sequence[Panel]
    details: Mapping[str, Any] = field(default_factory=dict)
    comments: Sequence[str] = ()
    notes: Sequence[str] = ()
    files: Mapping[str, str] = field(default_factory=dict)  # further text files, by suffix


def curve_columns(curve: Curve) -> dict[str, Any]:
    x, y = ("r_nm", "g") if curve.kind == "g" else ("q_per_nm", "s")
    return {x: curve.x, y: curve.y, **({} if curve.error is None else {f"{y}_error": curve.error})}


def curve_panel(curve: Curve, *extra: Line) -> Panel:
    labels = (R_AXIS, "g(r)") if curve.kind == "g" else (Q_AXIS, "S(q)")
    return Panel(*labels, [Line(curve.x, curve.y, curve.error), *extra], level=1)


def of_curve(curve: Curve, density: float | None) -> Findings:
    """What was read. The first peak is the file's own highest point there; the lists are fitted."""
    landmarks = find_landmarks(curve.x, curve.y, density if curve.kind == "g" and curve.dimensions == 3 else None)
    x, y = list(curve_columns(curve))[:2]
    first_peak = None
    if landmarks.peaks:
        near = np.flatnonzero(
            np.abs(curve.x - landmarks.peaks[0].r) <= max(_PEAK_TOP * landmarks.peaks[0].r, np.diff(curve.x).max())
        )
        top = near[np.argmax(curve.y[near])]
        first_peak = {x: curve.x[top], y: curve.y[top]}
    figures = {
        "kind": "g(r)" if curve.kind == "g" else "S(q)",
        "column": curve.column or None,
        "points": len(curve.x),
        f"range{x[1:]}": [curve.x[0], curve.x[-1]],
        "first_peak": first_peak,
        "peaks": [{x: p.r, y: p.g} for p in landmarks.peaks[:4]],
        "minima": [{x: p.r, y: p.g} for p in landmarks.minima[:4]],
        "coordination": list(landmarks.coordination[:4]),
    }
    marks = np.array([(p.r, p.g) for p in (*landmarks.peaks[:4], *landmarks.minima[:4])]).reshape(-1, 2).T
    panel = curve_panel(curve, Line(marks[0], marks[1], label="peaks and minima", style="points"))
    comments = [METADATA_PREFIX + json.dumps({"column": y, "dimensions": 2})] * (curve.dimensions == 2)
    return Findings(figures, curve_columns(curve), [panel], comments=comments, notes=curve.notes)
