"""What is expected of a free table before its target is seen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from ibi.core import limits
from ibi.core.arrays import Floats
from ibi.inputs.fields import Positive
from ibi.inputs.schema import Schema
from ibi.physics.tables.spline import Spline
from ibi.protocols.parameters import ParameterBlock

PriorSizes = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=limits.PRIOR_SIZES)]


@dataclass(frozen=True, eq=False)
class TableOutline:
    """What a prior is told of the table that it is for. Its k coefficients are in kJ/mol."""

    name: str
    spline: Spline  # `basis(x)` gives its functions, shaped (len(x), k), and `knots` its range
    start: Floats  # (k,), the first coefficients
    guess: Floats  # (k,), those that the target alone suggests
    kt: float  # for a many-body term: over the weight of a typical group
    landmark: float = 0.0  # a pair's first peak, the contact of two atoms, or the likeliest angle or count
    misplaced: float = 0.0  # the share of its distance by which the guess of a wall may be off
    reference: Callable[[Floats], Floats] | None = None  # the potential that the table is added to


class Prior(Schema):
    """A Gaussian prior on a table's coefficients. Subclass it, or change the numbers of a built-in one."""

    def block(self, table: TableOutline) -> ParameterBlock:
        """The table's parameters with this prior."""
        raise NotImplementedError
