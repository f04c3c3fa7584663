"""What a step costs, from the model alone. It is good to a factor of two or three on today's processors."""

import numpy as np

from ibi.sampling.engine import Request
from ibi.system.particles import AtomisticModel, BeadModel

# In seconds on one core.
_CALL, _BEAD, _PAIR = 3e-5, 8e-8, 1.4e-9
_SHELL = 2.0  # pairs, times the square of a many-body term's neighbours
_EWALD = 1.2e-8  # times the number of charges to the power 3/2
_ATOM, _ATOM_IN_KERNEL = 4e-6, 1e-6
MOST_KERNEL_ATOMS = 10_000  # the plain Ewald sum of many more is slower than PME


def seconds_per_step(request: Request) -> float:
    model, count = request.model, len(request.model.masses)
    if not isinstance(model, BeadModel):
        plain = isinstance(model, AtomisticModel) and "CustomNonbonded" not in model.system
        return (_ATOM_IN_KERNEL if plain and count <= MOST_KERNEL_ATOMS else _ATOM) * count
    reach = max((pair.grid.stop for pair in model.pairs.values()), default=0.0)
    pairs = count**2 / model.box.volume * 2 * np.pi / 3 * reach**3 / 2  # forces reach less far than g(r) is counted
    for term in (model.coordinate[name] for name in request.functions):
        if term.neighbour_range:
            neighbours = len(term.members[-1]) / model.box.volume * 4 * np.pi / 3 * term.neighbour_range**3
            pairs += _SHELL * (neighbours + 4) ** 2 * count
    return _CALL + _BEAD * count + _PAIR * pairs + _EWALD * np.count_nonzero(model.charges) ** 1.5


def seconds_per_replica(request: Request) -> float:
    dynamics = request.dynamics
    steps = dynamics.steps / len(request.starts) + dynamics.equilibration + dynamics.cooling_steps
    return seconds_per_step(request) * steps
