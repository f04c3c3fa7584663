"""Reading the run folders of release 0.1.0, which stored their splines and iterations but not their problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.grid import Grid
from ibi.formats import archive
from ibi.interactions.spline import SPLINES
from ibi.inversion.problem import Problem
from ibi.inversion.records import Iteration, StateResult
from ibi.inversion.stopping import last_accepted
from ibi.model.geometry import GEOMETRIES, Kind
from ibi.observables.constraints import KirkwoodBuffConstraint
from ibi.observables.records import Comparison
from ibi.planning.planner import Precedent, plan_fit
from ibi.recipe.loading import Loaded


@dataclass(frozen=True, eq=False)
class _StoredSpline:
    kind: Kind
    knots: Floats
    nodes: Floats
    stiffness: float


@dataclass(frozen=True)
class _StoredSplines:
    splines: dict[str, _StoredSpline]


def with_properties(iteration: Iteration) -> Iteration:
    """Format 1 had no `properties`, and kept what its constraints needed in other fields."""

    def completed(state: StateResult) -> StateResult:
        integrals = {
            KirkwoodBuffConstraint.name_for(name): seen.kirkwood_buff
            for name, seen in state.comparisons.items()
            if seen.kirkwood_buff
        }
        held = {"pressure": state.pressure, "compressibility": state.compressibility, **integrals}
        return replace(state, properties=held | state.properties)

    return replace(iteration, states=list(map(completed, iteration.states)))


def rebuilt_problem(loaded: Loaded, store: Path, history: Sequence[Iteration]) -> Problem:
    """The boxes follow from the folder's resolved recipe. Splines, bins and targets are the ones that it used."""
    stored = archive.unpack(store / "splines.npz", _StoredSplines).splines
    splines = {name: SPLINES[each.kind](each.knots, each.nodes, each.stiffness) for name, each in stored.items()}
    used = {state.name: state.comparisons for state in last_accepted(history).states} if history else {}
    grids = {state: {name: _grid_of(seen) for name, seen in own.items()} for state, own in used.items()}
    return plan_fit(loaded, loaded.recipe.simulation.platform, 1, Precedent(splines, grids, used)).problem


def _grid_of(seen: Comparison) -> Grid:
    start = next(geometry for kind, geometry in GEOMETRIES.items() if kind == seen.kind).span(np.inf)[0]
    return Grid(float(f"{(seen.x[-1] - start) / (len(seen.x) - 0.5):.14g}"), len(seen.x), start)
