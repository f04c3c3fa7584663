"""Many-body terms, as a user states them. A mapping gives only their shapes."""

from pydantic import model_validator

from ibi.core.errors import InputError
from ibi.inputs.fields import Length
from ibi.inputs.schema import Schema
from ibi.physics.many_body.prior import ManyBodyPrior
from ibi.physics.tables.kinds import DeclaredTable
from ibi.physics.tables.prior import Prior

DENSITY_SUFFIX = ".density"  # a local density is written like the pair of the same beads, and needs files of its own


class TripletShape(Schema):
    """Which neighbours make a triplet, named `A-B-C` with the centre B."""

    neighbours: Length | None = None
    """The radius within which the target's angles are taken. A file of `ibi analyze angles` states its own."""
    cutoff: Length | None = None
    """Where each leg's weight exp(decay/(r − cutoff)) ends. Default: 1.23 times `neighbours`, as for mW water."""
    decay: Length | None = None
    """How early that weight fades. Default: 2/3 of the cutoff."""


class CountShape(Schema):
    """Which neighbours are counted, named `A-B` for the B around each A."""

    inner: Length
    """Within it a neighbour counts as 1."""
    outer: Length
    """Beyond it, as 0. Between them, as 1 − 3t² + 2t³ with t = (r² − inner²)/(outer² − inner²)."""

    @model_validator(mode="after")
    def _fades(self) -> "CountShape":
        if self.outer < 1.02 * self.inner:
            raise InputError("outer must be at least 2% beyond inner, or the count would jump. Raise it.")
        return self


class ManyBodyTable(DeclaredTable):
    prior: Prior = ManyBodyPrior()
    """What is expected of a free table."""


class TripletTable(TripletShape, ManyBodyTable):
    """A three-body term A(θ)·f(r)·f(r′) with the centre B: `TripletTable("A-B-C", neighbours=0.35)`."""

    kind = "triplet"
    section = "triplets"


class LocalDensityTable(CountShape, ManyBodyTable):
    """An energy F(ρ) of each A, where ρ is its smooth count of B: `LocalDensityTable("A-B", inner=0.3, outer=0.5)`."""

    kind = "local_density"
    section = "local_densities"

    @property
    def run_name(self) -> str:
        """Its name in a run, and that of its target: `A-B.density`."""
        return self.name + DENSITY_SUFFIX
