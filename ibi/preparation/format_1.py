"""Reading the run folders of release 0.1.0, which stored their splines and iterations but not their problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ibi.core.arrays import Floats
from ibi.core.geometry import GEOMETRIES, Kind
from ibi.core.grid import Grid
from ibi.formats import archive
from ibi.inference.records import Iteration, last_accepted
from ibi.physics.bonded.splines import SPLINES
from ibi.physics.pairs.spline import PairSpline
from ibi.preparation.earlier_choices import EarlierChoices
from ibi.preparation.planner import prepare_on
from ibi.protocols.comparison import Comparison
from ibi.protocols.plan import Plan
from ibi.protocols.problem import Problem


@dataclass(frozen=True, eq=False)
class _StoredSpline:
    kind: Kind
    knots: Floats
    nodes: Floats
    stiffness: float


@dataclass(frozen=True)
class _StoredSplines:
    splines: dict[str, _StoredSpline]


def rebuilt_plan(problem: Problem, store: Path, history: Sequence[Iteration]) -> Plan:
    """The boxes follow from the folder's resolved recipe. Splines, bins and targets are the ones that it used."""
    splines = {}
    for name, stored in archive.unpack(store / "splines.npz", _StoredSplines).splines.items():
        splines[name] = SPLINES.get(stored.kind, PairSpline)(stored.knots, stored.nodes, stored.stiffness)
    used = {state.name: state.comparisons for state in last_accepted(history).states} if history else {}
    grids = {state: {name: _grid_of(measured) for name, measured in curves.items()} for state, curves in used.items()}
    return prepare_on(problem, problem.simulation.platform, 1, EarlierChoices(splines, grids, used)).plan


def _grid_of(measured: Comparison) -> Grid:
    start = next(geometry for kind, geometry in GEOMETRIES.items() if kind == measured.kind).span(np.inf)[0]
    return Grid(float(f"{(measured.x[-1] - start) / (len(measured.x) - 0.5):.14g}"), len(measured.x), start)
