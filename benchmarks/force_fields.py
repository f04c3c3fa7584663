"""Refined and fitted force fields: python force_fields.py [water] [recover] [formulas]"""

import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from common import DATA, SEED, command, once, run_ibi, run_parts
from scipy.interpolate import CubicSpline
from tables import iterations, table, with_error

import ibi
from ibi.core.box import Box
from ibi.core.statistics import batch_error
from ibi.physics.force_fields.building import water_force_field
from ibi.sampling.atoms import water_molecule
from ibi.system.force_field_text import TypeChange, XmlForceField

PARAMETERS = {"sigma": ("σ (nm)", ".4f"), "epsilon": ("ε (kJ/mol)", ".3f"), "charge": ("Charge of O", ".3f")}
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
(seed, sites, frames), pdb = map(int, sys.argv[1:]), app.PDBFile("topology.pdb")
system = app.ForceField("forcefield.xml").createSystem(pdb.topology, nonbondedMethod=app.PME, nonbondedCutoff=0.9)
system.addForce(openmm.MonteCarloBarostat(1.01325, 295.15, 15))
integrator = openmm.LangevinMiddleIntegrator(295.15, 1, 0.002)
run = app.Simulation(pdb.topology, system, integrator, openmm.Platform.getPlatform("CPU"), {"Threads": "1"})
run.context.setPositions(pdb.positions)
run.context.applyConstraints(1e-6)
run.context.setVelocitiesToTemperature(295.15, seed)
run.step(2500)
oxygens, sides = [], []
for _ in range(frames):
    run.step(60)
    state = run.context.getState(positions=True)
    oxygens.append(state.getPositions(asNumpy=True)._value[::sites])
    sides.append(state.getPeriodicBoxVectors()[0][0]._value)
