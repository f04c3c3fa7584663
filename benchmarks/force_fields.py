"""Validation and refinement.

python benchmarks/force_fields.py [validate] [repeats] [speed] [refine] [fits]
"""

import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from common import DATA, REPEATS, best_time, command, medians, read_csv, run_ibi
from gromacs_peer import small_water
from scipy.interpolate import CubicSpline

import ibi
from ibi.core.statistics import rms
from ibi.recipe.loading import load_recipe
from ibi.simulation.replica import start_engine
from ibi.workflows.validate.driver import candidates_of
from ibi.workflows.validate.references import read_references

# A fresh run from the written XML, in a process that never imports ibi.
PLAIN_OPENMM = """
import numpy, openmm
from openmm import app
system = openmm.XmlSerializer.deserialize(open("system.xml").read())
integrator = openmm.LangevinMiddleIntegrator(295.15, 1, 0.002)
run = app.Simulation(app.PDBFile("topology.pdb").topology, system, integrator, openmm.Platform.getPlatform("CPU"))
run.loadState("state.xml")
run.context.setVelocitiesToTemperature(295.15, 7)
frames = []
for _ in range(300):
    run.step(50)
    frames.append(run.context.getState(positions=True).getPositions(asNumpy=True)._value[::3])
numpy.save("oxygens.npy", frames[50:])
"""


def validate(folder: Path) -> None:
    seconds, summary = run_ibi("validate-water", folder)
    print(f"validate-water: {seconds:.0f} s")
    peer = small_water()
    gromacs = f"{{name: GROMACS, trajectory: {peer / 'traj.xtc'}, topology: {peer / 'topol.tpr'}, start: 200}}"
    _, summary = run_ibi("validate-water", folder, f"models=[tip3p, spce, tip4p2005, opc, {gromacs}]")
    for row in summary["models"]:
        marks = ", ".join(f"{value:.4g}" for value in row["pairs"]["O-O"]["landmarks"].values())
        print(
            f"{row['name']:12} RMSE(g) {row['rmse_g']:.4f} ± {row['rmse_g_error']:.4f} (noise "
            f"{row['rmse_g_noise_share']:.1%})  "
            f"r·(g − 1) {row['rmse_rg']:.4f} ± {row['rmse_rg_error']:.4f}  "
            f"RMSE(S) {row['rmse_sq']:.4f} ± {row['rmse_sq_error']:.4f}  equilibrated {row['equilibrated']}  {marks}"
        )
    (r, ours, our_error), (_, theirs, their_error) = (
        read_csv(folder / "run" / "rdf" / name / "O-O.csv")[:3] for name in ("SPC-E", "GROMACS")
    )
    difference, error = (ours - theirs)[r > 0.25], np.hypot(our_error, their_error)[r > 0.25]
    print(
        f"SPC/E beside GROMACS: RMS difference {np.sqrt(np.mean(difference**2)):.4f}, RMS error "
        f"{np.sqrt(np.mean(error**2)):.4f}, "
        f"{np.mean(np.abs(difference) < 1.96 * error):.0%} of bins within the 95% interval",
        flush=True,
    )


def repeats(folder: Path) -> None:
    """How long does validate-water take, and do its repeats scatter as their errors say?"""
    runs = [run_ibi("validate-water", folder / str(seed), f"simulation.seed={seed}") for seed in range(2, 2 + REPEATS)]
    print(f"validate-water: {np.median([run[0] for run in runs]):.0f} s, of {[round(run[0]) for run in runs]}")
    rows = [sorted(summary["models"], key=lambda row: row["name"]) for _, summary in runs]
    for measure in ("rmse_g", "rmse_rg", "rmse_sq"):
        values, errors = (
            np.array([[row[key] for row in own] for own in rows]) for key in (measure, f"{measure}_error")
        )
        print(f"{measure}: repeats scatter by {rms(values.std(axis=0, ddof=1)):.2g}, and claim {rms(errors):.2g}")


def speed(folder: Path) -> None:
    """Steps per second of 216 SPC/E molecules on one core."""
    peer, cores, steps = small_water() / "topol.tpr", os.sched_getaffinity(0), 5000
    loaded = load_recipe("validate-water", {"models": ["spce"]})
    request = candidates_of(loaded, read_references(loaded))[0].request("cpu", 1)[0]
    os.sched_setaffinity(0, {min(cores)})
    engine = start_engine(request, 0.002, np.random.default_rng(1))

    def gromacs() -> float:
        command(["gmx", "mdrun", "-nt", 1, "-s", peer, "-nsteps", steps], folder)
        return float(re.findall(r"Time: +\S+ +(\S+)", (folder / "md.log").read_text())[0])

    ours, theirs = steps / medians(lambda: best_time(lambda: engine.advance(steps), 1), gromacs)
    os.sched_setaffinity(0, cores)
    print(f"SPC/E: ibi {ours:.0f} steps/s, GROMACS {theirs:.0f}: {ours / theirs:.1f} times", flush=True)


