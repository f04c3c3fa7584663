"""The shapes of the many-body terms, which a recipe and a mapping both give."""

from pydantic import model_validator

from ibi.core.errors import InputError
from ibi.recipe.fields import Length, Schema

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
