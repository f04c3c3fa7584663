"""From a stated table to its interaction: the part that pairs and bonded terms share."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass

from ibi.core.arrays import Floats
from ibi.core.errors import InputError
from ibi.inputs.sources import PotentialSource
from ibi.physics.tables.forms import tabulate
from ibi.physics.tables.guesses import bare_core, from_table
from ibi.physics.tables.kinds import DeclaredTable
from ibi.physics.tables.spline import Spline
from ibi.physics.tables.stated import stated_energy
from ibi.protocols.interaction import FixedInteraction
from ibi.protocols.problem import Problem
from ibi.protocols.table import Table


@dataclass(frozen=True, eq=False)
class TablePlan:
    problem: Problem
    term: DeclaredTable
    kt: float

    @property
    def name(self) -> str:
        return self.term.run_name

    def blame(self, *key: str) -> AbstractContextManager[None]:
        return self.problem.origin.at(*self.term.key(*key))

    def stated(self, key: str, nodes: Floats) -> Table:
        """The potential that its `fixed` or its `start` states."""
        with self.blame(key):
            energy, _ = stated_energy(getattr(self.term, key), self.term.kind, self.problem.is_reduced, self.kt)
            return tabulate(energy, nodes, self.term.kind, self.kt)

    def held(self, nodes: Floats) -> FixedInteraction:
        return FixedInteraction(self.name, (), None, self.stated("fixed", nodes))

    def start(self, spline: Spline, guesses: Mapping[str, Floats], expected: Floats) -> Floats:
        """Its first θ. `guesses` are by method, and `expected` is the best of them."""
        start = self.term.start
        if isinstance(start, PotentialSource):
            return from_table(spline, self.stated("start", spline.nodes), self.kt)
        if start == "zero":
            return bare_core(spline, expected, self.kt)
        if start in ("auto", "force-matching"):  # the latter is put in afterwards
            return guesses.get("pmf", expected) if self.problem.update.method == "ibi" else expected
        if start not in guesses:
            with self.blame("start"):
                raise InputError(
                    f"{start} does not suit this system; hnc is for pairs of beads, and needs a target for every pair. "
                    "Use auto."
                )
        return guesses[start]

    def stated_spacing(self, step: float, must_fit: bool) -> float | None:
        """Its knot_spacing, no finer than bins of `step`."""
        spacing = getattr(self.term, "knot_spacing", None)
        if spacing and spacing < step and must_fit and self.problem.update.fits_structure:
            with self.blame("knot_spacing"):
                raise InputError(f"cannot be finer than the bins, {step:.3g} nm. Raise it, or lower simulation.dr.")
        return spacing and max(spacing, step)

    def absent(self) -> InputError:
        message = "occurs in no state that has its target. Remove it, or correct the counts."
        return self.problem.origin.error(self.term.key(), message)
