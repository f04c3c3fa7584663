"""A distribution's target, ready for the fit."""

from dataclasses import dataclass

from ibi.core.arrays import Floats, Mask
from ibi.core.curve import ClosedBox, Curve
from ibi.core.variance import VarianceComponent


@dataclass(frozen=True, eq=False)
class Target:
    """A cleaned distribution on its coordinate's bins. Run folders store it, so it is prepared only once."""

    values: Floats
    known: Mask  # bins the target covers
    window: Mask  # bins that its RMSE is taken over
    noise: Floats  # standard error of each bin: as far as its scatter bears it out
    source: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class PairTarget(Target):
    file: Curve  # as it was given: a g(r) or an S(q)
    raw: Floats  # its g on these bins, without any cleaning
    first_peak: float
    q: Floats  # where S(q) is compared
    stated_noise: Floats | None  # the file's error column on these bins
    scatter: float  # its RMS noise, as far as that is seen and not only stated
    errors: tuple[VarianceComponent, ...] = ()  # that span bins
    errors_of_structure: tuple[VarianceComponent, ...] = ()  # the like, as factors on the true g − 1
    unseen_errors: Floats | None = None  # (bins, k), shifts that only widen the band
    is_exact: bool = False
    box: ClosedBox | None = None
    is_rough: bool = False  # an estimate whose wall may be misplaced
    wants_longer_range: bool = False  # than its potential's cutoff
    has_chosen_range: bool = False  # so that the band holds what lies past it
