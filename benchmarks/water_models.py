"""Water models against the X-ray g_OO(r). Do repeats scatter as their errors say, and does GROMACS agree?"""

from pathlib import Path
from typing import Any

import numpy as np
from common import SEED, read_csv, run_ibi, workspace
from gromacs_peer import small_water
from tables import span, table, with_error

import ibi
from ibi.core.statistics import rms

MEASURES = {"rmse_g": "RMSE(g)", "rmse_rg": "RMSE of r·(g − 1)", "rmse_sq": "RMSE(S)"}
RUNS = 3


def landmarks(found: dict[str, float]) -> list[str]:
    turns = (
        f"{found[f'{name}_r_nm']:.3f}, {found[f'{name}_g']:.2f}"
        for name in ("first_peak", "first_minimum", "second_peak")
    )
    return [*turns, f"{found['coordination']:.1f}"]


def row(model: dict[str, Any]) -> list[str]:
    title = model["name"] + ("" if model["equilibrated"] else ", not equilibrated")
    scores = (with_error(model[key], model[f"{key}_error"], ".4f") for key in ("rmse_g", "rmse_sq"))
    return [title, *scores, *landmarks(model["pairs"]["O-O"]["landmarks"])]


def main(scratch: Path) -> None:
    runs = [run_ibi("validate-water", scratch / str(n), seed=SEED + n) for n in range(RUNS)]
    peer, measured = small_water(), ibi.read_curve("water-oo-skinner2013")
    gromacs = f"{{name: GROMACS, trajectory: {peer / 'traj.xtc'}, topology: {peer / 'topol.tpr'}, start: 200}}"
    (theirs,) = run_ibi("validate-water", scratch / "gromacs", f"models=[{gromacs}]")[1]["models"]
    x_ray = ibi.analysis.find_landmarks(measured.r, measured.g, 33.36).figures()
    table(
        "Model | RMSE(g) | RMSE(S) | First peak (nm, g) | First minimum | Second peak | Coordination",
        [
            *map(row, [*runs[0][1]["models"], theirs | {"name": "SPC/E in GROMACS"}]),
            ["X-ray", "", "", *landmarks(x_ray)],
        ],
    )
    r, ours, our_error = read_csv(scratch / "0" / "run" / "rdf" / "SPC-E" / "O-O.csv")[:3]
    x, *curve = read_csv(scratch / "gromacs" / "run" / "rdf" / "GROMACS" / "O-O.csv")[:3]
    (other, other_error), kept = (np.interp(r, x, each) for each in curve), (r > 0.25) & (r < 0.9)
    difference, error = (ours - other)[kept], np.hypot(our_error, other_error)[kept]
    print(
        f"The two curves of SPC/E differ by {rms(difference):.4f} RMS against a joint error of {rms(error):.4f}, and "
        f"{np.mean(np.abs(difference) < 1.96 * error):.0%} of their bins agree within the 95% interval.\n"
        f"The four models take {span((run[0] for run in runs), '.0f')} s together.\n"
    )
    models, rows = [sorted(summary["models"], key=lambda model: model["name"]) for _, summary in runs], []
    for key, title in MEASURES.items():
        values, errors = (
            np.array([[model[name] for model in own] for own in models]) for name in (key, f"{key}_error")
        )
        rows.append([title, f"{rms(values.std(axis=0, ddof=1)):.5f}", f"{rms(errors):.5f}"])
    table(f"Over {RUNS} seeds | Scatter | Claimed error", rows)


if __name__ == "__main__":
    with workspace() as folder:
        main(folder)
