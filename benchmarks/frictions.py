"""One-bead water with a friction for its measured diffusion, judged in its LAMMPS export: python frictions.py"""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from common import IBI, command, once, run_ibi, run_parts
from tables import table, with_error

from ibi.formats.trajectories.trajectory import Trajectory

_PICOSECONDS = 120


def diffusion_in(dump: Path, interval: float, lags: tuple[int, int]) -> tuple[float, float]:
    """In nm²/ps with its error, from the mean square displacement's slope between those lags."""
    paths = np.array([frame.positions for frame in Trajectory.open(dump).frames(labelled=False)])[2:]
    paths -= paths.mean(axis=1, keepdims=True)
    early, late = (((paths[lag:] - paths[:-lag]) ** 2).sum(axis=2).mean(axis=0) for lag in lags)
    slopes = (late - early) / (6 * (lags[1] - lags[0]) * interval)
    return float(slopes.mean()), float(slopes.std() / np.sqrt(len(slopes)))


def in_lammps(folder: Path, copies: int) -> tuple[float, float, float]:
    """D in 10⁻⁹ m²/s with its error, and the mean temperature; in the export's box, repeated along each side."""
    script = (folder / "in.lammps").read_text()
    timestep = float(re.search(r"^timestep (\S+)", script, re.M)[1]) / 1000
    stride, name = round(1 / timestep), f"copies-{copies}.dump"
    script = script.replace("read_data system.data", f"read_data system.data\nreplicate {copies} {copies} {copies}")
    script = script.replace("custom 100 trajectory.dump", f"custom {stride} {name}")
    steps = stride * (_PICOSECONDS if copies == 1 else _PICOSECONDS // 5)
    output = command(["lmp", "-log", "none", "-var", "steps", steps], folder, text=script)[1]
    temperatures = [float(row[1]) for row in re.findall(r"^ +(\d+) +([\d.]+) +\S+ +\S+ *$", output, re.M)]
    diffusion, error = diffusion_in(folder / name, stride * timestep, (3, 12))
    return 1e3 * diffusion, 1e3 * error, float(np.mean(temperatures[1:]))


def water(scratch: Path) -> None:
    rows, jobs = [], []
    for kind, sizes in (("langevin", [1]), ("pairwise", [2, 1])):
        folder = scratch / kind
        seconds, summary = run_ibi("water", folder, f"diffusion={{value: 2.3e-9 m^2/s, friction: {kind}}}")
        shutil.rmtree(folder / "lammps", ignore_errors=True)
        command([*IBI, "export", "run", "--format", "lammps", "-o", "lammps"], folder)
        fitted = summary["frictions"][-1]
        in_bulk, lacking = 1e3 * fitted["diffusion_nm2_per_ps"]["W"], 1e3 * fitted["box_correction_nm2_per_ps"]
        for copies in sizes:
            rate, foreseen = fitted["friction_per_ps"], f"{in_bulk - lacking / copies:.2f}"
            rows.append([kind.capitalize(), f"{seconds:.0f}", f"{rate:.1f}", f"{in_bulk:.2f}", copies**3, foreseen])
            jobs.append((folder, (copies, rate), lambda f=folder, n=copies: in_lammps(f / "lammps", n)))
    with ThreadPoolExecutor(2) as pool:
        judged = list(pool.map(lambda job: once(*job), jobs))
    for row, (diffusion, error, temperature) in zip(rows, judged, strict=True):
        row += [with_error(diffusion, error, ".2f"), f"{temperature:.0f}"]
    table("Friction | Whole run (s) | Its size (/ps) | D in bulk | Boxes | D there | In LAMMPS | At (K)", rows)


if __name__ == "__main__":
    run_parts(water)
