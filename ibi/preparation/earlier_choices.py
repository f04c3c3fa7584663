"""What a run of format 1 had settled on, and must keep."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ibi.core.grid import Grid
from ibi.physics.pairs.distribution import AS_RELEASED
from ibi.physics.pairs.target import FROM_SQ
from ibi.physics.tables.spline import Spline
from ibi.physics.tables.target import PairTarget, Target
from ibi.protocols.comparison import Comparison


@dataclass(frozen=True, eq=False)
class EarlierChoices:
    """Bins and targets are by state, then by term."""

    splines: Mapping[str, Spline] = field(default_factory=dict)
    grids: Mapping[str, Mapping[str, Grid]] = field(default_factory=dict)
    targets: Mapping[str, Mapping[str, Comparison]] = field(default_factory=dict)


def as_used(target: Target, used: Comparison) -> Target:
    """The target that an old run used, which today's cleaning must not change."""
    known, window = np.isfinite(used.target), (used.x >= used.window[0]) & (used.x <= used.window[1])
    target = replace(target, values=np.where(known, used.target, 1.0), known=known, window=window)
    if not isinstance(target, PairTarget):
        return target
    errors = tuple(error for error in target.errors if error.name == FROM_SQ)
    return replace(
        target,
        errors=errors,
        errors_of_structure=(),
        unseen_errors=None,
        is_exact=True,
        box=None,
        notes=(*target.file.notes, AS_RELEASED),
    )
