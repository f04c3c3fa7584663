"""A problem's interactions, fitted to the forces: as the result, or as the start of a structural fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ibi.core.arrays import Floats, Mask
from ibi.core.geometry import MANY_BODY
from ibi.core.linear_algebra import variance_of
from ibi.inference.force_fit import ForceLeastSquares
from ibi.physics.many_body.plan import ManyBodyPlan
from ibi.physics.tables.guesses import from_table
from ibi.physics.tables.spline import Spline, SplineInteraction
from ibi.preparation.force_pass import ForcePass, StateFrames
from ibi.preparation.terms import Terms
from ibi.protocols.interaction import Interaction
from ibi.protocols.parameters import ParameterBlock, ParameterVector
from ibi.protocols.plan import MatchedForces

_FEWEST_SAMPLES = 40
_HARDLY_KNOWN = 0.25  # the error in kT of the rise from one knot to the next, past which a wall takes over
_FEWEST_INTERVALS = 3
_NODES_IN_AN_INTERVAL = 8  # so that a table's own spline is the fitted one
_UNBOUNDED = 1e6  # in kT: a table's prior, where the smoothing alone is to speak
_CONTACT = 1.0  # neighbours of a bead: the nearest ones, which feel the wall


@dataclass(frozen=True, eq=False)
class Matcher:
    terms: Terms
    found: ForcePass
    many_body: Mapping[str, ManyBodyPlan]
    kt: float

    def matched(self, planned: Sequence[Interaction]) -> tuple[tuple[Interaction, ...], MatchedForces]:
        """`planned` are the interactions of a structural fit. Tables get the finer knots that forces can fix."""
        problem, states = self.terms.problem, self.found.states
        ranges = {name: _range(grid.edges, _samples(self.found, name)) for name, grid in self.found.basis.knots.items()}
        wide = [self._over_all_samples(interaction, ranges) for interaction in planned]
        ranges |= {
            interaction.name: interaction.spline.knots
            for interaction in wide
            if isinstance(interaction, SplineInteraction)
        }
        heaviest = max(state.weight for state in problem.states if state.name in states)
        weights = {state.name: state.weight / heaviest for state in problem.states}
        blocks = np.sum([weights[name] * state_sums.blocks for name, state_sums in states.items()], axis=0)
        components = round(sum(weights[name] * state_sums.components for name, state_sums in states.items()))
        fit = ForceLeastSquares(wide, self.found.basis, ranges, blocks, components).fit()

        vector = ParameterVector(block for interaction in wide for block in interaction.blocks)
        covariance = fit.sampling + fit.smoothing
        delivered, to_delivered = [], []
        for interaction in wide:
            place = vector.indices(interaction.blocks)
            walled, to_walled = self._walled(interaction, fit.theta[place], covariance[np.ix_(place, place)])
            delivered.append(walled)
            to_delivered.append(to_walled)

        frames = sum(state_sums.frames for state_sums in states.values())
        notes = [note for state_sums in states.values() for note in state_sums.notes]
        ratio = _temperature_ratio(self.found, next(iter(states.values())))
        record = MatchedForces(frames, fit.rms_force, fit.rms_residual, ratio, list(dict.fromkeys(notes)))
        if not problem.update.fits_structure:
            change = linalg.block_diag(*to_delivered)
            sampling, smoothing = change @ fit.sampling @ change.T, change @ fit.smoothing @ change.T
            return tuple(delivered), replace(record, sampling=sampling, smoothing=smoothing)

        asked = {name for name, table in self.terms.tables.items() if table.start == "force-matching"}
        starts = []
        for interaction, matched in zip(planned, delivered, strict=True):
            starts.append(_as_start(interaction, matched, self.kt) if interaction.name in asked else interaction)
        return tuple(starts), record

    def _over_all_samples(self, interaction: Interaction, ranges: Mapping[str, Floats]) -> Interaction:
        weight = interaction.sampled.weight if interaction.sampled else 1.0
        if interaction.blocks and (
            interaction.name not in ranges or _samples(self.found, interaction.name).sum() < _FEWEST_SAMPLES * weight
        ):
            key = self.terms.tables[interaction.name].key()
            raise self.terms.origin.error(key, "has too few samples in forces. Use more frames, or hold it fixed.")
        return (
            self._on_knots(interaction, ranges[interaction.name])
            if isinstance(interaction, SplineInteraction)
            else interaction
        )

    def _on_knots(self, each: SplineInteraction, knots: Floats) -> SplineInteraction:
        """A pair's go on to its cutoff, and a triplet's and a dihedral's cover all angles."""
        grid, kind = self.found.basis.knots[each.name], each.spline.kind
        if kind in ("pair", "triplet", "dihedral"):
            knots = grid.edges[grid.edges >= knots[0]] if kind == "pair" else grid.edges
        if each.name in self.many_body:
            spline = self.many_body[each.name].spline(knots)
        else:
            start, stop = each.spline.nodes[0], max(each.spline.nodes[-1], knots[-1] * (kind == "bond"))
            count = max(round(_NODES_IN_AN_INTERVAL * (stop - start) / grid.step) + 1, len(each.spline.nodes))
            spline = replace(each.spline, knots=np.minimum(knots, stop), nodes=np.linspace(start, stop, count))
        zeros = np.zeros(spline.size)
        block = ParameterBlock(each.name, zeros, zeros, np.eye(spline.size) * (_UNBOUNDED * self.kt) ** 2)
        # Only the angles of a triplet have a range that no frame reaches, and so need a prior.
        return replace(
            each,
            spline=spline,
            blocks=(self.many_body[each.name].block(spline, zeros) if kind == "triplet" else block,),
        )

    def _walled(self, interaction: Interaction, theta: Floats, covariance: Floats) -> tuple[Interaction, Floats]:
        """Starting at θ, with walls where a table is hardly known; and the matrix from θ to its own parameters."""
        if not isinstance(interaction, SplineInteraction):
            return _starting_at(interaction, theta), np.eye(len(theta))
        knots = interaction.spline.knots
        rises = (
            variance_of(np.diff(interaction.spline.basis(knots), axis=0), covariance) < (_HARDLY_KNOWN * self.kt) ** 2
        )
        walled = self._on_knots(interaction, _range(knots, rises))
        x = np.linspace(walled.spline.knots[0], walled.spline.knots[-1], 4 * len(walled.spline.knots))
        matrix = walled.spline.projection(x) @ interaction.spline.basis(x)
        return _starting_at(replace(walled, spline=_no_softer(walled.spline, matrix @ theta)), matrix @ theta), matrix


