"""Pair potentials and g(r), as a user states them."""

from typing import Annotated

from pydantic import Field

from ibi.inputs.fields import Length, Name, Positive
from ibi.inputs.schema import Schema
from ibi.inputs.sources import PotentialSource, Selection
from ibi.physics.pairs.neighbours import NeighbourCountEvidence
from ibi.physics.pairs.prior import DecayPrior
from ibi.physics.tables.kinds import DeclaredTable, DeclaredTarget, SplineSettings
from ibi.physics.tables.prior import Prior
from ibi.protocols.problem import DeclaredObservable
from ibi.system.particles import Model


class PairSettings(SplineSettings):
    cutoff: Length | None = None
    """Range of the potential, which is zero there. Default: as far as the target supports; for atoms with `scattering`
    or `parameters`, 0.8 nm."""
    select: Selection | None = None
    """For atoms: one or two MDAnalysis selections. Default: the two halves of the name, as elements or atom names."""
    reference: PotentialSource | None = None
    """For beads: a potential that is held under the fitted table, and whose core stays. With `composition` it takes the
    place of the built-in one's short-ranged part, beside the charges."""


class PairTable(PairSettings, DeclaredTable):
    """The potential between two bead types, or a correction between two kinds of atom: `PairTable("W-W", cutoff=0.9)`.

    It is a free spline, or a formula under `fit`, or `fixed`. Without a cutoff it reaches as far as its target
    supports.
    """

    kind = "pair"
    section = "pairs"

    prior: Prior = DecayPrior()
    """What is expected of a free table. For a correction to a force field the default is `CorrectionPrior()`; on a
    reference it is `ReferencePrior()`, and outside a stated diameter `ColloidPrior()`."""


class PairStructure(DeclaredTarget):
    """The g(r) or S(q) of a pair: `PairStructure("W-W", curve, systematic_error="exact")`.

    Its options are those of a recipe's target. Without a target, its g(r) is predicted. The last three arguments are
    for a pair that has no `PairTable`, and are as there.
    """

    cutoff: Length | None = None
    """How far it is compared."""
    select: Selection | None = None
    """For atoms: one or two MDAnalysis selections."""
    knot_spacing: Length | None = None
    """How finely it is compared."""


class KnownCoordination(Schema):
    """How many of a pair's second kind lie around each of its first."""

    within: Length
    """The radius."""
    value: Annotated[float, Field(ge=0, le=1e4)]
    """Their mean number."""
    error: Positive = 0.05
    """Its standard error."""


class Coordination(KnownCoordination, DeclaredObservable):
    """A coordination number, as evidence: `Coordination("Si-O", within=0.2, value=4, error=0.1)`."""

    positional = ("pair",)

    pair: Name
    """The pair."""

    def planned(self, model: Model) -> NeighbourCountEvidence | None:
        return NeighbourCountEvidence.of(model, "coordination", self.pair, self.within, self.value, self.error)


class ClosestApproach(DeclaredObservable):
    """A distance that a pair does not come within, as evidence: `ClosestApproach("Si-O", 0.14)`."""

    positional = ("pair", "distance")

    pair: Name
    """The pair."""
    distance: Length
    """The distance."""

    def planned(self, model: Model) -> NeighbourCountEvidence | None:
        return NeighbourCountEvidence.of(model, "closest", self.pair, self.distance, 0.0, None)
