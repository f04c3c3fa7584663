"""From a bead recipe to the problem it poses, with every default resolved and every check made."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ibi.core import limits
from ibi.core.grid import Grid
from ibi.core.term import Term
from ibi.core.units import BOLTZMANN
from ibi.inversion.problem import Constraint, Problem, State, Target
from ibi.potentials.analytic import tabulate
from ibi.potentials.spline import SplineForm
from ibi.potentials.table import Table
from ibi.recipe import pair_targets, settings
from ibi.recipe.bonded_targets import BondedCurve, boltzmann_curve
from ibi.recipe.composition import interactions, pair_types, state_points
from ibi.recipe.loading import Loaded
from ibi.recipe.points import Point, check_entries, cutoff_of, read_point
from ibi.recipe.potentials import energy_function
from ibi.recipe.resolved import Planned, resolved_recipe
from ibi.recipe.schema import StatePoint
from ibi.recipe.splines import bonded_spline, pair_spline, table_nodes
from ibi.recipe.unknowns import unknowns
from ibi.structure.cleaning import CleanCurve, clean

_RANGE_IN_CUTOFFS = 1.4  # g beyond the cutoff is not fitted, so it tests the potential's range


def plan_beads(
    loaded: Loaded, platform: str, workers: int, known_splines: Mapping[str, SplineForm] | None = None
) -> Planned:
    """`known_splines` are those of a run being resumed, whose coefficients mean nothing on others."""
    check_entries(loaded)
    recipe, given = loaded.recipe, loaded.recipe.simulation
    kt = BOLTZMANN * min(point.temperature or 0.0 for point in state_points(recipe).values())
    cutoffs = {name: cutoff_of(loaded, name, pair, kt) for name, pair in recipe.pairs.items()}
    points = {name: read_point(loaded, name, point, cutoffs) for name, point in state_points(recipe).items()}
    shapes = _pair_shapes(loaded, points, cutoffs, kt)
    widths = {name: min(pair_targets.wall_width(s, cutoffs[name]) for s in found) for name, found in shapes.items()}
    step = given.dr or min(pair_targets.working_step(s, cutoffs[name]) for name, found in shapes.items() for s in found)
    bonded = _bonded_shapes(loaded, points, kt)
    grids = {name: _common_grid(found) for name, found in bonded.items()}

    terms = {
        name: _terms(loaded, point, _pair_grid(loaded, point, cutoffs, step), grids) for name, point in points.items()
    }
    targets = {name: _targets(point, terms[name], cutoffs) for name, point in points.items()}
    splines, fixed, spacings = {}, {}, {}
    for name, (kind, entry) in interactions(recipe).items():
        grid = grids.get(name) or Grid.up_to(cutoffs[name] + step, step)
        if entry.knot_spacing and entry.knot_spacing < grid.step:
            raise loaded.error(
                (f"{kind}s", name, "knot_spacing"),
                f"cannot be finer than the bins, {grid.step:.3g} nm. Raise it, or lower simulation.dr.",
            )
        if entry.fixed:
            fixed[name] = _fixed_table(loaded, name, table_nodes(kind, grid, cutoffs.get(name)), kt)
        elif kind == "pair":
            spacings[name] = entry.knot_spacing or max(widths[name] / 2, 1.5 * step)
            values = [np.resize(found[name].values, grid.size) for found in targets.values() if name in found]
            splines[name] = pair_spline(grid, values, cutoffs[name], widths[name], spacings[name], kt)
        else:
            width, (lows, highs) = (
                min(c.width for c in bonded[name]),
                zip(*(c.support for c in bonded[name]), strict=True),
            )
            spacing = (kind == "bond" and entry.knot_spacing) or max(width / 2, 2 * grid.step)
            splines[name] = bonded_spline(kind, grid, (min(lows), max(highs)), width, spacing, kt)
    splines = dict(known_splines or splines)

    replicas = given.replicas or workers // math.gcd(workers, len(points))
    states = []
    for name, point in points.items():
        model = point.composition.model(recipe, point.temperature, terms[name])
        if abs(model.charges.sum()) > 1e-6 * max(np.abs(model.charges).sum(), 1):
            raise loaded.error(
                ("beads",), "the charges in the box do not add up to 0. Correct the charges or the counts."
            )
        times = _time_scales(loaded, points, widths, bonded)
        dynamics = settings.dynamics(given, platform, *times, sum(s.size for s in splines.values()), replicas)
        found = constraints(loaded, point.given, targets[name])
        state = State(name, model, targets[name], dynamics, replicas, point.given.weight, found)
        states.append(pair_targets.finished(state, point.pairs, cutoffs))
    problem = Problem(
        tuple(states),
        unknowns(loaded, splines, states),
        settings.update_rule(recipe),
        settings.tolerances(recipe, tuple(states)),
        given.seed,
        fixed,
    )
    counts = {name: point.composition.counts for name, point in points.items()}
    return Planned(resolved_recipe(recipe, problem, counts, cutoffs, spacings), problem, splines)


def _fixed_table(loaded: Loaded, name: str, nodes: np.ndarray, kt: float) -> Table:
    kind, entry = interactions(loaded.recipe)[name]
    assert entry.fixed is not None
    with loaded.at(f"{kind}s", name, "fixed"):
        return tabulate(energy_function(entry.fixed, kind, loaded.recipe.units == "reduced", kt)[0], nodes, kind, kt)


def _pair_shapes(
    loaded: Loaded, points: Mapping[str, Point], cutoffs: Mapping[str, float], kt: float
) -> dict[str, list[CleanCurve]]:
    """The curves that set each pair's length scales: its targets, or its fixed potential's Boltzmann factor."""
    shapes = {}
    for name, pair in loaded.recipe.pairs.items():
        shapes[name] = [point.pairs[name].clean for point in points.values() if name in point.pairs]
        if pair.fixed:
            r = Grid(cutoffs[name] / 1000, 1200).centres
            table = _fixed_table(loaded, name, np.linspace(0, cutoffs[name], 1001), kt)
            shapes[name].append(clean(r, np.exp(np.minimum(-table.energy(r) / kt, 50)), core=0))
        elif not shapes[name]:
            raise loaded.error(
                ("pairs", name), "occurs in no state that has its target. Remove it, or correct the counts."
            )
    return shapes


def _bonded_shapes(loaded: Loaded, points: Mapping[str, Point], kt: float) -> dict[str, list[BondedCurve]]:
    shapes, reach = {}, min(point.composition.box.max_radius for point in points.values())
    for name, (kind, entry) in interactions(loaded.recipe).items():
        if kind == "pair":
            continue
        shapes[name] = [point.bonded[name] for point in points.values() if name in point.bonded]
        if entry.fixed:
            with loaded.at(f"{kind}s", name, "fixed"):
                function, _ = energy_function(entry.fixed, kind, loaded.recipe.units == "reduced", kt)
                shapes[name].append(boltzmann_curve(function, kind, kt, reach))
        if not shapes[name]:
            raise loaded.error(
                (f"{kind}s", name),
                "occurs in no state that has its target. Remove it, or correct the counts.",
            )
        if kind == "bond" and (longest := max(curve.support[1] for curve in shapes[name])) > reach:
            raise loaded.error(
                ("bonds", name),
                f"reaches {longest:.3g} nm, past half the box ({reach:.3g} nm). Check the target's unit.",
            )
    return shapes


def _common_grid(curves: list[BondedCurve]) -> Grid:
    grids = [curve.grid() for curve in curves]
    span = max(grid.stop for grid in grids) - grids[0].start
    size = min(round(span / min(grid.step for grid in grids)), limits.WORKING_BINS)
    return Grid(span / size, size, grids[0].start)


def _pair_grid(loaded: Loaded, point: Point, cutoffs: Mapping[str, float], step: float) -> Grid:
    longest, half, given = (
        max(cutoffs.values()),
        point.composition.box.max_radius,
        loaded.recipe.simulation.r_max,
    )
    if given and not longest - step <= given <= half * (1 + 1e-9):
        raise loaded.error(
            ("simulation", "r_max"),
            f"must lie between the cutoff, {longest:g} nm, and half the box, {half:.4g} nm.",
        )
    if not 10 <= min(cutoffs.values()) / step <= longest / step <= limits.WORKING_BINS:
        raise loaded.error(
            ("simulation", "dr"),
            f"bins of {step:.3g} nm must divide each cutoff into 10 to {limits.WORKING_BINS:,} parts. Set dr "
            "accordingly.",
        )
    return Grid.up_to(
        min(max(given or _RANGE_IN_CUTOFFS * longest, math.ceil(longest / step - 1e-6) * step), half), step
    )


def _terms(loaded: Loaded, point: Point, pair_grid: Grid, grids: Mapping[str, Grid]) -> tuple[Term, ...]:
    entries = interactions(loaded.recipe)
    return tuple(
        Term(name, entries[name][0], grids.get(name, pair_grid), members) for name, members in point.members.items()
    )


def _targets(point: Point, terms: tuple[Term, ...], cutoffs: Mapping[str, float]) -> dict[str, Target]:
    targets = {}
    for term in terms:
        if term.name in point.pairs:
            target = pair_targets.on_grid(point.pairs[term.name], term.grid, cutoffs[term.name])
            targets[term.name] = replace(target, notes=(*target.notes, *point.doubts.get(term.name, ())))
        elif term.name in point.bonded:
            targets[term.name] = point.bonded[term.name].target(term.grid)
    return targets


def constraints(loaded: Loaded, point: StatePoint, targets: Mapping[str, Target]) -> tuple[Constraint, ...]:
    found = [] if point.pressure is None else [Constraint("pressure", point.pressure)]
    found += [] if point.compressibility is None else [Constraint("compressibility", point.compressibility)]
    for name, pair in loaded.recipe.pairs.items():
        if pair.kirkwood_buff is not None:
            if name not in targets or loaded.recipe.states:
                raise loaded.error(
                    ("pairs", name, "kirkwood_buff"), "needs a pair with a target, in a recipe of one state."
                )
            found.append(Constraint("kirkwood_buff", pair.kirkwood_buff, name))
    return tuple(found)


def _time_scales(
    loaded: Loaded,
    points: Mapping[str, Point],
    widths: Mapping[str, float],
    bonded: Mapping[str, list[BondedCurve]],
) -> tuple[float, float, float]:
    """The time step, and the times to cross a wall and the mean spacing. All states share the hottest's."""
    beads, types = loaded.recipe.beads, pair_types(loaded)
    kt = BOLTZMANN * max(point.temperature for point in points.values())
    masses = [bead.mass for bead in beads.values()]
    wall_time = min(
        width / math.sqrt(kt * sum(1 / beads[t].mass for t in types[name])) for name, width in widths.items()
    )
    timestep = settings.PAIR_STEP * wall_time
    arm = min(
        (c.typical for found in bonded.values() for c in found if c.kind == "bond"),
        default=min(widths.values()) * 10,
    )
    for curve in itertools.chain(*bonded.values()):
        # An angle or dihedral is moved by three or four beads, each on an arm of about one bond.
        length = curve.width * {"bond": 1.0, "angle": arm / 1.7, "dihedral": arm / 3}[curve.kind]
        timestep = min(timestep, settings.BONDED_STEP * length / math.sqrt(2 * kt / min(masses)))
    spacing = min(point.composition.density for point in points.values()) ** (-1 / 3)
    return timestep, wall_time, spacing / math.sqrt(kt / max(masses))