def _samples(matched: ForcePass, name: str) -> Floats:
    """In each interval of a term's basis, over all frames. Those past its ends count there."""
    grid, counts = matched.basis.knots[name], np.zeros(matched.basis.knots[name].size)
    for state in (state for state in matched.states.values() if name in state.histograms):
        x = state.model.coordinate[name].fine_grid.centres
        inside = x < grid.stop if name in state.model.pairs else slice(None)
        places = np.clip((x[inside] - grid.start) / grid.step, 0, grid.size - 1).astype(int)
        counts += np.bincount(places, state.histograms[name][inside] * state.frames, grid.size)
    return counts


def _range(knots: Floats, filled: Floats | Mask) -> Floats:
    """The knots around all the intervals that are `filled`."""
    first, after = (int(np.argmax(from_one_end > 0)) for from_one_end in (filled, filled[::-1]))
    first = max(min(first, len(filled) - _FEWEST_INTERVALS), 0)
    return knots[first : max(len(filled) - after, first + _FEWEST_INTERVALS) + 1]


def _no_softer(spline: Spline, theta: Floats) -> Spline:
    """A pair's wall goes on at least as curved as it was last seen, however blurred its g(r) is."""
    if spline.kind != "pair":
        return spline
    step = spline.knots[1] - spline.knots[0]
    bend = float(np.diff(spline.basis(spline.knots[:3]) @ theta, 2)[0] / step**2)
    return replace(spline, stiffness=max(spline.stiffness, bend))


def _starting_at(interaction: Interaction, theta: Floats) -> Interaction:
    starts = np.split(theta, np.cumsum([len(block.start) for block in interaction.blocks], dtype=int))
    return replace(
        interaction, blocks=tuple(replace(b, start=start) for b, start in zip(interaction.blocks, starts, strict=False))
    )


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
