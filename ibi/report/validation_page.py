"""The report of a validate run."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ibi.core.formatting import TextTable, UnitNames, number
from ibi.core.geometry import DISTANCE
from ibi.protocols.comparison import Comparison
from ibi.report import figures
from ibi.report.canvas import COLOURS, Z95, canvas
from ibi.report.page import Section, render, what_was_read
from ibi.report.text import ranking_table
from ibi.runs.validation_summary import MEASURE_LABELS, ModelRow, ReferenceRow, ValidationSummary
from ibi.structure.landmarks import LANDMARK_LABELS

_EQUILIBRATED = (
    "A model counts as equilibrated if it flows, and its energy and volume agree between the two halves of its "
    "sampling."
)


def validation_page(
    title: str,
    summary: ValidationSummary,
    comparisons: Mapping[str, Mapping[str, Comparison]],
    extra: Sequence[Section],
    totals: Mapping[str, Mapping[str, Comparison]],
) -> str:
    models = summary.models
    ranking = (
        f"Ranked by {MEASURE_LABELS[summary.ranked_by]} over {', '.join(summary.ranked_on)}. ± is one standard error "
        "of the sampling; the reference's own error is not in it. Noise is the share of the squared RMSE that "
        "sampling alone explains. "
    )
    paragraphs = [
        ranking * bool(summary.ranked_on) + _EQUILIBRATED,
        *(f"{row.name}: {'; '.join(row.notes)}." for row in models if row.notes),
        *(f"{each.name} failed: {each.error}" for each in summary.failed),
    ]
    ranked, label = [row for row in models if row.ranked], MEASURE_LABELS[summary.ranked_by]
    images = {f"{label} of each model": _bars(ranked, summary.ranked_by)} if ranked else {}
    sections = [
        Section("Ranking" if summary.ranked_on else "Sampling", paragraphs, images, [ranking_table(models)]),
        *what_was_read(summary.read),
    ]
    for name, reference in summary.references.items():
        if shown := {model: seen[name] for model, seen in comparisons.items() if name in seen}:
            sections.append(_pair(name, reference, shown, [row for row in models if name in row.pairs]))
    for name in dict.fromkeys(name for own in totals.values() for name in own):
        sections.append(_total(name, {row.name: totals[row.name][name] for row in models if totals[row.name]}))
    return render(title, summary.message, summary.passed is not False, [*sections, *extra], summary.provenance)


def _total(name: str, shown: Mapping[str, Comparison]) -> Section:
    rows = [
        [model, f"{seen.rmse**2:.2e}", f"{(seen.rmse_raw or 0.0) ** 2:.2e}", f"{seen.fitted_scale:.3f}"]
        for model, seen in shown.items()
    ]
    text = (
        "R is the mean squared residual from {:.3g} to {:.3g} /nm. Each model has its own scale and background; the "
        "first one's background is drawn."
    ).format(*next(iter(shown.values())).window)
    table = TextTable(["Model", "R", "R without background and scale", "Scale"], rows)
    return Section(
        f"Scattering of {name}",
        [text],
        {f"The total {name} of each model": figures.total(shown, name, UnitNames())},
        [table],
    )


def _bars(models: Sequence[ModelRow], measure: str) -> bytes:
    with canvas(size=(5.4, 0.9 + 0.32 * len(models))) as drawing:
        (axes,) = drawing.axes
        values, errors = np.array([(score.value, score.error) for row in models if (score := row.scores.of(measure))]).T
        axes.barh(range(len(models)), values, xerr=Z95 * errors, color=np.resize(COLOURS, len(models)), height=0.65)
        axes.set_yticks(range(len(models)), [" ".join(row.name.split())[:30] for row in models])
        axes.invert_yaxis()
        axes.margins(x=0.05)
        axes.set_xlabel(f"{MEASURE_LABELS[measure]}, with its 95% interval")
    return drawing.image


def _pair(
    name: str,
    reference: ReferenceRow,
    shown: Mapping[str, Comparison],
    rows: Sequence[ModelRow],
) -> Section:
    units, (low, high) = UnitNames(), reference.window_nm
    images = {f"g(r) of {name} for each model": figures.distribution(shown, name, DISTANCE, "g(r)", units)}
    if any(seen.spectrum for seen in shown.values()):
        images[f"S(q) of {name} for each model"] = figures.structure_factor(
            shown, "All through the same Lorch window and range", units
        )
    typical = reference.typical
    lines = [
        [
            row.name,
            number(row.pairs[name].scores.rmse_g),
            *(number(row.pairs[name].landmarks[key]) for key in LANDMARK_LABELS),
        ]
        for row in rows
    ]
    lines.append(["Reference", "", *(number(reference.landmarks[key]) for key in LANDMARK_LABELS)])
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
        f"Against {Path(reference.source).name}, from {low:.3g} to {high:.3g} nm (grey). Pairs within one "
        "molecule are left out."
    )
    return Section(name, [text], images, [TextTable(["r in nm", "RMSE(g)", *LANDMARK_LABELS.values()], lines)])
