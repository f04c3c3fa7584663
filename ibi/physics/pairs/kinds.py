"""Pair potentials and g(r), as a user states them."""

from ibi.inputs.fields import Length
from ibi.inputs.sources import Selection
from ibi.physics.pairs.prior import DecayPrior
from ibi.physics.tables.kinds import DeclaredTable, DeclaredTarget, SplineSettings
from ibi.physics.tables.prior import Prior


class PairSettings(SplineSettings):
    cutoff: Length | None = None
    """Range of the potential, which is zero there. Default: as far as the target supports; for atoms with `scattering`
    or `parameters`, 0.8 nm."""
    select: Selection | None = None
    """For atoms: one or two MDAnalysis selections. Default: the two halves of the name, as elements or atom names."""


class PairTable(PairSettings, DeclaredTable):
    """The potential between two bead types, or a correction between two kinds of atom: `PairTable("W-W", cutoff=0.9)`.

    It is a free spline, or a formula under `fit`, or `fixed`. Without a cutoff it reaches as far as its target
    supports.
    """

    kind = "pair"
    section = "pairs"

    prior: Prior = DecayPrior()
    """What is expected of a free table. For a correction to a force field the default is `CorrectionPrior()`."""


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
