"""A distribution's target, ready for the fit."""

from dataclasses import dataclass

from ibi.core.arrays import Floats, Mask
from ibi.core.curve import ClosedBox


@dataclass(frozen=True, eq=False)
class Target:
    """A cleaned distribution on its coordinate's bins. Run folders store it, so it is prepared only once."""

    values: Floats
    known: Mask  # bins the target covers
    window: Mask  # bins that RMSE(g) is taken over
    error: Floats | None = None
    modes: Floats | None = None  # F, where F·Fᵀ is the covariance of errors that span bins
    systematic_errors: Floats | None = None  # the like for the cleaning; they widen the band but do not weigh the fit
    q: Floats | None = None  # where S(q) is compared
    q_max: float | None = None  # for a target measured as S(q): nothing finer is known
    box: ClosedBox | None = None
    source: str = ""
    notes: tuple[str, ...] = ()
