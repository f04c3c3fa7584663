"""What nonbonded forces as impulses gain in speed, and change in the structure, beside those forces at every step."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from common import DATA, SEED, run_ibi, workspace
from openmm import app
from tables import table

import ibi
from ibi.core.statistics import batch_error, rms
from ibi.core.units import BAR_PER_INTERNAL
from ibi.inference.loop import requests, upcoming
from ibi.sampling.atoms import filled_box, water_molecule
from ibi.sampling.engine import Request, sample_all
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import LocalWorkers
from ibi.system.samples import PRESSURE
from ibi.workflows.final_model import final_model


def polystyrene(folder: Path) -> Request:
    run_ibi(str(DATA / "polystyrene-600K" / "recipe.yaml"), folder / "polystyrene", seed=SEED)
    final = final_model(folder / "polystyrene" / "run")
    dynamics = replace(final.state.dynamics, steps=200_000)
    return Request(final.state.model, final.functions, dynamics, (SEED,), final.ends)


def flexible_water(folder: Path) -> Request:
    atoms = filled_box(water_molecule(), 216, 1.864)
    (folder / "box.pdb").write_text(atoms.pdb_text())
    system = app.ForceField("tip3p.xml").createSystem(atoms.topology, app.PME, 0.9, rigidWater=False)
    (folder / "system.xml").write_text(openmm.XmlSerializer.serialize(system))
    recipe = {
        "task": "refine",
        "temperature": 298,
        "model": {"system": str(folder / "system.xml"), "structure": str(folder / "box.pdb")},
        "pairs": {"O-O": {"target": "water-oo-skinner2013", "cutoff": "0.8 nm"}},
    }
    plan = ibi.prepare(ibi.load(recipe))
    (request,) = requests(plan, upcoming(plan, []), 1)
    return replace(request, dynamics=replace(request.dynamics, equilibration=10_000, steps=100_000), sums=None)


def row(name: str, request: Request) -> list[Any]:
    plain = replace(request, dynamics=replace(request.dynamics, nonbonded_interval=1), seed=(SEED, 1))
    with closing(LocalWorkers(2)) as workers:
        both = [sample_all(OpenMMEngine(workers), [asked])[0] for asked in (plain, request)]
    pair = next(iter(request.model.pairs.values()))
    curves = [samples.counts[pair.name] / pair.unit_counts(request.model.box.volume) for samples in both]
    difference = rms(curves[0].mean(axis=(0, 1)) - curves[1].mean(axis=(0, 1)))
    noise = rms(np.hypot(*([batch_error(g[..., k]) for k in range(pair.grid.size)] for g in curves)))
    pressures = [BAR_PER_INTERNAL * samples.sums[..., PRESSURE] for samples in both]
    change = f"{pressures[1].mean() - pressures[0].mean():+.0f} ± {np.hypot(*map(batch_error, pressures)):.0f}"
    speed_up = both[0].seconds_per_step / both[1].seconds_per_step
    return [name, request.nonbonded_interval, f"{speed_up:.1f}", f"{difference:.4f}", f"{noise:.4f}", change]


if __name__ == "__main__":
    with workspace() as scratch:
        table(
            "Model | Steps to an impulse | Times faster | Change in g | Its noise | Change in pressure (bar)",
            [row("Polystyrene at 600 K", polystyrene(scratch)), row("Flexible TIP3P", flexible_water(scratch))],
        )
