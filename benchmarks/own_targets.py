"""The g(r) of a known fluid from ibi's own engine, which is faster than LAMMPS. nist_fluid.py checks it."""

import numpy as np
from known_systems import System

import ibi
from ibi.core.arrays import Floats
from ibi.core.box import Box
from ibi.core.grid import Grid
from ibi.core.machine import usable_cores
from ibi.physics.tables.forms import tabulate
from ibi.protocols.plan import Dynamics
from ibi.sampling.engine import Engine, Request, sample_all
from ibi.system.beads import Molecule
from ibi.system.composition import Composition
from ibi.system.coordinates import PairDistance


def sampled_target(system: System, count: int, steps: int, seed: int, engine: Engine) -> tuple[Floats, Floats]:
    """r, and g normalised by N²."""
    fluid, beads = system.fluid, np.arange(count)
    box, reach = Box.of((count / system.density) ** (1 / 3)), system.reach * fluid.cutoff
    pair = PairDistance("A-A", Grid.up_to(min(reach, box.max_radius), reach / system.bins), (beads, beads))
    species = {"A": Molecule(beads=["A"])}
    system_of_beads = ibi.Beads({"A": {"mass": fluid.masses[0]}})
    model = Composition(species, {"A": count}, box, None).model(system_of_beads, fluid.temperature, (pair,), False)
    r = np.linspace(0, fluid.cutoff, 4001)
    truth = tabulate(lambda x: fluid.potentials[1, 1](np.maximum(x, 1e-3)), r, "pair", model.kt)
    dynamics = Dynamics(fluid.timestep, 0.005 / fluid.timestep, equilibration=1500, steps=steps, stride=10)
    (samples,) = sample_all(engine, [Request(model, {"A-A": truth}, dynamics, (seed,), [None] * usable_cores())])
    return pair.grid.centres, samples.mean_counts("A-A") / pair.unit_counts(box.volume)
