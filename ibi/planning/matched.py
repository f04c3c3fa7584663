"""A recipe's interactions, fitted to the forces: as the result, or as the start of a structural fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from ibi.core.arrays import Floats
from ibi.core.grid import Grid
from ibi.interactions.parameters import ParameterBlock, ParameterVector
from ibi.interactions.protocol import Interaction
from ibi.interactions.spline import Spline, SplineInteraction
from ibi.inversion.force_matching import ForceMatching
from ibi.inversion.problem import MatchedForces
from ibi.model.geometry import GEOMETRIES, MANY_BODY
from ibi.planning.entries import all_entries, state_points
from ibi.planning.force_pass import ForcePass, StateFrames
from ibi.planning.inversion_guesses import from_table
from ibi.planning.many_body import ManyBodyPlan
from ibi.recipe.loading import Loaded

_FEW_SAMPLES = 20  # in all frames: beyond the last so many, a wall takes over from the fit
_FEWEST_INTERVALS = 3
_NODES_IN_AN_INTERVAL = 8  # so that a table's own spline is the fitted one
_UNBOUNDED = 1e6  # in kT: a table's prior, where the smoothing alone is to speak
_CONTACT = 1.0  # neighbours of a bead: the nearest ones, which feel the wall


def with_matched_forces(
    loaded: Loaded,
    found: ForcePass,
    planned: Sequence[Interaction],
    many_body: Mapping[str, ManyBodyPlan],
    kt: float,
) -> tuple[tuple[Interaction, ...], MatchedForces]:
    """`planned` are the interactions of a structural fit. Tables get the finer knots that forces can fix."""
    entries = {name: (key, entry) for name, key, entry in all_entries(loaded.recipe)}
    samples = {name: _samples(found, name) for name in found.basis.knots}
    for each in (each for each in planned if each.blocks):
        if each.name not in samples or samples[each.name].sum() < 2 * _FEW_SAMPLES:
            raise loaded.error(
                entries[each.name][0], "has too few samples in forces. Use more frames, or hold it fixed."
            )
    ranges = {name: _range(found.basis.knots[name], own, 0) for name, own in samples.items()}

    def on_knots(each: SplineInteraction, left_out: int) -> Spline:
        grid, kind = found.basis.knots[each.name], each.spline.kind
        knots = _range(grid, samples[each.name], left_out)
        if kind == "pair" or kind == "triplet" or GEOMETRIES[kind].periodic:
            knots = grid.edges[grid.edges >= knots[0]] if kind == "pair" else grid.edges
        if each.name in many_body:
            return many_body[each.name].spline(knots)
        start, stop = each.spline.nodes[0], knots[-1] if kind == "pair" else max(each.spline.nodes[-1], knots[-1])
        count = max(round(_NODES_IN_AN_INTERVAL * (stop - start) / grid.step) + 1, len(each.spline.nodes))
        return replace(each.spline, knots=knots, nodes=np.linspace(start, stop, count))

    wide = [
        _free(each, on_knots(each, 0), many_body, kt) if isinstance(each, SplineInteraction) else each
        for each in planned
    ]
    ranges |= {each.name: each.spline.knots for each in wide if isinstance(each, SplineInteraction)}
    weights = {name: point.weight for name, point in state_points(loaded.recipe).items()}
    blocks = np.sum([weights[name] * own.blocks for name, own in found.states.items()], axis=0)
    components = round(sum(weights[name] * own.components for name, own in found.states.items()))
    fit = ForceMatching(wide, found.basis, ranges, blocks, components).fit()

    vector, is_result = (
        ParameterVector(b for each in wide for b in each.blocks),
        loaded.recipe.update.method == "force-matching",
    )
    delivered, maps = [], []
    for each, first in zip(wide, planned, strict=True):
        theta, matrix = fit.theta[vector.indices(each.blocks)], np.eye(len(vector.indices(each.blocks)))
        if isinstance(each, SplineInteraction):
            walled = on_knots(each, _FEW_SAMPLES)
            x = np.linspace(walled.knots[0], walled.knots[-1], 4 * len(walled.knots))
            matrix = walled.projection(x) @ each.spline.basis(x)
            each, theta = _free(each, _no_softer(walled, matrix @ theta), many_body, kt), matrix @ theta
        maps.append(matrix)
        each = _starting_at(each, theta)
        delivered.append(
            each
            if is_result
            else _as_start(first, each, kt)
            if entries[each.name][1].start == "force-matching"
            else first
        )
    to_delivered = linalg.block_diag(*maps)
    errors = [to_delivered @ own @ to_delivered.T if is_result else None for own in (fit.sampling, fit.smoothing)]
    first_state, *_ = found.states.values()
    return tuple(delivered), MatchedForces(
        frames=sum(own.frames for own in found.states.values()),
        rms_force=fit.rms_force,
        rms_residual=fit.rms_residual,
        temperature_ratio=_temperature_ratio(found, first_state),
        notes=[note for own in found.states.values() for note in own.notes],
        sampling=errors[0],
        smoothing=errors[1],
    )


def _samples(found: ForcePass, name: str) -> Floats:
    """In each interval of a term's basis, over all frames. Those past its ends count there."""
    grid, counts = found.basis.knots[name], np.zeros(found.basis.knots[name].size)
    for own in (own for own in found.states.values() if name in own.histograms):
        x = own.model.coordinate[name].fine_grid.centres
        inside = x < grid.stop if name in own.model.pairs else slice(None)
        places = np.clip((x[inside] - grid.start) / grid.step, 0, grid.size - 1).astype(int)
        counts += np.bincount(places, own.histograms[name][inside] * own.frames, grid.size)
    return counts