densities = len(oxygens[0]) * 18.0153 / 602.214 / numpy.array(sides) ** 3
numpy.savez(f"{seed}.npz", oxygens=oxygens, sides=sides, densities=densities)
"""


def _values(found: dict[str, Any], *names: str) -> list[str]:
    return [with_error(found[name]["value"], found[name]["error"], PARAMETERS[name][1]) for name in names]


def _against_x_ray(oxygens: Any, sides: Any, normalisation: Any) -> str:
    fresh = ibi.rdf(oxygens, sides, 0.9, 0.005, normalisation=normalisation).as_curve()
    return f"{ibi.score(fresh, ibi.read_curve('water-oo-skinner2013'), (0.25, 0.9)).rmse:.3f}"


def _confirm_table(written: Path) -> list[str]:
    command([sys.executable, "-c", PLAIN_OPENMM], written)
    system = openmm.XmlSerializer.deserialize((written / "system.xml").read_text())
    return [
        _against_x_ray(
            np.load(written / "oxygens.npy"), [system.getDefaultPeriodicBoxVectors()[0][0]._value] * 3, "bulk"
        )
    ]


def confirmed_at_one_atmosphere(written: Path, sites: int = 3, frames: int = 1000) -> list[str]:
    """Two fresh runs of forcefield.xml side by side, at 2 fs with the true masses."""
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda seed: command([sys.executable, "-c", PLAIN_NPT, seed, sites, frames], written), (1, 2)))
    runs = [np.load(written / f"{seed}.npz") for seed in (1, 2)]
    densities = np.array([run["densities"] for run in runs])
    sides = np.concatenate([run["sides"] for run in runs])[:, None] * np.ones(3)
    score = _against_x_ray(np.concatenate([run["oxygens"] for run in runs]), sides, "density")
    return [f"{score}; {with_error(densities.mean(), batch_error(densities), '.4f')} g/cm³"]


def water(folder: Path) -> None:
    rows = []
    for name, confirm in (("refine-tip3p", _confirm_table), ("fit-water", confirmed_at_one_atmosphere)):
        seconds, found = run_ibi(name, folder / name)
        if density := found.get("properties", {}).get("density"):
            state = f"{with_error(density['value'], density['error'], '.4f')} g/cm³"
        else:
            state = f"{with_error(found['pressure_bar'], found['pressure_error_bar'], '.0f')} bar"
        fresh = once(folder / name, "plain OpenMM", partial(confirm, folder / name / "run" / "openmm"))
        change = f"{found['rmse_g_before']:.3f} → {found['rmse_g']:.3f}"
        rows.append([f"`{name}`", iterations(found), f"{seconds:.0f}", change, state, *fresh])
    table("Recipe | Iterations | Time (s) | RMSE(g) | State | Raw RMSE(g) in plain OpenMM", rows)
    titles = " | ".join(title for title, _ in PARAMETERS.values())
    table(
        f"Model | {titles}",
        [["TIP3P", 0.3151, 0.636, -0.834], ["`fit-water`", *_values(found["parameters"]["O"], *PARAMETERS)]],
    )


def _fit(
    title: str, folder: Path, temperature: float, density: float, target: Path, cutoff: float, fit: dict[str, Any]
) -> list[str]:
    pairs = {"A-A": {"target": str(target), "cutoff": f"{cutoff} nm", "fit": fit}}
    recipe = {
        "task": "refine",
        "temperature": temperature,
        "density": f"{density} /nm^3",
        "beads": {"A": {"mass": 39.948}},
        "pairs": pairs,
    }
    summary = run_ibi(recipe, folder)[1]
    if exponent := (found := summary["parameters"]["A-A"]).get("n"):
        title += f": n = {with_error(exponent['value'], exponent['error'], '.1f')}"
    return [title, iterations(summary), *_values(found, "epsilon", "sigma"), f"{summary['rmse_g']:.4f}"]


def formulas(folder: Path) -> None:
    # The target's potential is force-shifted, so the formula is too.
    shifted = "4*epsilon*((sigma/r)^12 - (sigma/r)^6 + (r/0.85 - 1)*(12*(sigma/0.85)^12 - 6*(sigma/0.85)^6))"
    r, u = np.loadtxt(DATA / "lennard-jones" / "A-A.truth", unpack=True)
    x = 0.34 / np.array([0.38, 0.85])
    shape = 4 * (np.diff(x**6 - x**12)[0] + (0.38 / 0.85 - 1) * (12 * x[1] ** 12 - 6 * x[1] ** 6))
    epsilon = float(CubicSpline(r, u)(0.38) / shape)
    rows = [["Lennard-Jones, the truth", "", f"{epsilon:.3f}", "0.3400"]]
    known = 144, 19.082027275, DATA / "lennard-jones" / "A-A.rdf", 0.85
    for sigma, depth in ((1.1, 1.5), (0.9, 0.5)):
        start = {"epsilon": {"start": depth * epsilon}, "sigma": {"start": sigma * 0.34}}
        fit = {"expression": shifted, "parameters": start}
        rows.append(_fit(f"From {depth} ε and {sigma} σ", folder / str(depth), *known, fit))
    free: dict[str, Any] = {"epsilon": {"start": "1 kJ/mol"}, "sigma": {"start": "0.34 nm"}}
    argon = 85, 21.25, DATA / "argon" / "Yarnell_gr_Ar_1973.csv", 1.0
    for title, form, parameters in (
        ("Lennard-Jones cut at 1 nm", "lennard-jones", free),
        ("Mie with m = 6", "mie", {**free, "n": {"start": 12, "min": 7, "max": 30}, "m": 6}),
    ):
        rows.append(_fit(f"Yarnell's argon, {title}", folder / form, *argon, {"form": form, "parameters": parameters}))
    table("Fit | Iterations | ε (kJ/mol) | σ (nm) | RMSE(g)", rows)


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
    row = run_ibi(known, folder / "known", "simulation.steps=200000", seed=100 + SEED)[1]["models"][0]
    density = {"value": f"{row['density_g_per_cm3']} g/cm^3", "error": f"{row['density_error_g_per_cm3']} g/cm^3"}
    recipe = {
        "task": "refine",
        "temperature": state["temperature"],
        "model": _water_xml(folder, 1.03, 0.41),
        "parameters": {"O": ["sigma", "epsilon", "charge"]},
        "pairs": {name: {"target": f"known/run/rdf/SPC-E/{name}.csv"} for name in pairs},
        "properties": {"density": density},
    }
    seconds, summary = run_ibi(recipe, folder)
    found = [iterations(summary), f"{seconds:.0f}", *_values(summary["parameters"]["O"], *PARAMETERS)]
    titles = " | ".join(title for title, _ in PARAMETERS.values())
    table(f"Model | Iterations | Time (s) | {titles}", [["SPC/E", "", "", 0.3166, "0.650", -0.848], ["Found", *found]])


if __name__ == "__main__":
    run_parts(water, recover, formulas)
