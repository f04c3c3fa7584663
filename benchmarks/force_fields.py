"""Validation and refinement.

python benchmarks/force_fields.py [validate] [repeats] [speed] [refine] [fits] [recover] [water]

The last two take their seed from SEED. KEEP names a folder to keep the runs in.
"""

import os
import re
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from common import DATA, REPEATS, best_time, command, medians, read_csv, run_ibi
from gromacs_peer import small_water
from scipy.interpolate import CubicSpline

import ibi
from ibi.core.box import Box
from ibi.core.statistics import batch_error, rms
from ibi.model.force_field_text import TypeChange, XmlForceField
from ibi.recipe.loading import load_recipe
from ibi.simulation.atoms import water_molecule
from ibi.simulation.force_fields import water_force_field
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


PLAIN_NPT = """
import sys, numpy, openmm
from openmm import app
seed, pdb = int(sys.argv[1]), app.PDBFile("topology.pdb")
system = app.ForceField("forcefield.xml").createSystem(pdb.topology, nonbondedMethod=app.PME, nonbondedCutoff=0.9)
system.addForce(openmm.MonteCarloBarostat(1.01325, 295.15, 15))
integrator = openmm.LangevinMiddleIntegrator(295.15, 1, 0.002)
run = app.Simulation(pdb.topology, system, integrator, openmm.Platform.getPlatform("CPU"), {"Threads": "1"})
run.context.setPositions(pdb.positions)
run.context.applyConstraints(1e-6)
run.context.setVelocitiesToTemperature(295.15, seed)
run.step(2500)
oxygens, sides = [], []
for _ in range(1000):
    run.step(60)
    state = run.context.getState(positions=True)
    oxygens.append(state.getPositions(asNumpy=True)._value[::3])
    sides.append(state.getPeriodicBoxVectors()[0][0]._value)
densities = len(oxygens[0]) * 18.0153 / 602.214 / numpy.array(sides) ** 3
numpy.savez(f"{seed}.npz", oxygens=oxygens, sides=sides, densities=densities)
"""
SEED = int(os.environ.get("SEED", 1))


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


def _water_xml(folder: Path, sigma: float, charge: float) -> dict[str, str]:
    """SPC's geometry and ε."""
    start = XmlForceField(water_force_field("spce"), ())
    changes = {"spce-O": TypeChange(sigma, 1.0, 0.8476 - 2 * charge), "spce-H": TypeChange(charge=charge - 0.4238)}
    (folder / "water.xml").write_text(start.changed(changes).text)
    (folder / "water.pdb").write_text(replace(water_molecule(), box=Box.of(0.1)).pdb_text())
    return {"forcefield": "water.xml", "structure": "water.pdb"}


def recover(folder: Path) -> None:
    """SPC/E from its own three g(r) and density, starting from SPC with σ 3% too large."""
    r = np.arange(0.0025, 0.95, 0.005)
    np.savetxt(folder / "any.dat", np.column_stack([r, 1 - np.exp(-((r / 0.15) ** 8))]), header="r (nm) g(r)")
    pairs, state = ("O-O", "O-H", "H-H"), {"temperature": 298.15, "density": "0.997 g/cm^3"}
    any_pair = {"target": str(folder / "any.dat"), "window": ["0.1 nm", "0.9 nm"]}
    known = {
        "task": "validate",
        **state,
        "pressure": "1 atm",
        "models": ["spce"],
        "pairs": dict.fromkeys(pairs, any_pair),
    }
    row = run_ibi(known, folder / "known", "simulation.steps=200000", f"simulation.seed={100 + SEED}")[1]["models"][0]
    density = {"value": f"{row['density_g_per_cm3']} g/cm^3", "error": f"{row['density_error_g_per_cm3']} g/cm^3"}
    recipe = {
        "task": "refine",
        "temperature": state["temperature"],
        "model": _water_xml(folder, 1.03, 0.41),
        "parameters": {"O": ["sigma", "epsilon", "charge"]},
        "pairs": {name: {"target": f"known/run/rdf/SPC-E/{name}.csv"} for name in pairs},
        "properties": {"density": density},
    }
    seconds, summary = run_ibi(recipe, folder, f"simulation.seed={SEED}")
    print(f"SPC/E from SPC: {summary['cause']} in {summary['iterations']}, {seconds:.0f} s")
    for name, truth in {"sigma": 0.316572, "epsilon": 0.649775, "charge": -0.8476}.items():
        found = summary["parameters"]["O"][name]
        miss = (found["value"] - truth) / found["error"]
        print(f"  {name} {found['value']:.5f} ± {found['error']:.5f}, truth {truth}: {miss:+.1f} errors", flush=True)


def water(folder: Path) -> None:
    seconds, summary = run_ibi("fit-water", folder, f"simulation.seed={SEED}")
    values = ", ".join(f"{name} {p['value']:.5g} ± {p['error']:.2g}" for name, p in summary["parameters"]["O"].items())
    density = summary["properties"]["density"]
    print(
        f"fit-water: {summary['cause']} in {summary['iterations']}, {seconds:.0f} s; {values}; RMSE(g) "
        f"{summary['rmse_g_before']:.4f} to {summary['rmse_g']:.4f}; "
        f"{density['value']:.4f} ± {density['error']:.4f} g/cm³",
        flush=True,
    )
    confirm(folder / "run" / "openmm")


def confirm(written: Path) -> None:
    """Two fresh runs of forcefield.xml side by side, at 2 fs with the true masses."""
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda seed: command([sys.executable, "-c", PLAIN_NPT, seed], written), (1, 2)))
    runs = [np.load(written / f"{seed}.npz") for seed in (1, 2)]
    densities = np.array([run["densities"] for run in runs])
    sides = np.concatenate([run["sides"] for run in runs])[:, None] * np.ones(3)
    fresh = ibi.rdf(np.concatenate([run["oxygens"] for run in runs]), sides, 0.9, 0.005, normalisation="density")
    found = ibi.score(fresh.as_curve(), ibi.read_curve("water-oo-skinner2013"), (0.25, 0.9))
    print(
        f"fresh run of the XML: RMSE(g) {found.rmse:.4f}; {densities.mean():.4f} ± {batch_error(densities):.4f} g/cm³"
    )


if __name__ == "__main__":
    parts = {"validate": validate, "repeats": repeats, "speed": speed, "refine": refine, "fits": fits}
    parts |= {"recover": recover, "water": water}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            (folder := Path(os.environ.get("KEEP", scratch), part)).mkdir(parents=True, exist_ok=True)
            parts[part](folder)