def _range(grid: Grid, samples: Floats, left_out: int) -> Floats:
    """The knots around all samples but that many at either end."""
    first, after = (int(np.argmax(np.cumsum(own) > left_out)) for own in (samples, samples[::-1]))
    first = min(first, grid.size - _FEWEST_INTERVALS)
    return grid.edges[first : max(grid.size - after, first + _FEWEST_INTERVALS) + 1]


def _free(
    each: SplineInteraction, spline: Spline, many_body: Mapping[str, ManyBodyPlan], kt: float
) -> SplineInteraction:
    """Only the angles of a triplet have a range that no frame reaches, and so need a prior."""
    zeros = np.zeros(spline.size)
    block = ParameterBlock(each.name, zeros, zeros, np.eye(spline.size) * (_UNBOUNDED * kt) ** 2)
    if spline.kind == "triplet":
        block = many_body[each.name].block(spline, zeros)
    return replace(each, spline=spline, blocks=(block,))


def _no_softer(spline: Spline, theta: Floats) -> Spline:
    """A pair's wall goes on at least as curved as it was last seen, however blurred its g(r) is."""
    if spline.kind != "pair":
        return spline
    step = spline.knots[1] - spline.knots[0]
    bend = float(np.diff(spline.basis(spline.knots[:3]) @ theta, 2)[0] / step**2)
    return replace(spline, stiffness=max(spline.stiffness, bend))


def _starting_at(each: Interaction, theta: Floats) -> Interaction:
    starts = np.split(theta, np.cumsum([len(block.start) for block in each.blocks], dtype=int))
    return replace(each, blocks=tuple(replace(b, start=own) for b, own in zip(each.blocks, starts, strict=False)))


def _as_start(planned: Interaction, matched: Interaction, kt: float) -> Interaction:
    if not isinstance(planned, SplineInteraction):
        return matched
    spline, table = planned.spline, matched.at(matched.blocks[0].start)
    if spline.kind in MANY_BODY:
        x = np.linspace(spline.knots[0], spline.knots[-1], 4 * len(spline.knots))
        return _starting_at(planned, spline.projection(x) @ table.energy(x))
    return _starting_at(planned, from_table(spline, table, kt))


def _temperature_ratio(found: ForcePass, state: StateFrames) -> float | None:
    """⟨F·(−∇Ψ)⟩/⟨∇²Ψ⟩ over kT, which is 1 at equilibrium for any Ψ. So it tells a wrong unit of force.

    Ψ is a sum over pairs of (a − r)³ within a, the knot that holds about the nearest neighbour.
    """
    pushes = curvature = 0.0
    for name, pair in state.model.pairs.items() if not state.model.has_coulomb else ():
        if grid := found.basis.knots.get(name):
            r, counts = pair.fine_grid.centres, state.histograms[name]
            contact = np.interp(_CONTACT * min(map(len, pair.members)), np.cumsum(counts), r)
            end = grid.edges[min(int(np.searchsorted(grid.edges, contact)), grid.size)]
            (x, matrix), inside = found.basis.projection(name, grid.edges), np.maximum(end - r, 0)
            pushes += state.blocks[:, found.basis.columns[name], -1].sum(axis=0) @ matrix @ np.maximum(end - x, 0) ** 3
            curvature += state.frames * counts @ (12 * inside - 12 * inside**2 / r)
    return float(pushes / curvature / state.model.kt) if curvature > 0 else None
