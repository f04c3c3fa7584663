"""The findings of `ibi sq` and `ibi score` on scattering totals."""

import itertools
import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from ibi.core.errors import InputError
from ibi.core.machine import usable_cores
from ibi.core.statistics import standard_error
from ibi.core.total import IN_REAL_SPACE, Total
from ibi.formats.curves.totals import METADATA_PREFIX
from ibi.formats.trajectories.trajectory import Trajectory
from ibi.measure.findings import Q_AXIS, Findings
from ibi.measure.totals import measure_totals, sample_of
from ibi.physics.scattering.experiment import USUAL_RANGE, Experiment, within_range
from ibi.physics.scattering.kinds import ScatteringSet
from ibi.physics.scattering.total import TotalFigures, compare_total, scale_warning
from ibi.report.charts import Line, Panel

_BELOW_ANY_BOND = 0.07  # in nm, for a background where the model's file does not say


def of_total(
    trajectory: Trajectory, given: ScatteringSet, like: Total, r_max: float | None, threads: int | None
) -> Findings:
    """At the q of `like`, and in its form."""
    frames, (sample, notes) = trajectory.frames(), sample_of(trajectory)
    first = next(frames)
    experiment = Experiment.of({"total": given}, {"total": like}, sample, first.box.volume)
    found, count = measure_totals(itertools.chain([first], frames), experiment, first, r_max, threads or usable_cores())
    own, form = found["total"], "sq-1" if like.form in IN_REAL_SPACE else like.form
    blocks = own.blocks * (own.q if form == "q(sq-1)" else 1.0) + (form == "sq")
    values, error = blocks.mean(axis=(0, 1)), standard_error(blocks) if count > 1 else None
    if like.form in IN_REAL_SPACE:
        notes.append("this is S − 1, at the q that the measured curve in r was made from")
    columns = {"q_per_nm": own.q, "total": values, **({} if error is None else {"total_error": error})}
    unit = "electrons²" if given.radiation == "xray" else "barn/sr/atom"
    label = {"interference": f"F(q) ({unit})", "sq": "S(q)", "sq-1": "S(q) − 1", "q(sq-1)": "q·(S − 1) (1/nm)"}[form]
    recorded = {"form": form, "background_reach_nm": own.background_reach}
    return Findings(
        {"frames": count, "form": form, "scatterers": {k: len(v) for k, v in experiment.scatterers.kinds.items()}},
        columns,
        [Panel(Q_AXIS, label, [Line(own.q, values, error)], level=float(form == "sq"))],
        comments=[METADATA_PREFIX + json.dumps(recorded)],
        notes=[*notes, *own.notes],
    )


def of_total_score(model: Total, measured: Total, window: tuple[float | None, float | None]) -> Findings:
    if model.is_normalised != measured.is_normalised:
        raise InputError(
            f"One of {model.source} and {measured.source} is an interference function, and the other is normalised. "
            f"Write the model's in the other's form, with ibi sq --like {measured.source}."
        )
    low, high = (usual if own is None else own for own, usual in zip(window, USUAL_RANGE, strict=True))
    measured = within_range(measured, max(low, model.q[0]), min(high, model.q[-1]))
    values, reach = np.interp(measured.q, model.q, model.values), model.background_reach
    comparison = compare_total(measured, values[None, None], _BELOW_ANY_BOND if reach is None else reach, 1.0)
    q, names = comparison.x, [Path(each.source).name for each in (model, measured)]
    figures = asdict(replace(TotalFigures.of(comparison), kind=""))
    lines = [
        Line(q, comparison.values, label=f"{names[0]}, scaled, with the background"),
        Line(q, comparison.target, label=names[1], style="reference"),
        Line(q, comparison.columns["background"], label="background"),
    ]
    panels = [
        Panel(Q_AXIS, "total, less its self term", lines, title=f"R = {comparison.rmse**2:.2e}"),
        Panel(Q_AXIS, "difference", [Line(q, comparison.values - comparison.target)], level=0, height=0.45),
    ]
    return Findings(
        {key: value for key, value in figures.items() if key not in ("kind", "r_factor_error")},
        {"q_per_nm": q, "curve": comparison.values, "reference": comparison.target, **comparison.columns},
        panels,
        notes=[text.rstrip(".") for text in scale_warning(names[1], comparison)],
    )