def refine(folder: Path) -> None:
    seconds, summary = run_ibi("refine-tip3p", folder)
    print(
        f"refine-tip3p: {summary['status']} in {summary['iterations']}, {seconds:.0f} s; RMSE(g) "
        f"{summary['rmse_g_before']:.4f} to "
        f"{summary['rmse_g']:.4f}; pressure {summary['pressure_bar_before']:.0f} ± "
        f"{summary['pressure_error_bar_before']:.0f} to "
        f"{summary['pressure_bar']:.0f} ± {summary['pressure_error_bar']:.0f} bar",
        flush=True,
    )
    written = folder / "run" / "openmm"
    command([sys.executable, "-c", PLAIN_OPENMM], written)
    side = (
        openmm.XmlSerializer.deserialize((written / "system.xml").read_text())
        .getDefaultPeriodicBoxVectors()[0][0]
        ._value
    )
    fresh = ibi.rdf(np.load(written / "oxygens.npy"), [side] * 3, 0.9, 0.005, normalisation="bulk").as_curve()
    print(
        "fresh run from the XML: RMSE(g) "
        f"{ibi.score(fresh, ibi.read_curve('water-oo-skinner2013'), (0.25, 0.9)).rmse:.4f}",
        flush=True,
    )


def _fit(folder: Path, temperature: float, density: float, target: Path, cutoff: float, fit: dict[str, Any]) -> None:
    pairs = {"A-A": {"target": str(target), "cutoff": f"{cutoff} nm", "fit": fit}}
    recipe = {
        "task": "refine",
        "temperature": temperature,
        "density": f"{density} /nm^3",
        "beads": {"A": {"mass": 39.948}},
        "pairs": pairs,
    }
    seconds, summary = run_ibi(recipe, folder)
    values = ", ".join(
        f"{name} {p['value']:.5g} ± {p['error']:.2g}" for name, p in summary["parameters"]["A-A"].items()
    )
    print(
        f"{folder.name}: {summary['status']} in {summary['iterations']}, {seconds:.0f} s; {values}; RMSE(g) "
        f"{summary['rmse_g']:.4f}",
        flush=True,
    )


def fits(folder: Path) -> None:
    # The target's potential is force-shifted, so the formula is too.
    shifted = "4*epsilon*((sigma/r)^12 - (sigma/r)^6 + (r/0.85 - 1)*(12*(sigma/0.85)^12 - 6*(sigma/0.85)^6))"
    r, u = np.loadtxt(DATA / "lennard-jones" / "A-A.truth", unpack=True)
    x = 0.34 / np.array([0.38, 0.85])
    shape = 4 * (np.diff(x**6 - x**12)[0] + (0.38 / 0.85 - 1) * (12 * x[1] ** 12 - 6 * x[1] ** 6))
    epsilon = float(CubicSpline(r, u)(0.38) / shape)
    print(f"truth: epsilon {epsilon:.5g}, sigma 0.34")
    for name, sigma, depth in (("from above", 1.1, 1.5), ("from below", 0.9, 0.5)):
        start = {"epsilon": {"start": depth * epsilon}, "sigma": {"start": sigma * 0.34}}
        _fit(
            folder / name,
            144,
            19.082027275,
            DATA / "lennard-jones" / "A-A.rdf",
            0.85,
            {"expression": shifted, "parameters": start},
        )
    free: dict[str, Any] = {"epsilon": {"start": "1 kJ/mol"}, "sigma": {"start": "0.34 nm"}}
    for form, parameters in (
        ("lennard-jones", free),
        ("mie", {**free, "n": {"start": 12, "min": 7, "max": 30}, "m": 6}),
    ):
        _fit(
            folder / f"argon, {form}",
            85,
            21.25,
            DATA / "argon" / "Yarnell_gr_Ar_1973.csv",
            1.0,
            {"form": form, "parameters": parameters},
        )


if __name__ == "__main__":
    parts = {"validate": validate, "repeats": repeats, "speed": speed, "refine": refine, "fits": fits}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
