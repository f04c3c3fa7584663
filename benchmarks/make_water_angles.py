"""Write data/water-ooo-angles.csv: the O-O-O angles of TIP3P once it is refined to the X-ray g_OO(r), at 1 bar."""

import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from common import ROOT

import ibi
from ibi.core.box import Box
from ibi.core.frames import Frame
from ibi.core.machine import usable_cores
from ibi.formats.curves.distributions import neighbours_comment
from ibi.formats.curves.tables import csv_text
from ibi.sampling.engine import Request, sample_all
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import LocalWorkers
from ibi.structure.analysis.orientation import measure_angles
from ibi.workflows.final_model import final_model

NEIGHBOURS = 0.35  # in nm: just past the first minimum
FRAMES, REPLICAS = 6000, 2


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        final = final_model(ibi.run("refine-tip3p", Path(folder, "run")).folder)
    model, dynamics = final.state.model, final.state.dynamics
    dynamics = replace(dynamics, steps=FRAMES * dynamics.stride)
    starts = [final.ends[k % len(final.ends)] for k in range(REPLICAS)]
    request = Request(model, final.functions, dynamics, (1,), starts, pressure=False, keep_frames=True)
    with closing(LocalWorkers(usable_cores())) as workers:
        (samples,) = sample_all(OpenMMEngine(workers), [request])
    oxygens = model.pairs["O-O"].members[0]
    kept = (each for run in samples.trajectories for each in run)
    found = measure_angles(
        (Frame(each.positions[oxygens].astype(float), Box(each.box)) for each in kept), NEIGHBOURS, 90
    )
    columns = {"theta_deg": found.theta, "p": found.p.round(7), "p_error": found.error.round(7)}
    comments = [
        "# Simulated, not measured: O-O-O angles of TIP3P refined to the X-ray g_OO(r), at 295.15 K and 33.36 /nm^3.",
        neighbours_comment(NEIGHBOURS),
    ]
    (ROOT / "data" / "water-ooo-angles.csv").write_text(csv_text(columns, comments))
    print(f"{found.frames} frames of {len(oxygens)} molecules, {samples.frame_interval:.3g} ps apart")
    print(f"tetrahedral order {found.tetrahedral:.4f} ± {found.tetrahedral_error:.4f}")


if __name__ == "__main__":
    main()
