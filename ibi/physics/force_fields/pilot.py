"""A rough g(r) for each pair of atoms that has no target, from a few picoseconds of the force field itself.

It sets the pair's bins, knots and prior, and is never fitted.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special
from scipy.ndimage import gaussian_filter1d

from ibi.core.arrays import Ints
from ibi.core.curve import Curve
from ibi.core.grid import Grid
from ibi.core.machine import usable_cores
from ibi.inputs.settings import Simulation
from ibi.physics.force_fields.liquid import Liquid
from ibi.physics.pairs.target import PairCurve, cleaned_curve
from ibi.physics.scattering.experiment import USUAL_STEP
from ibi.sampling.engine import Request, sample_all
from ibi.sampling.journal import current_journal
from ibi.sampling.openmm_engine import OpenMMEngine
from ibi.sampling.workers import InThisProcess
from ibi.system.coordinates import PairDistance

_PICOSECONDS, _TIMESTEP = 1.5, 0.004  # to settle, and again to sample: contacts form much sooner than shells do
_FEWEST_PAIRS = 3000  # counted within the cutoff; fewer do not show a wall
_ANY_CONTACT, _ANY_WALL = 0.22, 0.02  # in nm, for a pair too rare to tell: nearer than most, so its knots span it


def pairs_from_pilot(
    liquid: Liquid, temperature: float, members: Mapping[str, tuple[Ints, ...]], cutoffs: Mapping[str, float]
) -> dict[str, PairCurve]:
    grid = Grid.up_to(liquid.box.max_radius, USUAL_STEP)
    model = liquid.model(temperature, tuple(PairDistance(name, grid, atoms) for name, atoms in members.items()))
    steps = liquid.dynamics(Simulation(), "cpu", _PICOSECONDS, _TIMESTEP).steps
    dynamics = liquid.dynamics(Simulation(equilibration=steps), "cpu", _PICOSECONDS, _TIMESTEP)
    request = Request(model, {}, replace(dynamics, annealing=0.0), (0,), [None], pressure=False)
    current_journal().begin("a first look at the force field's own structure")
    (samples,) = sample_all(OpenMMEngine(InThisProcess(usable_cores())), [request])
    curves, r = {}, grid.centres
    for name in members:
        counts = samples.mean_counts(name)
        g = gaussian_filter1d(counts / model.pairs[name].unit_counts(model.box.volume), 1, mode="nearest")
        if samples.frames * counts[r < cutoffs[name]].sum() < _FEWEST_PAIRS:
            g = special.expit(np.clip((r - _ANY_CONTACT) / _ANY_WALL * 4, -50, 50))
        curves[name] = cleaned_curve(Curve(r, g), 1.0, cutoffs[name], 0, 0.0)
    return curves
