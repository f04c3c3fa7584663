"""The findings of the commands score, rdf and sq."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ibi.core.curve import Curve
from ibi.core.grid import Grid
from ibi.formats.curves.reader import METADATA_PREFIX
from ibi.measure.findings import Q_AXIS, R_AXIS, Findings, of_curve
from ibi.physics.pairs.two_curves import Score
from ibi.report.charts import Line, Panel
from ibi.structure.landmarks import find_landmarks
from ibi.structure.rdf import RDF, potential_of_mean_force
from ibi.structure.sq import StructureFactor
from ibi.structure.transform import transform


def of_score(score: Score, kind: str, names: tuple[str, str]) -> Findings:
    x, axis, y = ("r_nm", R_AXIS, "g(r)") if kind == "g" else ("q_per_nm", Q_AXIS, "S(q)")
    figures = {
        "rmse": score.rmse,
        f"window{x[1:]}": list(score.window),
        "weighted_rmse": score.weighted_rmse,
        "chi": score.chi,
        "rmse_sq": score.rmse_sq,
        "landmarks": score.landmarks,
    }
    difference, shown = score.curve - score.reference, score.x >= score.window[0]
    lines = [
        Line(score.x, score.curve, label=names[0]),
        Line(score.x, score.reference, label=names[1], style="reference"),
    ]
    residual = Line(score.x[shown], difference[shown], None if score.error is None else score.error[shown])
    panels = [
        Panel(axis, y, lines, title=f"RMSE {score.rmse:.3g} over the grey window"),
        Panel(axis, "difference", [residual], level=0, shaded=score.window, height=0.45),
    ]
    return Findings(
        figures,
        {x: score.x, "curve": score.curve, "reference": score.reference, "difference": difference},
        panels,
    )


def of_rdfs(rdfs: Mapping[str, RDF]) -> Findings:
    """One curve's columns are g, g_error and so on; with several, each carries its pair's name."""
    first, single = next(iter(rdfs.values())), len(rdfs) == 1
    columns: dict[str, Any] = {"r_nm": first.r}
    comments = ["# The 95% interval runs from lower to upper. Coordination is counted to each bin's outer edge."]
    about = {}
    for name, rdf in rdfs.items():
        suffix = "" if single else f"_{name}"
        columns |= {
            f"g{suffix}": rdf.g,
            f"g_error{suffix}": rdf.error,
            f"lower{suffix}": np.maximum(rdf.g - _interval(rdf.frames) * rdf.error, 0),
            f"upper{suffix}": rdf.g + _interval(rdf.frames) * rdf.error,
            f"coordination{suffix}": rdf.coordination,
            f"pmf_kt{suffix}": potential_of_mean_force(rdf.g),
        }
        recorded = {key: getattr(rdf, key) for key in ("normalisation", "counts", "alike", "pairs")}
        per = f"per_nm{rdf.dimensions}"
        recorded |= {f"density_{per}": rdf.density, f"total_density_{per}": rdf.total_density}
        recorded |= {"dimensions": 2} if rdf.dimensions == 2 else {}
        comments.append(METADATA_PREFIX + json.dumps({"column": f"g{suffix}", **recorded}))
        found = find_landmarks(rdf.r, np.nan_to_num(rdf.g))
        about[name] = {
            "counts": list(rdf.counts),
            f"density_{per}": rdf.density,
            "first_peak": {"r_nm": found.peaks[0].r, "g": found.peaks[0].g} if found.peaks else None,
            "first_minimum_r_nm": found.minima[0].r if found.minima else None,
            "first_shell": float(np.interp(found.minima[0].r, rdf.edges[1:], rdf.coordination))
            if found.minima
            else None,
        }
    figures = {
        "frames": first.frames,
        "normalisation": first.normalisation,
        **(next(iter(about.values())) if single else {"partials": about}),
    }
    lines = [Line(rdf.r, rdf.g, rdf.error, None if single else name) for name, rdf in rdfs.items()]
    return Findings(figures, columns, [Panel(R_AXIS, "g(r)", lines, level=1)], comments=comments, notes=first.notes)


def _interval(frames: int) -> float:
    """Student's t for 95%. With under four frames the error is counting noise, which is known."""
    from scipy.special import stdtrit

    return float(stdtrit(min(frames, 32) - 1, 0.975)) if frames >= 4 else 1.96


def of_structure_factor(found: StructureFactor, weights: str | None) -> Findings:
    columns = {"q_per_nm": found.q, "s": found.s, "s_error": found.error, "counts": found.vectors}
    lines = [
        Line(
            found.q,
            found.s,
            found.error,
            f"{weights or 'unweighted'} total" if len(found.partials) > 1 else None,
        )
    ]
    for name, partial in found.partials.items() if len(found.partials) > 1 else ():
        columns |= {f"s_{name}": partial, f"s_error_{name}": found.partial_errors[name]}
        lines.append(Line(found.q, partial, found.partial_errors[name], name))
    filled = np.flatnonzero(np.isfinite(found.s))
    figures: dict[str, Any] = {"frames": found.frames}
    for name, k in (("highest", np.nanargmax(found.s)), ("lowest_q", filled[0])) if len(filled) else ():
        figures[name] = {"q_per_nm": found.q[k], "s": found.s[k]}
    return Findings(figures, columns, [Panel(Q_AXIS, "S(q)", lines, level=1)])


def of_transform(curve: Curve, density: float, window: str, stop: float | None, step: float | None) -> Findings:
    at = None
    if stop or step:
        default = transform(curve, density, window).x
        at = Grid.up_to(stop or default[-1], step or default[0]).edges[1:]
    result = transform(curve, density, window, at)
    notes = list(curve.notes)
    if curve.kind == "g":
        notes.append(
            f"g(r) ends at {curve.x[-1]:.3g} nm, so S(q) is not reliable below {2 * np.pi / curve.x[-1]:.2g} /nm"
        )
    return replace(of_curve(result, density), notes=notes)
