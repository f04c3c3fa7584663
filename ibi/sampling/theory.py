"""Liquid-state theory as a sampler without noise, for a dilute solution that would aggregate in a simulation."""

import numpy as np

from ibi.core.errors import SimulationError
from ibi.sampling.dilute import samples_of_histogram
from ibi.sampling.engine import Request
from ibi.structure.solution_theory import closure, solved
from ibi.system.samples import Samples

_POINTS, _IN_RANGES = 8191, 2  # of the theory's grid; and its length, in ranges of g


def samples_by_theory(request: Request) -> Samples | SimulationError:
    """Of one kind of particle with one pair potential. Their covariance is that of independent pairs."""
    model = request.model
    ((name, pair),) = model.pairs.items()
    table, counted_at = request.tables[name], pair.fine_grid.centres
    r = _IN_RANGES * pair.grid.stop / _POINTS * np.arange(1, _POINTS + 1)
    solution = solved(table.energy(r) / model.kt, r[0], model.density, is_attractive=True)
    if solution is None:
        return SimulationError("These particles attract so much that no uniform solution has them. Check the curve.")
    g = closure(table.energy(counted_at) / model.kt, np.interp(counted_at, r, solution.indirect), is_attractive=True)
    s_zero = np.polyval(np.polyfit(solution.q[:2] ** 2, solution.s[:2], 1), 0)
    return samples_of_histogram(
        request, [g * pair.unit_counts(model.box.volume, pair.fine_grid)], np.full((1, 1), s_zero)
    )
