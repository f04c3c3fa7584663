"""Simulations of models whose potentials are known, in reduced units."""

from dataclasses import replace
from typing import Any

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.grid import Grid
from ibi.core.statistics import standard_error
from ibi.core.units import BOLTZMANN
from ibi.physics.tables.plan import TablePlan
from ibi.preparation.beads import BeadContents
from ibi.preparation.terms import Terms
from ibi.protocols.plan import Dynamics
from ibi.protocols.table import Table
from ibi.recipe.translation import load
from ibi.sampling.engine import Engine, Request, sample_all
from ibi.sampling.replica import start_stepper
from ibi.system.coordinates import BondedCoordinate, Coordinate, PairDistance
from ibi.system.particles import Configuration
from ibi.system.samples import ENERGY, PRESSURE

NIST = {"Energy per particle": (-5.5121, 0.0005), "Pressure": (0.007, 0.002)}  # at T* = 0.85 and ρ* = 0.776


def request_for(
    recipe: dict[str, Any], dynamics: Dynamics, r_max: float, dr: float, seed: int, replicas: int = 1
) -> Request:
    """For a recipe in reduced units whose interactions are all `fixed`."""
    terms = Terms(load({"units": "reduced", **recipe}))
    (state,) = terms.problem.states
    beads = BeadContents.of(terms, state, 0.0)
    coordinates, tables = list[Coordinate](), dict[str, Table]()
    grids = {
        "pair": Grid.up_to(r_max, dr),
        "bond": Grid(0.01, 160),
        "angle": Grid(np.pi / 90, 90),
        "dihedral": Grid(np.pi / 45, 90, -np.pi),
    }
    for name, term in terms.plain.items():
        kind, grid = term.kind, grids[term.kind]
        common = name, grid, beads.members[name]
        coordinates.append(PairDistance(*common) if kind == "pair" else BondedCoordinate(*common, kind))
        nodes = np.linspace(grid.start, getattr(term, "cutoff", grid.stop), 2001)
        tables[name] = TablePlan(terms.problem, term, state.kt).stated("fixed", nodes)
    return Request(beads.model(tuple(coordinates)), tables, dynamics, (seed,), [None] * replicas)


def lennard_jones(epsilon: float = 1.0, sigma: float = 1.0, cutoff: float = 2.5) -> dict[str, Any]:
    return {"fixed": {"form": "lennard-jones", "parameters": {"epsilon": epsilon, "sigma": sigma}}, "cutoff": cutoff}


def nist_fluid(sampler: Engine, seed: int) -> dict[str, tuple[float, float]]:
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
    melt = start_stepper(replace(request, model=replace(request.model, temperature=2 / BOLTZMANN)), 0.005, random)
    melt.advance(300)
    stepper = start_stepper(replace(request, starts=[Configuration(melt.frame(), melt.box.vectors)]), 0.01, random)
    stepper.advance(400, friction=3.0)
    positions = []
    for _ in range(frames):
        stepper.advance(stride, friction=0.5)
        positions.append(stepper.frame())
    return np.array(positions), float(stepper.box.lengths[0])
