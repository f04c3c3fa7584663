"""A state's scattering sets: their files, the coordinates that they need, and their observables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ibi.core import limits
from ibi.core.errors import InputError
from ibi.core.grid import Grid
from ibi.core.total import Total
from ibi.formats.curves.totals import FEWEST_POINTS, read_total
from ibi.physics.pairs.sense import check_wavenumbers
from ibi.physics.scattering.kinds import ScatteringSet
from ibi.physics.scattering.limits import Limits
from ibi.physics.scattering.scatterers import Sample, Scatterers
from ibi.physics.scattering.small_angle import SmallAngleTotal
from ibi.physics.scattering.total import ScatteringTotal
from ibi.structure.totals import TotalFormula
from ibi.system.coordinates import Coordinate, IntramolecularDistance, PairDistance

USUAL_RANGE = (5.0, 300.0)  # in 1/nm, over which R is usually taken
USUAL_STEP = 0.005  # in nm: bins that carry that range
_LONGEST_WAVE = 1.5  # in π over the range of g: below it, a total depends on what lies beyond the box
_FINE_BINS = 5  # within a molecule, in one between molecules
_ROOM_TO_UNFOLD = 2.0  # in a molecule's present extent


def read_totals(sets: Mapping[str, ScatteringSet], are_atoms: bool, reduced: bool = False) -> dict[str, Total]:
    if len(sets) > limits.SCATTERING_SETS:
        raise InputError(f"has {len(sets)} sets; the limit is {limits.SCATTERING_SETS}. Leave some out.")
    totals: dict[str, Total] = {}
    for name, given in sets.items():
        if name.lower() in map(str.lower, totals):
            raise InputError(f"{name} shares its name, and so its file, with another set. Rename one.")
        if given.dilute:
            raise InputError(f"{name}: dilute is for colloids. Give the beads a diameter, or remove it.")
        total = read_total(
            given.file, given.form, given.unit or ("nm" if reduced else None), given.column, given.q_range
        )
        totals[name] = within_range(total, *(given.q_range or (USUAL_RANGE if are_atoms else (0, np.inf))))
    return totals


def within_range(total: Total, low: float, high: float) -> Total:
    if len((part := total.between(low, high)).q) < FEWEST_POINTS:
        raise InputError(
            f"{total.source} runs from {total.q[0]:.3g} to {total.q[-1]:.3g} /nm, and has fewer than {FEWEST_POINTS} "
            f"points between {low:.3g} and {high:.3g}, where it can be used. Check its unit, and q_range."
        )
    return part


@dataclass(frozen=True, eq=False)
class Experiment:
    """The sets of one state, on the particles of one model."""

    sets: Mapping[str, ScatteringSet]
    totals: Mapping[str, Total]
    scatterers: Scatterers
    volume: float

    @classmethod
    def of(
        cls, sets: Mapping[str, ScatteringSet], totals: Mapping[str, Total], sample: Sample, volume: float
    ) -> "Experiment":
        return cls(sets, totals, Scatterers.of(sample, sets), volume)

    def check(self) -> list[str]:
        """Raise what its observables would, before anything is spent on the rest of a plan. Returns warnings."""
        warnings, scatterers = [], self.scatterers
        are_free = not any(len(pairs[0]) for pairs in scatterers.within.values())
        for name, total in self.totals.items():
            self_term = self._formula(name, total, Grid(1.0, 1), Grid(1.0, 1))[0].self_term
            warnings += Limits.of(total, self_term).check(name)
            if are_free:
                check_wavenumbers(name, total.q, total.values / self_term, scatterers.particles / self.volume)
        return warnings

    def _formula(self, name: str, total: Total, grid: Grid, inner: Grid) -> tuple[TotalFormula, list[str]]:
        try:
            return self.scatterers.formula(self.sets[name], total, self.volume, grid, inner)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def inner_grid(self, grid: Grid) -> Grid:
        """Both sums end at one distance, so that a long chain's own pairs still fill the hole that it leaves."""
        listed = [pairs for pairs in self.scatterers.within.values() if len(pairs[0])]
        end = grid.stop if listed else grid.step
        if listed and (positions := self.scatterers.sample.positions) is not None:
            extent = max(np.linalg.norm(positions[i] - positions[j], axis=1).max() for i, j in listed)
            end = min(end, _ROOM_TO_UNFOLD * extent)
        return Grid.up_to(end, grid.step / _FINE_BINS)

    def _names(self, present: tuple[Coordinate, ...]) -> dict[str, str]:
        """The coordinate of each pair of kinds: one that is there already, or else a name that no user can give."""
        known = {
            frozenset(atoms.tobytes() for atoms in c.members): c.name for c in present if isinstance(c, PairDistance)
        }
        return {
            name: known.get(frozenset(atoms.tobytes() for atoms in members), f"{name} between molecules")
            for name, members in self.scatterers.pairs.items()
        }

    def with_coordinates(self, present: tuple[Coordinate, ...], grid: Grid) -> tuple[Coordinate, ...]:
        pairs, inner, taken = self.scatterers.pairs, self.inner_grid(grid), {coordinate.name for coordinate in present}
        return (
            *present,
            *(
                PairDistance(coordinate_name, grid, pairs[name])
                for name, coordinate_name in self._names(present).items()
                if coordinate_name not in taken
            ),
            *(
                IntramolecularDistance(f"{name} within a molecule", inner, members)
                for name, members in self.scatterers.within.items()
                if len(members[0])
            ),
        )

    def observables(
        self, present: tuple[Coordinate, ...], grid: Grid, inner: Grid | None = None, diameter: float | None = None
    ) -> list[ScatteringTotal]:
        """With a `diameter`, they are those of colloids."""
        between = tuple(self._names(present).values())
        within = tuple(
            f"{name} within a molecule" * bool(len(pairs[0])) for name, pairs in self.scatterers.within.items()
        )
        kind: Callable[..., ScatteringTotal] = (
            partial(SmallAngleTotal, diameter=diameter) if diameter else ScatteringTotal
        )
        has_hydrogen = self.scatterers.sample.are_atoms and "H" in self.scatterers.sample.labels
        fitted, inner = [], inner or self.inner_grid(grid)
        for name, given in self.sets.items():
            whole, highest = self.totals[name], np.pi / grid.step
            total = within_range(whole, 0, highest)
            if len(total.q) < len(whole.q):
                total = replace(total, notes=(*total.notes, f"used up to {highest:.3g} /nm, as the bins of g allow"))
            scored_from = (
                0.0 if given.q_range or self.scatterers.sample.are_atoms else _LONGEST_WAVE * np.pi / grid.stop
            )
            within_range(total, scored_from, highest)
            formula, notes = self._formula(name, total, grid, inner)
            fitted.append(
                kind(
                    name,
                    total,
                    formula,
                    between,
                    within,
                    self.scatterers.particles,
                    given.beam != "xray",
                    scored_from,
                    recoils=has_hydrogen and given.beam == "neutron",
                    source=total.source,
                    notes=(*total.notes, *notes, str(Limits.of(total, formula.self_term)), f"{len(total.q):,} points"),
                )
            )
        return fitted
