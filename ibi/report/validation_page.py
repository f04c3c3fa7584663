"""The report of a validate run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ibi.inversion.records import Comparison
from ibi.report import figures
from ibi.report.canvas import COLOURS, Z95, canvas
from ibi.report.page import LANDMARK_LABELS, Grid, Section, number, ranking_table, render


def validation_page(
    title: str,
    summary: Mapping[str, Any],
    comparisons: Mapping[str, Mapping[str, Comparison]],
    extra: Sequence[Section],
) -> str:
    models = summary["models"]
    paragraphs = [
        f"Ranked by RMSE(g) over {', '.join(summary['ranked_on'])}. ± is one standard error of the sampling; the "
        "reference's own "
        "error is not in it. Noise is the share of the squared RMSE that sampling alone explains. A model counts as "
        "equilibrated if it flows, and its energy and volume agree between the two halves of its sampling.",
        *(f"{row['name']}: {'; '.join(row['notes'])}." for row in models if row["notes"]),
        *(f"{row['name']} failed: {row['error']}" for row in summary["failed"]),
    ]
    sections = [Section("Ranking", paragraphs, {"RMSE(g) of each model": _bars(models)}, [ranking_table(models)])]
    for name, reference in summary["references"].items():
        if shown := {model: seen[name] for model, seen in comparisons.items() if name in seen}:
            sections.append(_pair(name, reference, shown, [row for row in models if name in row["pairs"]]))
    return render(title, summary["message"], summary["passed"] is not False, [*sections, *extra], summary)


def _bars(models: Sequence[Mapping[str, Any]]) -> bytes:
    with canvas(size=(5.4, 0.9 + 0.32 * len(models))) as drawing:
        (axes,) = drawing.axes
        values, errors = np.array([(row["rmse_g"], row["rmse_g_error"] or 0.0) for row in models]).T
        axes.barh(range(len(models)), values, xerr=Z95 * errors, color=np.resize(COLOURS, len(models)), height=0.65)
        axes.set_yticks(range(len(models)), [" ".join(row["name"].split())[:30] for row in models])
        axes.invert_yaxis()
        axes.margins(x=0.05)
        axes.set_xlabel("RMSE(g), with its 95% interval")
    return drawing.image


def _pair(
    name: str,
    reference: Mapping[str, Any],
    shown: Mapping[str, Comparison],
    rows: Sequence[Mapping[str, Any]],
) -> Section:
    units, (low, high) = figures.Units(), reference["window_nm"]
    images = {f"g(r) of {name} for each model": figures.distribution(shown, name, units)}
    if any(seen.spectrum for seen in shown.values()):
        images[f"S(q) of {name} for each model"] = figures.structure_factor(
            shown, "All through the same Lorch window and range", units
        )
    typical = reference["typical"]
    lines = [
        [
            row["name"],
            number(row["pairs"][name]["rmse_g"]),
            *(number(row["pairs"][name]["landmarks"][key]) for key in LANDMARK_LABELS),
        ]
        for row in rows
    ]
    lines.append(["Reference", "", *(number(reference["landmarks"][key]) for key in LANDMARK_LABELS)])
    lines += (
        [
            [
                "Typical",
                "",
                *("{:g}–{:g}".format(*typical[key]) if key in typical else "" for key in LANDMARK_LABELS),
            ]
        ]
        if typical
        else []
    )
    text = (
        f"Against {Path(reference['source']).name}, from {low:.3g} to {high:.3g} nm (grey). Pairs within one "
        "molecule are left out."
    )
    return Section(name, [text], images, [Grid(["r in nm", "RMSE(g)", *LANDMARK_LABELS.values()], lines)])
