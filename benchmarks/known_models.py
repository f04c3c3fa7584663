"""Simulations of models whose potentials are known, in reduced units."""

from dataclasses import replace
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.grid import Grid
from ibi.core.statistics import standard_error
from ibi.core.units import BOLTZMANN
from ibi.interactions.forms import tabulate
from ibi.interactions.table import Table
from ibi.model.coordinates import BondedCoordinate, Coordinate, PairDistance
from ibi.model.particles import Configuration
from ibi.model.samples import ENERGY, PRESSURE
from ibi.planning.beads import BeadContents
from ibi.planning.entries import state_points, terms
from ibi.planning.stated_potentials import stated_energy
from ibi.recipe.loading import load_recipe
from ibi.simulation.protocol import Dynamics, Request, Sampler, sample_all
from ibi.simulation.replica import start_engine

NIST = {"Energy per particle": (-5.5121, 0.0005), "Pressure": (0.007, 0.002)}  # at T* = 0.85 and ρ* = 0.776


def request_for(
    recipe: dict[str, Any], dynamics: Dynamics, r_max: float, dr: float, seed: int, replicas: int = 1
) -> Request:
    """For a recipe in reduced units whose interactions are all `fixed`."""
    loaded = load_recipe({"units": "reduced", **recipe})
    (point,) = state_points(loaded.recipe).values()
    beads, kt = BeadContents.of(loaded, "", point, 0.0), BOLTZMANN * (point.temperature or 0.0)
    coordinates, tables = list[Coordinate](), dict[str, Table]()
    grids = {
        "pair": Grid.up_to(r_max, dr),
        "bond": Grid(0.01, 160),
        "angle": Grid(np.pi / 90, 90),
        "dihedral": Grid(np.pi / 45, 90, -np.pi),
    }
    for name, (kind, entry) in terms(loaded.recipe).items():
        assert entry.fixed is not None
        common = name, grids[kind], beads.members[name]
        coordinates.append(PairDistance(*common) if kind == "pair" else BondedCoordinate(*common, kind))
        nodes = np.linspace(grids[kind].start, getattr(entry, "cutoff", grids[kind].stop), 2001)
        function = stated_energy(entry.fixed, kind, True, kt)[0]
        tables[name] = tabulate(function, nodes, kind, kt)
    return Request(beads.model(tuple(coordinates)), tables, dynamics, (seed,), [None] * replicas)


def lennard_jones(epsilon: float = 1.0, sigma: float = 1.0, cutoff: float = 2.5) -> dict[str, Any]:
    return {"fixed": {"form": "lennard-jones", "parameters": {"epsilon": epsilon, "sigma": sigma}}, "cutoff": cutoff}


def nist_fluid(sampler: Sampler, seed: int) -> dict[str, tuple[float, float]]:
    """The values of `NIST` as sampled here, with their standard errors."""
    density, recipe = 0.776, {"beads": {"A": {"mass": 1, "count": 500}}, "pairs": {"A-A": lennard_jones(cutoff=3)}}
    request = request_for(
        {"temperature": 0.85, "density": density, **recipe}, Dynamics(0.005, 1.5, 2500, 50_000, 10), 3.0, 0.02, seed, 2
    )
    (samples,) = sample_all(sampler, [request])
    # The table is shifted to zero at the cutoff; NIST's potential is cut there, with tail corrections.
    shift = samples.counts["A-A"].sum(axis=-1) * 4 * (3.0**-12 - 3.0**-6)
    energy = (samples.sums[..., ENERGY] + shift) / 500 + 8 / 3 * np.pi * density * (3.0**-9 / 3 - 3.0**-3)
    pressure = samples.sums[..., PRESSURE] + 16 / 3 * np.pi * density**2 * (2 / 3 * 3.0**-9 - 3.0**-3)
    return {
        name: (series.mean(), standard_error(series)) for name, series in zip(NIST, (energy, pressure), strict=True)
    }


def lennard_jones_frames(
    temperature: float, density: float, frames: int, stride: int, seed: int
) -> tuple[Floats, float]:
    """500 particles, melted and then brought to `temperature`. Returns the frames and the side of the box."""
    recipe = {
        "temperature": temperature,
        "density": density,
        "beads": {"A": {"mass": 1, "count": 500}},
        "pairs": {"A-A": lennard_jones()},
    }
    request, random = request_for(recipe, Dynamics(0.01, 0.5, 0, 0, 1), 3.0, 0.02, seed), np.random.default_rng(seed)
    melt = start_engine(replace(request, model=replace(request.model, temperature=2 / BOLTZMANN)), 0.005, random)
    melt.advance(300)
    engine = start_engine(replace(request, starts=[Configuration(melt.frame(), melt.box.vectors)]), 0.01, random)
    engine.advance(400, friction=3.0)
    positions = []
    for _ in range(frames):
        engine.advance(stride, friction=0.5)
        positions.append(engine.frame())
    return np.array(positions), float(engine.box.lengths[0])
